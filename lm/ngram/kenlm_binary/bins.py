"""Quantising as KenLM does, to the means of equally full bins (Federico and Bertoldi 2006)."""

from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from lm.ngram.kenlm_binary.contents import Contents
from lm.ngram.kenlm_binary.layout import Section
from lm.runtime.kernels import Float32s, UInt32s, kernel
from lm.runtime.order_statistics import ascending
from lm.runtime.workspace import Workspace, slices


class Bins(NamedTuple):
    """The values that one order's probabilities and backoffs round to."""

    probs: Float32s
    backoffs: Float32s
    """The first two are zeros. The top order has none."""

    @classmethod
    def of(cls, contents: Contents, n: int, section: Section) -> "Bins":
        size, space = contents.counts[n], contents.space

        def probs() -> Iterator[Float32s]:
            return (contents.probs(n, rows) for rows in slices(size))

        def backoffs() -> Iterator[Float32s]:
            parts = (contents.backoffs(n, rows) for rows in slices(size))
            return (part[part != 0] for part in parts)

        of_probs = _centres(probs, 1 << section["prob_bits"], space)
        if not section["backoff_bits"]:
            return cls(of_probs, of_probs[:0])
        others = _centres(backoffs, (1 << section["backoff_bits"]) - 2, space)
        return cls(of_probs, np.append(np.array([-0.0, 0.0], np.float32), others))

    def prob_codes(self, probs: Float32s) -> UInt32s:
        codes = np.empty(len(probs), np.uint32)
        _nearest(self.probs, probs, codes)
        return codes

    def backoff_codes(self, backoffs: Float32s) -> UInt32s:
        codes = np.empty(len(backoffs), np.uint32)
        _nearest(self.backoffs[2:], backoffs, codes)
        return np.where(backoffs == 0, ~np.signbit(backoffs), codes + 2)


def _centres(parts: Callable[[], Iterator[Float32s]], count: int, space: Workspace) -> Float32s:
    """An empty bin repeats the last."""
    total = sum(map(len, parts()))
    cuts = total * np.arange(count + 1) // count
    filled = np.flatnonzero(np.diff(cuts))
    starts, sums, rank = cuts[filled], np.zeros(len(filled)), 0
    for piece in ascending(parts, total, space):
        bins = slice(starts.searchsorted(rank, "right") - 1, starts.searchsorted(rank + len(piece)))
        sums[bins] += np.add.reduceat(piece, np.maximum(starts[bins] - rank, 0), dtype=float)
        rank += len(piece)
    centres = np.full(count, -np.inf, np.float32)
    centres[filled] = sums / np.diff(cuts)[filled].astype(np.float32)
    return np.maximum.accumulate(centres)


@kernel
def _nearest(centres: Float32s, values: Float32s, codes: UInt32s) -> None:
    """Fill `codes` with the index of each value's nearest centre. In a tie, the higher one's."""
    for i in range(len(values)):
        value, below, size = values[i], 0, len(centres)
        while size > 1:
            half = size >> 1
            below += half * (centres[np.uint64(below + half)] < value)
            size -= half
        above = min(below + (centres[below] < value), len(centres) - 1)
        codes[i] = below if value - centres[below] < centres[above] - value else above
