"""Opening files: compression, `-` for the standard streams, and atomic output."""

import errno
import io
import json
import os
import select
import shutil
import stat
import sys
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import IO, Any, cast

from lm.errors import LMError
from lm.io.compression import CODECS, DAMAGE, MAGIC_BYTES, Unpacked, find_codec
from lm.io.kept_bytes import Unescaping, are_bytes_kept
from lm.io.paths import (
    FilePath,
    FileRange,
    check_file,
    check_output,
    display_name,
    exists,
    is_file,
    is_standard_stream,
)

_DISK_FULL = errno.ENOSPC, errno.EDQUOT


class _Source(io.RawIOBase):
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
        return isinstance(self.raw, _Source | Unpacked) and self.raw.is_idle(seconds)


@contextmanager
def open_input(path: FilePath) -> Iterator[Input]:
    """Open for reading, unpacking any compression that the content shows."""
    check_file(path)
    try:
        with ExitStack() as stack:
            stream = sys.stdin.buffer
            if isinstance(path, FileRange):
                stream = io.BytesIO(path.read())
            elif not is_standard_stream(path):
                stream = stack.enter_context(Path(path).open("rb"))
            source = _Source(stream)
            codec = find_codec(source.head, Path(path).suffix)
            yield Input(Unpacked(Input(source), codec) if codec else source)
    except DAMAGE as error:
        reason = getattr(error, "strerror", None) or f"damaged or cut off ({error}); copy it again"
        raise LMError(f"{display_name(path)}: cannot be read: {reason}") from error


@contextmanager
def replacing(path: FilePath) -> Iterator[IO[bytes]]:
    """Yield a new file that takes the place of `path` only if the block succeeds."""
    with (
        replacing_by_name(path) as temporary,
        (unnamed := _unnamed_file(temporary.parent)) or temporary.open("xb") as file,
    ):
        yield file
        if unnamed:
            file.flush()
            _link(unnamed, temporary)


@contextmanager
def replacing_by_name(path: FilePath) -> Iterator[Path]:
    """Likewise, but the block makes the file, under the name that is yielded."""
    check_output(path)
    target = Path(path).resolve()
    if exists(target) and not is_file(target):
        raise LMError(f"{path}: this output must be a regular file; choose another name")
    temporary = target.with_name(f".{target.name[:50]}.{os.urandom(4).hex()}.partial")
    try:
        yield temporary
        if target.exists():
            temporary.chmod(target.stat().st_mode)
        temporary.replace(target)
    except OSError as error:
        full = "; free some space, or write elsewhere" if error.errno in _DISK_FULL else ""
        raise LMError(f"{path}: cannot be written: {error.strerror or error}{full}") from error
    finally:
        with suppress(OSError):
            temporary.unlink()


def _unnamed_file(folder: Path) -> IO[bytes] | None:
    """One that not even a kill leaves behind, where Linux and the file system allow that."""
    with suppress(AttributeError, OSError):
        return os.fdopen(os.open(folder, os.O_TMPFILE | os.O_RDWR, 0o666), "w+b")
    return None


def _link(file: IO[bytes], name: Path) -> None:
    try:  # With a src_dir_fd, which an absolute path overrides, Python follows the link in /proc.
        os.link(f"/proc/self/fd/{file.fileno()}", name, src_dir_fd=file.fileno())
    except OSError:
        file.seek(0)
        with name.open("xb") as copy:
            shutil.copyfileobj(file, copy)


@contextmanager
def open_output(path: FilePath, *, unescape: bool = True) -> Iterator[IO[bytes]]:
    """Open for atomic writing, compressed as the name's suffix says.

    Without `unescape`, stand-ins for kept bytes are the caller's to turn back.
    """
    file = Path(path)
    with ExitStack() as stack:
        stream: IO[bytes]
        if is_standard_stream(path):
            stream = sys.stdout.buffer
        elif exists(file) and (file.is_fifo() or file.is_char_device()):
            stream = stack.enter_context(file.open("wb"))
        else:
            stream = stack.enter_context(replacing(path))
        if codec := CODECS.get(file.suffix):
            stream = stack.enter_context(codec.writer(stream))
        yield cast(IO[bytes], Unescaping(stream)) if unescape and are_bytes_kept() else stream


def write_text(path: FilePath, text: str) -> None:
    with open_output(path) as stream:
        stream.write(text.encode())


def write_versioned_json(path: FilePath, format_version: int, content: Mapping[str, Any]) -> None:
    versioned = {"format_version": format_version, **content}
    write_text(path, json.dumps(versioned, indent=2, ensure_ascii=False) + "\n")
