"""Opening files: compression, `-` for the standard streams, and atomic output."""

import bz2
import difflib
import io
import lzma
import os
import re
import secrets
import sys
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import IO, Any, NamedTuple

from zlib_ng import gzip_ng, zlib_ng

from lm.errors import LMError

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

FilePath = str | os.PathLike[str]

_HEAD_BYTES = 64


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


def is_standard_stream(path: FilePath) -> bool:
    return os.fspath(path) == "-"


def display_name(path: FilePath) -> str:
    return "standard input" if is_standard_stream(path) else os.fspath(path)


def short_names(paths: Sequence[FilePath]) -> list[str]:
    """The files' stems, or their whole paths where stems repeat."""
    whole = [os.fspath(path) for path in paths]
    if len(set(whole)) < len(whole):
        raise LMError(f"{max(whole, key=whole.count)} is given twice; name each file once")
    files = [Path(path) for path in paths]
    stems = [(file.with_suffix("") if file.suffix in COMPRESSION else file).stem for file in files]
    return stems if len(set(stems)) == len(stems) else whole


def check_input(path: FilePath) -> None:
    """Refuse a missing file, pointing to a neighbour with a similar name."""
    file = Path(path)
    if is_standard_stream(path):
        return
    if os.path.isdir(file):  # noqa: PTH112 (Path.is_dir raises on over-long names)
        raise LMError(f"{file}: this is a folder; name a file in it")
    if not os.path.exists(file):  # noqa: PTH110
        neighbours = [other.name for other in file.parent.glob("*")]
        nearest = difflib.get_close_matches(file.name, neighbours, n=1, cutoff=0.75)
        hint = f"did you mean {file.with_name(nearest[0])}?" if nearest else "check the path"
        raise LMError(f"{file}: no such file; {hint}")


def check_output(path: FilePath, *inputs: FilePath | None) -> None:
    """Refuse a path that cannot be written, or that would replace one of the inputs."""
    file = Path(path)
    if is_standard_stream(path):
        return
    if file.is_dir():
        raise LMError(f"{file}: this is a folder; name a file to write in it")
    if not file.parent.is_dir():
        raise LMError(f"{file}: the folder {file.parent} does not exist; create it first")
    for source in inputs:
        if source and file.is_file() and Path(source).is_file() and file.samefile(source):
            raise LMError(f"{file}: this is also an input; choose another name for the output")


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
    check_input(path)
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
def replacing(path: FilePath) -> Iterator[Path]:
    """Yield a temporary name that takes the place of `path` only if the block succeeds."""
    check_output(path)
    target = Path(path).resolve()
    if target.exists() and not target.is_file():
        raise LMError(f"{path}: this output must be a regular file; choose another name")
    temporary = target.with_name(f".{target.name[:100]}.{secrets.token_hex(4)}.partial")
    try:
        temporary.touch()
        mode = (target if target.exists() else temporary).stat().st_mode
        yield temporary
        temporary.chmod(mode)
        temporary.replace(target)
    except OSError as error:
        raise LMError(f"{path}: cannot be written: {error.strerror or error}") from error
    finally:
        temporary.unlink(missing_ok=True)


@contextmanager
def open_output(path: FilePath) -> Iterator[IO[bytes]]:
    """Open for atomic writing, compressed as the name's suffix says."""
    file = Path(path)
    with ExitStack() as stack:
        stream: IO[bytes]
        if is_standard_stream(path):
            stream = sys.stdout.buffer
        elif file.is_fifo() or file.is_char_device():
            stream = stack.enter_context(file.open("wb"))
        else:
            stream = stack.enter_context(stack.enter_context(replacing(path)).open("wb"))
        if codec := COMPRESSION.get(file.suffix):
            stream = stack.enter_context(codec.open(stream, "wb"))
        yield stream


def write_text(path: FilePath, text: str) -> None:
    with open_output(path) as stream:
        stream.write(text.encode())
