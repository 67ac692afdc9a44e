"""Opening files: compression, `-` for the standard streams, and atomic output."""

import bz2
import errno
import io
import lzma
import os
import re
import secrets
import shutil
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import IO, Any, NamedTuple

from zlib_ng import gzip_ng, zlib_ng

from lm.errors import LMError
from lm.paths import (
    FilePath,
    check_file,
    check_output,
    display_name,
    exists,
    is_file,
    is_standard_stream,
)

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

_HEAD_BYTES = 64
_DISK_FULL = errno.ENOSPC, errno.EDQUOT


class _Codec(NamedTuple):
    magic: bytes
    open: Callable[..., Any]


def _open_gzip(stream: IO[bytes], mode: str) -> gzip_ng.GzipNGFile:
    # No name or time in the header, so equal content gives equal files; gzip(1)'s default level.
    return gzip_ng.GzipNGFile("", mode, 6, stream, mtime=0)


COMPRESSION = {
    ".gz": _Codec(rb"\x1f\x8b", _open_gzip),
    ".bz2": _Codec(rb"BZh[1-9](1AY&SY|\x17rE8P\x90)", bz2.open),
    ".xz": _Codec(rb"\xfd7zXZ\x00", lzma.open),
    ".zst": _Codec(rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18", zstd.open),
}


class _Replay(io.RawIOBase):
    """A stream with its first bytes put back: a pipe cannot seek, and `peek` may stop short."""

    def __init__(self, head: bytes, rest: IO[bytes]) -> None:
        self._head, self._rest = io.BytesIO(head), rest

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        return self._head.readinto(buffer) or self._rest.readinto(buffer)  # type: ignore[attr-defined]


@contextmanager
def open_input(path: FilePath) -> Iterator[IO[bytes]]:
    """Open for reading, unpacking any compression that the content shows."""
    check_file(path)
    try:
        with ExitStack() as stack:
            raw = sys.stdin.buffer
            if not is_standard_stream(path):
                raw = stack.enter_context(Path(path).open("rb"))
            head = raw.read(_HEAD_BYTES)
            stream: IO[bytes] = io.BufferedReader(_Replay(head, raw))
            for codec in COMPRESSION.values():
                if re.match(codec.magic, head):
                    stream = stack.enter_context(codec.open(stream, "rb"))
            yield stream
    except (OSError, EOFError, lzma.LZMAError, zlib_ng.error, zstd.ZstdError) as error:
        reason = getattr(error, "strerror", None) or f"damaged or cut off ({error}); copy it again"
        raise LMError(f"{display_name(path)}: cannot be read: {reason}") from error


@contextmanager
def replacing(path: FilePath) -> Iterator[IO[bytes]]:
    """Yield a new file that takes the place of `path` only if the block succeeds."""
    check_output(path)
    target = Path(path).resolve()
    if exists(target) and not is_file(target):
        raise LMError(f"{path}: this output must be a regular file; choose another name")
    temporary = target.with_name(f".{target.name[:50]}.{secrets.token_hex(4)}.partial")
    try:
        with (unnamed := _unnamed_file(target.parent)) or temporary.open("xb") as file:
            yield file
            if unnamed:
                file.flush()
                _link(unnamed, temporary)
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
def open_output(path: FilePath) -> Iterator[IO[bytes]]:
    """Open for atomic writing, compressed as the name's suffix says."""
    file = Path(path)
    with ExitStack() as stack:
        stream: IO[bytes]
        if is_standard_stream(path):
            stream = sys.stdout.buffer
        elif exists(file) and (file.is_fifo() or file.is_char_device()):
            stream = stack.enter_context(file.open("wb"))
        else:
            stream = stack.enter_context(replacing(path))
        if codec := COMPRESSION.get(file.suffix):
            stream = stack.enter_context(codec.open(stream, "wb"))
        yield stream


def write_text(path: FilePath, text: str) -> None:
    with open_output(path) as stream:
        stream.write(text.encode())
