"""The one reader behind every text input: clean UTF-8, in blocks of whole lines."""

import codecs
from collections.abc import Iterator
from typing import IO, NamedTuple

import numpy as np

from lm.errors import LMError
from lm.files import FilePath, display_name, open_input
from lm.storage import is_native_content

BLOCK_BYTES = 1 << 20


class Block(NamedTuple):
    data: bytes
    """Valid UTF-8 in which every line, the last one too, ends with a line feed."""
    first_line: int


def read_blocks(path: FilePath) -> Iterator[Block]:
    line = 1
    with open_input(path) as stream:
        for data in _whole_lines(stream):
            if line == 1:
                _refuse_binary(data, path)
                data = data.removeprefix(codecs.BOM_UTF8)
            if b"\r" in data:
                data = data.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
            if not data.endswith(b"\n"):
                data += b"\n"
            _check_utf8(data, path, line)
            yield Block(data, line)
            line += int(np.count_nonzero(np.frombuffer(data, np.uint8) == ord("\n")))


def read_lines(path: FilePath) -> Iterator[tuple[int, str]]:
    """Yield each line with its number. For small files: it makes an object per line."""
    for block in read_blocks(path):
        yield from enumerate(block.data.decode().split("\n")[:-1], block.first_line)


def split_words(line: str) -> list[str]:
    """Split on ASCII white space only, as the kernels and other toolkits do."""
    return [word.decode() for word in line.encode().split()]


def _whole_lines(stream: IO[bytes]) -> Iterator[bytes]:
    while data := stream.read(BLOCK_BYTES):
        yield data + stream.readline()


def _refuse_binary(data: bytes, path: FilePath) -> None:
    if is_native_content(data):
        problem = "this is a native model, not text (one must be a plain, uncompressed file)"
    elif data.startswith((b"mmap lm ", b"SRILM_BINARY")):
        problem = "this is a KenLM or SRILM binary model; use the ARPA file that it was made from"
    elif data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        problem = "this is UTF-16; convert it with `iconv -f UTF-16 -t UTF-8`"
    elif b"\0" in data[:1024]:
        problem = "this is not UTF-8 text: it holds zero bytes"
    else:
        return
    raise LMError(f"{display_name(path)}: {problem}")


def _check_utf8(data: bytes, path: FilePath, first_line: int) -> None:
    try:
        if not data.isascii():
            data.decode()
    except UnicodeDecodeError as error:
        line = first_line + data.count(b"\n", 0, error.start)
        raise LMError(
            f"{display_name(path)}, line {line}: not valid UTF-8; "
            "convert the file with `iconv -f ITS-ENCODING -t UTF-8`"
        ) from None
