"""Checking UTF-8 without decoding it, which for Chinese would take as long as parsing it."""

import numpy as np

from lm.runtime.kernels import Bytes, kernel


def is_plain_utf8(data: bytes) -> bool:
    """Whether it is valid, and has no byte order mark and no no-break space."""
    edge = b"\n" * 3  # So that the kernel sees what stands at both ends.
    pieces = edge + data[:3], data, data[-3:].rjust(3) + edge
    return not any(_has_fault(np.frombuffer(piece, np.uint8)) for piece in pieces)


@kernel
def _has_fault(data: Bytes) -> bool:
    """Judge each byte from the fourth on by the three before it, with no branch."""
    faults = np.uint8(0)
    for i in range(len(data) - 3):
        third, second, last, byte = data[i], data[i + 1], data[i + 2], data[i + 3]
        must_follow = (last >= 0xC0) | (second >= 0xE0) | (third >= 0xF0)
        bad = must_follow != ((byte >= 0x80) & (byte < 0xC0))
        bad |= (byte == 0xC0) | (byte == 0xC1) | (byte > 0xF4)
        bad |= (last == 0xE0) & (byte < 0xA0) | (last == 0xF0) & (byte < 0x90)  # Overlong.
        bad |= (last == 0xED) & (byte > 0x9F) | (last == 0xF4) & (byte > 0x8F)  # No character.
        bad |= (last == 0xC2) & (byte == 0xA0)  # A no-break space.
        bad |= (second == 0xEF) & (last == 0xBB) & (byte == 0xBF)  # A byte-order mark.
        faults = np.uint8(faults | bad)
    return faults != 0
