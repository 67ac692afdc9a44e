"""Text as KenLM reads it: only a line feed ends a line, and no word is a sentence marker."""

import logging
from collections.abc import Iterator

from lm.io.encodings import Utf8Checker, text_encoding
from lm.io.line_reader import read_chunks
from lm.io.paths import FilePath, display_name

log = logging.getLogger(__name__)


def read_whole_lines(path: FilePath, *, live: bool = False) -> Iterator[bytes]:
    """In blocks. `live` does not wait for a pipe to fill one."""
    checker, held, line = Utf8Checker(display_name(path), text_encoding(path)), bytearray(), 1
    for chunk in read_chunks(path, False, live):
        if end := chunk.rfind(b"\n") + 1:
            yield checker.checked(b"".join([held, memoryview(chunk)[:end]]), line)
            line += chunk.count(b"\n")
            held.clear()
        held += chunk[end:]
    if held.strip():
        log.info(f"lm: the last line of {display_name(path)} has no line feed, so one is assumed")
        yield checker.checked(bytes(held) + b"\n", line)
