"""The one reader behind every text input: clean UTF-8, in blocks of whole lines."""

import codecs
import re
from collections.abc import Iterable, Iterator
from functools import partial
from itertools import chain
from typing import NamedTuple

import numpy as np

from lm.errors import LMError
from lm.io.encodings import Decoder, narrowed, needs_guessing, wide_encoding
from lm.io.file_types import refuse_binary, refuse_model
from lm.io.files import Input, open_input
from lm.io.paths import FilePath, display_name, expand
from lm.runtime.memory import MB

BLOCK_BYTES = MB
CUT_LINE_BYTES = MB
MAX_WORD_BYTES = 128 * MB
MAX_LINE_BYTES = 2048 * MB

WIDE_SPACE = "\u3000".encode()

_HEAD_BYTES = 4096
_BULK_BYTES, _REFILL_SECONDS = 4096, 0.01  # A program that writes this much at once soon goes on.
_WIDE_SPACE_IN_WORD = re.compile(rb"%s(?:(?=\S)|(?<=\S%s))" % (WIDE_SPACE, WIDE_SPACE))


class Block(NamedTuple):
    data: bytes
    """Valid UTF-8 in which every line ends with a line feed, unless it was cut at a space."""
    first_line: int
    name: str
    """Of its file."""


def read_blocks(
    path: FilePath, *, model: bool = False, cut: bool = False, live: bool = False
) -> Iterator[Block]:
    """Read a file, a folder or a pattern as blocks of whole lines.

    Args:
        model: Allow ARPA.
        cut: Spread a very long line over several blocks.
        live: Do not wait for a pipe or a terminal to fill a block. Give the lines that have come,
            and then an empty block to say that the next may take a while.
    """
    for file in expand(path):
        name, line = display_name(file), 1
        decoder = Decoder(name)
        for raw in whole_lines(read_chunks(file, model, live), name, cut):
            if b"\r" in raw:
                raw = raw.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
            data = decoder.as_utf8(raw, line)
            yield Block(data, line, name)
            line += int(np.count_nonzero(np.frombuffer(data, np.uint8) == ord("\n")))


def read_lines(path: FilePath) -> Iterator[tuple[str, str]]:
    """Each line, after where it is. For small files: it makes an object per line."""
    for data, first, name in read_blocks(path):
        for number, line in enumerate(data.decode().split("\n")[:-1], first):
            yield f"{name}, line {number}", line


def split_words(line: str) -> list[str]:
    """Split at ASCII white space, as in other toolkits, and as `plain_spaces` says."""
    return [word.decode() for word in plain_spaces(line.encode()).split()]


def has_wide_spaces(data: bytes) -> bool:
    return WIDE_SPACE[:1] in data and WIDE_SPACE in data  # One byte is found far faster.


def plain_spaces(data: bytes) -> bytes:
    """An ideographic space parts words. One that stands alone is a word, as it is to KenLM."""
    return _WIDE_SPACE_IN_WORD.sub(b" ", data) if has_wide_spaces(data) else data


def read_chunks(file: FilePath, model: bool, live: bool, name: str = "") -> Iterator[bytes]:
    """The file's bytes, in an encoding that spells spaces and line ends as ASCII does."""
    name = name or display_name(file)
    with open_input(file) as stream:
        rest = _arrivals(stream) if live else iter(partial(stream.read, BLOCK_BYTES), b"")
        head = next(rest, b"") if live else stream.read(max(BLOCK_BYTES, _HEAD_BYTES))
        start = [head[at : at + BLOCK_BYTES] for at in range(0, len(head), BLOCK_BYTES)]
        chunks: Iterator[bytes] = chain(start, rest)
        if wide := wide_encoding(head[:_HEAD_BYTES]):
            chunks, head = narrowed(chunks, wide, name), head.decode(wide, "ignore").encode()
        refuse_binary(head, name)
        if not model:
            refuse_model(head[:_HEAD_BYTES].removeprefix(codecs.BOM_UTF8), name)
        yield from chunks


def _arrivals(stream: Input) -> Iterator[bytes]:
    """Chunks of what has been written so far, with an empty one wherever the writer pauses."""
    held, has_begun, is_told = bytearray(), False, False
    while data := stream.read1(BLOCK_BYTES - len(held)):
        held += data
        is_idle = stream.is_idle(_REFILL_SECONDS if len(data) >= _BULK_BYTES else 0)
        is_due = is_idle and b"\n" in data and (is_told or not needs_guessing(bytes(held)))
        if is_due or len(held) >= BLOCK_BYTES:
            yield bytes(held)
            has_begun, is_told = True, is_told or not held.isascii()
            held.clear()
        if is_idle and has_begun:
            yield b""
    if held:
        yield bytes(held)


def whole_lines(chunks: Iterable[bytes], name: str, cut: bool) -> Iterator[bytes]:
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
