"""Words as ranges of bytes, so that text costs no Python object per word."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from lm.errors import LMError
from lm.kernels import MAX_INDEX, Bools, Bytes, Int32s, Int64s, kernel


@dataclass(frozen=True)
class Spans:
    """Word `i` is `data[bounds[i, 0]:bounds[i, 1]]`."""

    data: Bytes
    bounds: Int32s

    @classmethod
    def of(cls, words: Iterable[str]) -> "Spans":
        return split("".join(f"{word}\n" for word in words).encode())[0]

    def __len__(self) -> int:
        return len(self.bounds)

    def take(self, indices: Int32s | Int64s) -> "Spans":
        return Spans(self.data, self.bounds.take(indices, axis=0))

    def characters(self) -> Int64s:
        """How many each word has."""
        before = np.append(0, starts_character(self.data).cumsum())
        return before[self.bounds[:, 1]] - before[self.bounds[:, 0]]

    def strings(self) -> list[str]:
        data = self.data.tobytes()
        return [data[start:end].decode() for start, end in self.bounds.tolist()]


def starts_character(text: Bytes) -> Bools:
    """Marks all but UTF-8's continuation bytes."""
    return np.not_equal(text & 0xC0, 0x80)


def split(text: bytes) -> tuple[Spans, Int64s]:
    """Split lines on ASCII white space. Line `i` holds words `lines[i]:lines[i + 1]`."""
    if len(text) > MAX_INDEX:
        raise LMError("a line is longer than 2 GiB; break the text into lines")
    data = np.frombuffer(text, np.uint8).copy()
    edges = np.empty(len(data) + 1, np.int32)
    lines = np.zeros(np.count_nonzero(data == ord("\n")) + 2, np.int64)
    words = _find_edges(data, edges, lines)
    return Spans(data, edges[: 2 * words].reshape(-1, 2)), lines[:-1]


@kernel
def _find_edges(data: Bytes, edges: Int32s, lines: Int64s) -> int:
    # Always store, and advance only on a hit: a branch per byte would often be mispredicted.
    edge, line, was_space = 0, 1, True
    for position in range(len(data)):
        byte = data[position]
        is_space = (byte == 32) | ((byte >= 9) & (byte <= 13))
        edges[edge] = position
        edge += is_space != was_space
        lines[line] = edge >> 1
        line += byte == 10
        was_space = is_space
    return edge >> 1
