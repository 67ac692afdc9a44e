"""The one reader behind every text input: clean UTF-8, in blocks of whole lines."""

import codecs
import re
from collections.abc import Generator, Iterable, Iterator, Sequence
from functools import partial
from itertools import chain
from typing import NamedTuple

import numpy as np

from lm.errors import LMError
from lm.io.encodings import (
    Encoding,
    Utf8Checker,
    encoding_option,
    model_encoding,
    text_encoding,
    to_utf8,
)
from lm.io.file_types import refuse_binary, refuse_model
from lm.io.files import Input, open_input
from lm.io.kept_bytes import are_bytes_kept
from lm.io.paths import FilePath, display_name, expand
from lm.runtime.memory import MB

BLOCK_BYTES = MB
CUT_LINE_BYTES = MB
MAX_WORD_BYTES = 128 * MB
MAX_LINE_BYTES = 2048 * MB

WIDE_SPACE = "\u3000".encode()
TO_ASCII_SPACES = str.maketrans(dict.fromkeys("\xa0\u2009\u202f\u3000", " "))
"""For transcripts, in which no-break, thin and ideographic spaces all separate words."""

_HEAD_BYTES = 4096
_BULK_BYTES, _REFILL_SECONDS = 4096, 0.01  # A program that writes this much at once soon goes on.
_ZEROS = re.compile(rb"\0.\0.\0", re.DOTALL)
_WIDE_SPACE_IN_WORD = re.compile(rb"%s(?:(?=\S)|(?<=\S%s))" % (WIDE_SPACE, WIDE_SPACE))


class Block(NamedTuple):
    data: bytes
    """Valid UTF-8 in which every line ends with a line feed, unless it was cut at a space."""
    first_line: int
    name: str
    """Of its file."""

    def lines(self) -> Iterator[tuple[str, str]]:
        """Each line with its place, as in `("a.txt, line 3", line)`."""
        data, first, name = self
        lines = enumerate(data.decode().split("\n")[:-1], first)
        return ((f"{name}, line {number}", line) for number, line in lines)


class RawLines(NamedTuple):
    lines: list[bytes]
    """With their line ends: LF, CRLF or CR."""
    numbers: Sequence[int]


def read_blocks(
    path: FilePath,
    *,
    model: bool = False,
    cut: bool = False,
    live: bool = False,
    encoding: Encoding | None = None,
    start: re.Pattern[bytes] | None = None,
) -> Iterator[Block]:
    """Read a file, a folder or a pattern as blocks of whole lines.

    Args:
        model: Allow ARPA.
        cut: Spread a very long line over several blocks.
        live: Do not wait for a pipe or a terminal to fill a block. Give the lines that have come,
            and then an empty block to say that the next may take a while.
        encoding: By default, that of a model or of a user's text.
        start: How a file of one of our formats starts. Its words may hold any character, so one
            that matches is never taken for another sort of file.
    """
    is_text = not (model or start or are_bytes_kept())
    for file in expand(path):
        name, line = display_name(file), 1
        chosen = encoding or (model_encoding() if model else text_encoding(file))
        checker = Utf8Checker(name, chosen, may_be_joined=not start)
        for raw in _whole_lines(read_chunks(file, model, live, name, chosen, start), name, cut):
            if b"\r" in raw:
                raw = raw.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
            if is_text and b"\0" in raw and (zeros := _ZEROS.search(raw)):
                line += raw.count(b"\n", 0, zeros.start())
                raise LMError(
                    f"{name}, line {line}: this is full of zero bytes, as where UTF-16 was added "
                    "to a file in another encoding; save all of it in one encoding, and name that "
                    f"with {encoding_option()} unless it is UTF-8"
                )
            data = checker.checked(raw, line)
            yield Block(data, line, name)
            line += int(np.count_nonzero(np.frombuffer(data, np.uint8) == ord("\n")))


def read_lines(
    path: FilePath, encoding: Encoding | None = None, start: re.Pattern[bytes] | None = None
) -> Iterator[tuple[str, str]]:
    """Each line with its place. This is for small files."""
    return chain.from_iterable(map(Block.lines, read_blocks(path, encoding=encoding, start=start)))


def read_raw_lines(file: FilePath, name: str, encoding: Encoding) -> Generator[RawLines]:
    """Blocks of unchecked lines in `encoding.of_raw_lines`, for a caller that copies their bytes.

    Only byte-order marks are dropped. `name` is what messages call the file.
    """
    chunks = read_chunks(file, False, False, name, encoding, transcode=not encoding.extends_ascii)
    first = 1
    for block in _whole_lines(chunks, name, cut=False):
        lines = block.splitlines(keepends=True)
        if encoding.of_raw_lines.name == "utf-8" and codecs.BOM_UTF8[:1] in block:
            lines = [line.removeprefix(codecs.BOM_UTF8) for line in lines]
        yield RawLines(lines, range(first, first + len(lines)))
        first += len(lines)


def decode_lines(
    lines: Sequence[bytes], numbers: Sequence[int], name: str, encoding: Encoding
) -> list[str]:
    """Decode what `read_raw_lines` gave. An item may be several lines, numbered by its first."""
    encoding, texts = encoding.of_raw_lines, []
    try:
        for line in lines:
            texts.append(line.decode(encoding.name))
    except UnicodeDecodeError as error:
        number = numbers[len(texts)] + len((error.object[: error.start] + b".").splitlines()) - 1
        raise encoding.error(f"{name}, line {number}") from None
    return texts


def split_words(line: str) -> list[str]:
    """Split at ASCII white space, as in other toolkits, and as `plain_spaces` says."""
    return [word.decode() for word in plain_spaces(line.encode()).split()]


def has_wide_spaces(data: bytes) -> bool:
    return WIDE_SPACE[:1] in data and WIDE_SPACE in data  # One byte is found far faster.


def plain_spaces(data: bytes) -> bytes:
    """An ideographic space separates words. One that stands alone is a word, as it is to KenLM."""
    return _WIDE_SPACE_IN_WORD.sub(b" ", data) if has_wide_spaces(data) else data


def read_chunks(
    file: FilePath,
    model: bool,
    live: bool,
    name: str = "",
    encoding: Encoding | None = None,
    start: re.Pattern[bytes] | None = None,
    transcode: bool = True,
) -> Iterator[bytes]:
    """The file's text as UTF-8, or without `transcode`, as it is. UTF-8 passes unchecked."""
    name = name or display_name(file)
    encoding = encoding or (model_encoding() if model else text_encoding(file))
    with open_input(file) as stream:
        rest = _arrivals(stream) if live else iter(partial(stream.read, BLOCK_BYTES), b"")
        head = next(rest, b"") if live else stream.read(max(BLOCK_BYTES, _HEAD_BYTES))
        first = [head[at : at + BLOCK_BYTES] for at in range(0, len(head), BLOCK_BYTES)]
        head = head[:_HEAD_BYTES]
        if head.startswith(codecs.BOM_UTF8) and encoding.name != "utf-8":
            raise LMError(
                f"{name}, line 1: this has the byte-order mark of UTF-8; {encoding.remedy}"
            )
        if not encoding.extends_ascii:
            head = head.decode(encoding.name, "replace").encode(errors="replace")
        head = head.removeprefix(codecs.BOM_UTF8)
        if not (start and start.match(head)):
            refuse_binary(head, name, encoding)
            if not model:
                refuse_model(head, name)
        chunks = chain(first, rest)
        yield from to_utf8(chunks, encoding, name) if transcode else chunks


def _arrivals(stream: Input) -> Iterator[bytes]:
    """Chunks of what has been written so far, with an empty one wherever the writer pauses."""
    held, has_begun = bytearray(), False
    while data := stream.read1(BLOCK_BYTES - len(held)):
        held += data
        is_idle = stream.is_idle(_REFILL_SECONDS if len(data) >= _BULK_BYTES else 0)
        if (is_idle and b"\n" in data) or len(held) >= BLOCK_BYTES:
            yield bytes(held)
            has_begun = True
            held.clear()
        if is_idle and has_begun:
            yield b""
    if held:
        yield bytes(held)


def _whole_lines(chunks: Iterable[bytes], name: str, cut: bool) -> Iterator[bytes]:
    held: list[bytes | memoryview] = []
    line_bytes = word_bytes = 0
    is_open, is_first = False, True
    for chunk in chunks:
        if not chunk:
            yield chunk
            continue
        if is_first and chunk.removeprefix(codecs.BOM_UTF8).lstrip().startswith(b"{"):
            cut = False  # A JSON line can only be read whole.
        is_first = False
        end = chunk.rfind(b"\n") + 1
        end = chunk.rfind(b"\r", end, -1) + 1 or end  # A last one may be half of CRLF.
        if not end:
            space = max(chunk.rfind(b" "), chunk.rfind(b"\t")) + 1
            word_bytes = len(chunk) - space + (0 if space else word_bytes)
            line_bytes += len(chunk)
            _check_lengths(name, word_bytes, line_bytes)
            end = space if cut and line_bytes >= CUT_LINE_BYTES else 0
        if end:
            yield b"".join([*held, memoryview(chunk)[:end]])
            held, is_open = [], chunk[end - 1] in b" \t"
            line_bytes = word_bytes = 0
        held.append(chunk[end:])
    if (rest := b"".join(held)) or is_open:
        yield rest + b"\n"


def _check_lengths(name: str, word_bytes: int, line_bytes: int) -> None:
    if word_bytes > MAX_WORD_BYTES:
        raise LMError(f"{name}: a word is over {MAX_WORD_BYTES // MB} MiB long; is this text?")
    if line_bytes > MAX_LINE_BYTES:
        raise LMError(f"{name}: a line is over {MAX_LINE_BYTES // MB} MiB long; break it up")
