"""From a file's own encoding to UTF-8. What is valid UTF-8 is always read as that."""

import codecs
import logging
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

from lm.errors import LMError
from lm.io.code_pages import likely_code_pages
from lm.io.kept_bytes import are_bytes_kept, escaped

_ASSUMED: ContextVar[str | None] = ContextVar("encoding", default=None)
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_WORTH_A_KERNEL = 1 << 16
_BOM = codecs.BOM_UTF8
_WIDE = "utf-16", "utf-32"
_SUPERSETS = {"gb2312": "gb18030", "gbk": "gb18030", "big5": "cp950"}
_CONTROLS = frozenset(map(chr, [*range(9), *range(14, 32)]))

log = logging.getLogger(__name__)


@contextmanager
def assume_encoding(name: str | None) -> Iterator[None]:
    """Within this block, files that are not UTF-8 and have no byte-order mark are in `name`."""
    token = _ASSUMED.set(_ASSUMED.get() if name is None else check_encoding(name))
    try:
        yield
    finally:
        _ASSUMED.reset(token)


def assumed_encoding() -> str | None:
    return _ASSUMED.get()


def code_page(data: bytes) -> str | None:
    """That of text which is not UTF-8: the assumed one, or else one that is clear from the text."""
    if (assumed := _ASSUMED.get()) and not assumed.startswith(_WIDE):
        return assumed
    likely, is_clear = likely_code_pages(data)
    return _SUPERSETS.get(likely[0], likely[0]) if is_clear else None


def check_encoding(name: str) -> str:
    try:
        found = codecs.lookup(name).name
        if found.startswith(_WIDE) or "a \n".encode(found).endswith(b"a \n"):
            return _SUPERSETS.get(found, found)
    except (LookupError, ValueError):
        pass
    raise LMError(f"unknown encoding '{name}'; give a name such as gb18030, big5 or cp1252")


def wide_encoding(head: bytes) -> str | None:
    """UTF-16 or UTF-32: by its mark, as assumed, or by where its spaces and letters put zeros."""
    if marked := next((name for mark, name in _MARKS.items() if head.startswith(mark)), None):
        return marked
    if (assumed := _ASSUMED.get() or "").startswith(_WIDE):
        if b"\0" not in head and _start(head, "utf-8") is not None:
            return None
        if assumed != "utf-16":
            return assumed if assumed[-1] == "e" else f"{assumed}-le"
    elif b"\0" not in head:
        return None
    plain = {}  # A true reading accounts for most zeros, and 8-bit text with a stray one has few.
    for name in "utf-16-le", "utf-16-be":
        if (text := _start(head, name)) and _CONTROLS.isdisjoint(text):
            plain[name] = sum(map(str.isascii, text))
    best = max(plain, key=plain.__getitem__, default=None)
    is_clear = best and 2 * plain[best] >= max(head.count(b"\0"), head.count(b"\n"), 3)
    return best if is_clear or assumed == "utf-16" else None


def _start(head: bytes, name: str) -> str | None:
    try:
        return codecs.getincrementaldecoder(name)().decode(head)
    except UnicodeError:
        return None


def needs_guessing(head: bytes) -> bool:
    """Whether it is in a code page, which can only be told from a good deal of text."""
    is_told = _ASSUMED.get() or are_bytes_kept() or head.startswith(tuple(_MARKS))
    return not is_told and _start(head, "utf-8") is None


def narrowed(chunks: Iterable[bytes], wide: str, name: str) -> Iterator[bytes]:
    """An empty chunk, which marks a pause, stays one."""
    decode = codecs.getincrementaldecoder(wide)().decode
    try:
        yield from (text.encode() for chunk in chunks if (text := decode(chunk)) or not chunk)
        decode(b"", True)
    except UnicodeError as error:
        raise LMError(f"{name}: not valid {wide.upper()}, or cut off; save it again") from error


class Decoder:
    """Decodes one file. Its first block that is not ASCII settles the encoding."""

    def __init__(self, name: str) -> None:
        self._name, self._encoding, self._has_noted = name, "", False

    def as_utf8(self, data: bytes, first_line: int) -> bytes:
        if are_bytes_kept() and not _ASSUMED.get():
            return escaped(
                data.removeprefix(_BOM).replace(b"\n" + _BOM, b"\n") if _BOM[:1] in data else data
            )
        if data.isascii():
            return data
        if self._encoding == "utf-8" and len(data) >= _WORTH_A_KERNEL:
            from lm.io.utf8 import is_plain_utf8  # `lm --help` must not wait for numpy.

            if is_plain_utf8(data):
                return data
        try:
            text = data.decode(self._encoding or "utf-8")
        except UnicodeError as error:
            line = first_line + data.count(b"\n", 0, getattr(error, "start", 0))
            self._encoding = self._choose(data, f"{self._name}, line {line}")
            return self.as_utf8(data, first_line)
        self._encoding = self._encoding or "utf-8"
        if not self._has_noted and "\xa0" in text:
            self._has_noted = True
            log.info(f"lm: {self._name} has no-break spaces, which part words only if normalized")
        if "\ufeff" in text:  # Not only at the start, where files have been joined.
            return text.removeprefix("\ufeff").replace("\n\ufeff", "\n").encode()
        return data if self._encoding == "utf-8" else text.encode()

    def _choose(self, data: bytes, where: str) -> str:
        if self._encoding:
            raise LMError(
                f"{where}: not valid {self._encoding.upper()}, in which the file was being read; "
                "mend the line, or give the right --encoding"
            )
        if (assumed := _ASSUMED.get()) and not assumed.startswith(_WIDE):
            return assumed
        likely, is_clear = likely_code_pages(data)
        if is_clear:
            log.info(f"lm: reading {self._name} as {likely[0]}")
            return _SUPERSETS.get(likely[0], likely[0])
        options = " or ".join(likely or ["gb18030, big5", "cp1252"])
        raise LMError(
            f"{where}: not valid UTF-8, and its encoding is not clear; "
            f"mend the line, or give --encoding, such as {options}"
        )
