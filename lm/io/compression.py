"""gzip, bzip2, xz and zstd. Every stream of a file is read, or else the file is refused.

Python's own `bz2.open` and `lzma.open` take a later stream that is damaged at its start for
trailing junk, and so give a shorter text with no error.
"""

import bz2
import io
import lzma
import re
import sys
from collections.abc import Callable
from functools import partial
from typing import IO, Any, NamedTuple

from zlib_ng import zlib_ng

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

DAMAGE = OSError, EOFError, lzma.LZMAError, zlib_ng.error, zstd.ZstdError
"""What reading a damaged file can raise."""

MAGIC_BYTES = 10
"""Enough of a file's start to tell its compression by."""

_PACKED_BYTES = 1 << 17


class Codec(NamedTuple):
    magic: bytes
    """A pattern for a file's start."""
    first_bytes: bytes
    """What a file that is cut off or damaged within its magic still starts with."""
    decompressor: Callable[[], Any]
    """For one stream, with the interface of `bz2.BZ2Decompressor`."""
    padding: int
    """The zero bytes after a stream must be a multiple of this many. If 0, there may be none."""
    writer: Callable[[IO[bytes]], Any]


class _GzipDecompressor:
    def __init__(self) -> None:
        self._zlib, self.needs_input = zlib_ng.decompressobj(wbits=31), True

    def __getattr__(self, name: str) -> Any:
        return getattr(self._zlib, name)

    def decompress(self, data: bytes, max_length: int) -> bytes:
        unpacked: bytes = self._zlib.decompress(data or self._zlib.unconsumed_tail, max_length)
        self.needs_input = len(unpacked) < max_length
        return unpacked


def _zstd_decompressor() -> Any:
    """It allows the windows of `zstd --long`, which by default are refused for their memory."""
    window = zstd.DecompressionParameter.window_log_max
    return zstd.ZstdDecompressor(options={window: window.bounds()[1]})


def _gzip_writer(stream: IO[bytes]) -> Any:
    # No name or time in the header, so equal content gives equal files; gzip(1)'s default level.
    from zlib_ng import gzip_ng  # It imports argparse, which slows every command's start.

    return gzip_ng.GzipNGFile("", "wb", 6, stream, mtime=0)


CODECS = {
    ".gz": Codec(rb"\x1f\x8b", b"\x1f", _GzipDecompressor, 1, _gzip_writer),
    ".bz2": Codec(
        rb"BZh[1-9](1AY&SY|\x17rE8P\x90)",
        b"BZh",
        bz2.BZ2Decompressor,
        1,
        partial(bz2.open, mode="wb"),
    ),
    ".xz": Codec(
        rb"\xfd7zXZ\x00",
        b"\xfd7z",
        partial(lzma.LZMADecompressor, lzma.FORMAT_XZ),
        4,
        partial(lzma.open, mode="wb"),
    ),
    ".zst": Codec(
        rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18",
        b"\x28\xb5",
        _zstd_decompressor,
        0,
        partial(zstd.open, mode="wb"),
    ),
}


def find_codec(head: bytes, suffix: str) -> Codec | None:
    """Go by content. The name counts only for a file that is empty or broken at its start."""
    for codec in CODECS.values():
        if re.match(codec.magic, head):
            return codec
    named = CODECS.get(suffix)
    return named if named and named.first_bytes.startswith(head[: len(named.first_bytes)]) else None


class Unpacked(io.RawIOBase):
    """The contents of a file's streams, one after another."""

    def __init__(self, packed: Any, codec: Codec) -> None:
        self._packed, self._codec = packed, codec
        self._decompressor: Any = codec.decompressor()

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        while self._decompressor and len(buffer):
            data = b""
            if self._decompressor.eof:
                data = self._after_padding(self._decompressor.unused_data)
                self._decompressor = self._codec.decompressor() if data else None
                if not data:
                    break
            elif self._decompressor.needs_input and not (data := self._packed.read1(_PACKED_BYTES)):
                raise EOFError("it ends in the middle of a stream")
            if unpacked := self._decompressor.decompress(data, len(buffer)):
                buffer[: len(unpacked)] = unpacked
                return len(unpacked)
        return 0

    def is_idle(self, seconds: float) -> bool:
        stream = self._decompressor
        is_drained = stream and (not stream.unused_data if stream.eof else stream.needs_input)
        return bool(is_drained and self._packed.is_idle(seconds))

    def _after_padding(self, data: bytes) -> bytes:
        """The start of the next stream, or nothing at the end of the file."""
        zeros = 0
        while data := data or self._packed.read1(_PACKED_BYTES):
            zeros += len(data) - len(data := data.lstrip(b"\0"))
            if data:
                break
        if zeros and (not self._codec.padding or zeros % self._codec.padding):
            raise EOFError(f"{zeros:,} zero byte(s) follow a stream")
        return data
