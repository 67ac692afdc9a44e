"""Turning bytes into text. A file is UTF-8 unless the user names its encoding."""

import codecs
import logging
import os
from collections.abc import Iterable, Iterator
from contextlib import AbstractContextManager
from contextvars import ContextVar
from typing import NamedTuple

from lm.errors import LMError, by_interface, setting
from lm.io.kept_bytes import are_bytes_kept, escaped
from lm.io.paths import FilePath

_OF_TEXTS: ContextVar[str | None] = ContextVar("encoding of texts", default=None)
_OF_MODELS: ContextVar[str | None] = ContextVar("encoding of models", default=None)
_IN_UTF8: ContextVar[frozenset[str]] = ContextVar("texts in UTF-8", default=frozenset())
_WORTH_A_KERNEL = 1 << 16
_BOM = codecs.BOM_UTF8
_NOT_ASCII = "utf-16", "utf-32", "utf-7", "iso2022", "hz"
_SUPERSETS = {"gb2312": "gb18030", "gbk": "gb18030", "big5": "cp950", "utf-8-sig": "utf-8"}

log = logging.getLogger(__name__)


class Encoding(NamedTuple):
    """How one sort of file is read."""

    name: str
    remedy: str
    """For bytes that do not decode."""

    @property
    def extends_ascii(self) -> bool:
        """Whether a file can be cut at its line feeds, and each part decoded alone."""
        return not self.name.startswith(_NOT_ASCII)

    @property
    def of_raw_lines(self) -> "Encoding":
        """That of the file's undecoded lines. They are UTF-8 if it must be decoded to be cut."""
        return self if self.extends_ascii else self._replace(name="utf-8")

    def error(self, where: str) -> LMError:
        return LMError(f"{where}: not valid {self.name.upper()}; {self.remedy}")


ALWAYS_UTF8 = Encoding(
    "utf-8", "save it as UTF-8, since the encoding of texts does not apply to it"
)
"""For our own formats, such as configs, weights and counts."""


def assume_encoding(name: str | None) -> AbstractContextManager[None]:
    """Within this block, text files are in `name`. Models and configs are still UTF-8."""
    return setting(_OF_TEXTS, _OF_TEXTS.get() if name is None else check_encoding(name))


def assume_model_encoding(name: str | None) -> AbstractContextManager[None]:
    """Within this block, the words of ARPA files and KenLM binaries are in `name`."""
    return setting(_OF_MODELS, _OF_MODELS.get() if name is None else check_encoding(name))


def written_by_us(paths: Iterable[FilePath]) -> AbstractContextManager[None]:
    """Within this block, these texts are UTF-8, whatever is assumed of the others."""
    return setting(_IN_UTF8, _IN_UTF8.get() | set(map(os.path.realpath, paths)))


def assumed_encoding() -> str | None:
    return _OF_TEXTS.get()


def assumed_model_encoding() -> str | None:
    return _OF_MODELS.get()


def encoding_option() -> str:
    """How the caller names the encoding of texts."""
    return by_interface(python="lm.assume_encoding", command="--encoding", config="data.encoding")


def text_encoding(path: FilePath | None = None) -> Encoding:
    """That of the user's texts, tables and lists."""
    if path is not None and (paths := _IN_UTF8.get()) and os.path.realpath(path) in paths:
        return ALWAYS_UTF8
    option = encoding_option()
    if (name := _OF_TEXTS.get() or "utf-8") == "utf-8":
        return Encoding(name, f"name the file's encoding with {option}, or correct the line")
    return Encoding(
        name,
        f"{option} applies to every text that is read, so name the right one, or save all the "
        "texts as UTF-8 and leave it out",
    )


def model_encoding() -> Encoding:
    """That of the words of an ARPA file or a KenLM binary."""
    convert = "make a UTF-8 copy with `lm convert MODEL COPY --encoding NAME`"
    load = "name its encoding, as in lm.load(MODEL, encoding=NAME)"
    remedy = by_interface(python=load, command=convert, config=convert)
    return Encoding(_OF_MODELS.get() or "utf-8", remedy)


def check_encoding(name: str) -> str:
    try:
        codec = codecs.lookup(name).name
        if "a \n".encode(codec).endswith(b"a \n") or codec.startswith(_NOT_ASCII):
            return _SUPERSETS.get(codec, codec)
    except (LookupError, TypeError, ValueError):
        pass
    raise LMError(f"unknown encoding '{name}'; give a name such as gb18030, big5 or cp1252")


def to_utf8(chunks: Iterable[bytes], encoding: Encoding, name: str) -> Iterator[bytes]:
    """An empty chunk, which marks a pause, stays one. UTF-8 passes unchecked."""
    if encoding.name == "utf-8":
        yield from chunks
        return
    decode, line = codecs.getincrementaldecoder(encoding.name)().decode, 1
    try:
        for chunk in chunks:
            if (text := decode(chunk)) or not chunk:
                yield text.encode()
            line += text.count("\n")
        yield from filter(None, [decode(b"", True).encode()])
    except UnicodeError as error:
        if "BOM" in str(error):
            raise LMError(
                f"{name}, line 1: no byte-order mark, which {encoding.name.upper()} needs; if it "
                f"is {encoding.name}-le or {encoding.name}-be, name that with {encoding_option()}"
            ) from None
        if isinstance(error, UnicodeDecodeError):
            line += error.object[: error.start].decode(error.encoding, "ignore").count("\n")
        raise encoding.error(f"{name}, line {line}") from None


class Utf8Checker:
    """Checks one file's blocks of whole lines, and drops their byte-order marks."""

    def __init__(self, name: str, encoding: Encoding, *, may_be_joined: bool = True) -> None:
        self._name, self._encoding, self._may_be_joined = name, encoding, may_be_joined
        self._keeps_bytes = are_bytes_kept() and not assumed_encoding()
        self._is_ascii, self._has_noted = True, False

    def checked(self, data: bytes, first_line: int) -> bytes:
        if self._keeps_bytes:
            return escaped(self._without_marks(data, first_line))
        if data.isascii():
            return data
        if not self._is_ascii and len(data) >= _WORTH_A_KERNEL:
            from lm.io.utf8 import is_plain_utf8  # `lm --help` must not wait for numpy.

            if is_plain_utf8(data):
                return data
        self._is_ascii = False
        try:
            text = data.decode()
        except UnicodeDecodeError as error:
            line = first_line + data.count(b"\n", 0, error.start)
            raise self._encoding.error(f"{self._name}, line {line}") from None
        if not self._has_noted and "\xa0" in text:
            self._has_noted = True
            log.info(
                f"lm: {self._name} has no-break spaces, which separate a corpus's words only if "
                "it is normalized"
            )
        return self._without_marks(data, first_line) if "\ufeff" in text else data

    def _without_marks(self, data: bytes, first_line: int) -> bytes:
        """A mark may start any line, where files have been joined."""
        self._may_be_joined |= first_line == 1 and data.startswith(_BOM)  # We never write one.
        if self._may_be_joined and _BOM[:1] in data:
            return data.removeprefix(_BOM).replace(b"\n" + _BOM, b"\n")
        return data.removeprefix(_BOM) if first_line == 1 else data
