"""Opening files: compression, `-` for the standard streams, and atomic output."""

import hashlib
import io
import json
import os
import select
import stat
import sys
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO, Any, cast

from lm.errors import LMError
from lm.io.atomic import replacing
from lm.io.compression import CODECS, DAMAGE, MAGIC_BYTES, Unpacked, find_codec
from lm.io.kept_bytes import Unescaping, are_bytes_kept
from lm.io.paths import (
    FilePath,
    FileRange,
    check_file,
    check_output,
    descriptor_of,
    display_name,
    exists,
    is_standard_stream,
)
from lm.io.suffixes import check_suffix, compression_suffix


class _Peekable(io.RawIOBase):
    """A file, pipe or terminal whose first bytes can be looked at, and that ends only once.

    A pipe cannot seek, and a terminal would wait for another Ctrl-D if it were read again.
    """

    def __init__(self, stream: Any) -> None:
        self._stream, self._has_ended, self.head = stream, False, b""
        # No magic number has a line feed, so a short first line need not wait for more.
        while len(self.head) < MAGIC_BYTES and b"\n" not in self.head and not self._has_ended:
            self.head += (data := stream.read1())
            self._has_ended = not data
        self._unread = memoryview(self.head)

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        if size := min(len(self._unread), len(buffer)):
            buffer[:size], self._unread = self._unread[:size], self._unread[size:]
        elif not self._has_ended:
            size = self._stream.readinto1(buffer)
            self._has_ended = not size
        return size

    def is_idle(self, seconds: float) -> bool:
        if self._unread or self._has_ended:
            return False
        try:
            if stat.S_ISREG(os.fstat(self._stream.fileno()).st_mode):
                return False
            return not select.select([self._stream], [], [], seconds)[0]
        except (OSError, ValueError):  # Windows cannot ask this of a pipe.
            return True


class Input(io.BufferedReader):
    def is_idle(self, seconds: float) -> bool:
        """Whether a read might wait longer than this for the writer of a pipe or a terminal."""
        return isinstance(self.raw, _Peekable | Unpacked) and self.raw.is_idle(seconds)


@contextmanager
def open_input(path: FilePath) -> Iterator[Input]:
    """Open for reading, unpacking any compression that the content shows."""
    check_file(path)
    check_output("-", path)
    try:
        with ExitStack() as stack:
            stream = sys.stdin.buffer
            if isinstance(path, FileRange):
                stream = io.BytesIO(path.read())
            elif not is_standard_stream(path):
                stream = stack.enter_context(Path(path).open("rb"))
            raw = _Peekable(stream)
            codec = find_codec(raw.head, Path(path).suffix)
            yield Input(Unpacked(Input(raw), codec) if codec else raw)
    except DAMAGE as error:
        reason = getattr(error, "strerror", None) or f"damaged or cut off ({error}); copy it again"
        raise LMError(f"{display_name(path)}: cannot be read: {reason}") from error


@contextmanager
def open_output(path: FilePath, *, unescape: bool = True) -> Iterator[IO[bytes]]:
    """Open for atomic writing, compressed as the name's suffix says.

    Without `unescape`, the caller must turn escaped bytes back itself (see `kept_bytes`).
    """
    file = Path(path)
    with ExitStack() as stack:
        stream: IO[bytes]
        if is_standard_stream(path):
            stream = sys.stdout.buffer
        elif (descriptor := descriptor_of(path)) is not None:  # It may be open for appending.
            check_output(path)
            sys.stdout.flush()
            stream = stack.enter_context(os.fdopen(os.dup(descriptor), "wb"))
        elif exists(file) and (file.is_fifo() or file.is_char_device()):
            stream = stack.enter_context(file.open("wb"))
        else:
            stream = stack.enter_context(replacing(path))
        if codec := CODECS.get(compression_suffix(file)):
            stream = stack.enter_context(codec.writer(stream))
        yield cast(IO[bytes], Unescaping(stream)) if unescape and are_bytes_kept() else stream


def file_digest(path: FilePath) -> str:
    with Path(path).open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def write_text(path: FilePath, text: str) -> None:
    with open_output(path) as stream:
        stream.write(text.encode())


def write_versioned_json(path: FilePath, format_version: int, content: Mapping[str, Any]) -> None:
    check_suffix(path, "JSON")
    versioned = {"format_version": format_version, **content}
    write_text(path, json.dumps(versioned, indent=2, ensure_ascii=False) + "\n")
