"""Passing a user's bytes through unchanged, whatever their encoding, as SRILM and KenLM do.

Inside, all text is UTF-8. So a byte that is not is read as a private character that stands for it,
and is written as itself again. Valid UTF-8 is not touched.
"""

import io
import re
from contextlib import AbstractContextManager
from contextvars import ContextVar
from typing import IO, Any

from lm.errors import setting

_FIRST = 0x10FE00  # Stands for the byte 0.
_LEAD = chr(_FIRST).encode()[:2]
_STAND_IN = re.compile(re.escape(_LEAD) + rb"[\xb8-\xbb][\x80-\xbf]")
_STAND_INS = {bytes([byte]): chr(_FIRST + byte).encode() for byte in range(256)}
_BYTES = {stand_in: byte for byte, stand_in in _STAND_INS.items()}

_ALSO: ContextVar[bytes | None] = ContextVar("kept bytes", default=None)


def keeping_bytes(also: bytes = b"") -> AbstractContextManager[None]:
    """Within this block, files keep their bytes. `also` are white-space bytes of ASCII that are to
    be part of words.
    """
    return setting(_ALSO, also)


def are_bytes_kept() -> bool:
    return _ALSO.get() is not None


def escaped(data: bytes, also: bytes | None = None) -> bytes:
    """Valid UTF-8, from which `unescaped` gives `data` back."""
    if not data.isascii():
        if _LEAD[:1] in data:  # A stand-in that is really in the text is escaped in turn.
            data = _STAND_IN.sub(lambda m: b"".join(_STAND_INS[bytes([b])] for b in m[0]), data)
        # Python's own stand-ins are surrogates, which differ from ours in their first bytes only.
        data = data.decode(errors="surrogateescape").encode(errors="surrogatepass")
        data = data.replace(b"\xed\xb2", _LEAD + b"\xba").replace(b"\xed\xb3", _LEAD + b"\xbb")
    for byte in (bytes([code]) for code in (also or _ALSO.get() or b"")):
        data = data.replace(byte, _STAND_INS[byte]) if byte in data else data
    return data


def unescaped(data: bytes) -> bytes:
    return _STAND_IN.sub(lambda match: _BYTES[match[0]], data) if _LEAD[:1] in data else data


def for_printing(text: str) -> str:
    """For a stream that writes surrogates as the bytes that they stand for."""
    if text.isascii():
        return text
    return unescaped(text.encode(errors="surrogateescape")).decode(errors="surrogateescape")


class Unescaping(io.BufferedIOBase):
    """A stream for text, which must be written in whole characters."""

    def __init__(self, stream: IO[bytes]) -> None:
        self._stream = stream

    def writable(self) -> bool:
        return True

    def write(self, data: Any) -> int:
        self._stream.write(unescaped(data := bytes(data)))
        return len(data)

    def flush(self) -> None:
        if not self._stream.closed:
            self._stream.flush()
