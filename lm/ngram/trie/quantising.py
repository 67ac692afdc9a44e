"""Rounding a compact model's values. Zero and log zero stay exact."""

import numpy as np

from lm.ngram.trie.packing import CODES, Quantised, pack
from lm.runtime import spill
from lm.runtime.kernels import Bytes, Float32s, Float64s, kernel
from lm.runtime.workspace import Workspace, pieces

_SAMPLE, _PIECE = 1 << 18, 1 << 17
_LLOYD_ROUNDS = 30


def quantise(numbers: Float32s, space: Workspace) -> Quantised:
    values = np.unique(np.r_[-np.inf, 0, _centres(numbers)].astype(np.float32))
    borders = np.maximum(values[1:] / 2 + values[:-1] / 2, np.finfo(np.float32).min)
    borders = np.pad(borders, (0, CODES - len(borders)), constant_values=np.inf)

    def codes(rows: slice) -> Bytes:
        found = np.empty(rows.stop - rows.start, np.uint8)
        _count_borders(borders, spill.read(numbers, rows), found)
        return found

    values = np.pad(values, (0, CODES - len(values)))  # So that no code is out of range.
    return Quantised(space.filled(len(numbers), np.uint8, codes), values)


def quantise_and_pack(numbers: Float32s, space: Workspace) -> Quantised:
    """For numbers of which many are the same. The commonest values get the shortest codes."""
    codes, values = quantise(numbers, space)
    assert isinstance(codes, np.ndarray)
    counts = sum((np.bincount(piece, minlength=CODES) for piece in pieces(codes)), np.zeros(CODES))
    commonest = np.argsort(-counts, kind="stable")
    ranks = commonest.argsort().astype(np.uint8)
    ranked = space.filled(len(codes), np.uint8, lambda rows: ranks[spill.read(codes, rows)])
    return Quantised(pack(ranked, space), values[commonest])


def _centres(numbers: Float32s) -> Float64s:
    """By Lloyd's algorithm, on a sample that has the extremes of each piece."""
    step, parts = max(1, len(numbers) // _SAMPLE), [np.empty(0)]
    for piece in pieces(numbers, _PIECE):
        ends = piece.min(initial=np.inf, where=piece > -np.inf), piece.max()
        parts.append(np.append(piece[::step], ends))
    sample = np.concatenate(parts)
    sample = np.sort(sample[np.isfinite(sample) & (sample != 0)])
    if len(centres := np.unique(sample)) <= CODES - 2:
        return centres
    # Spaced as the cube root of the density, which is where the squared error is least.
    quantiles = np.unique(sample[np.linspace(0, len(sample) - 1, 8 * CODES).astype(int)])
    spacing = np.append(0, np.cumsum(np.diff(quantiles) ** (2 / 3)))
    centres = np.interp(np.linspace(0, spacing[-1], CODES - 2), spacing, quantiles)
    totals = np.append(0, sample.cumsum())
    for _ in range(_LLOYD_ROUNDS):
        cuts = np.r_[0, sample.searchsorted((centres[1:] + centres[:-1]) / 2), len(sample)]
        sizes = np.diff(cuts)
        centres = np.where(sizes, np.diff(totals[cuts]) / np.maximum(sizes, 1), centres)
    return centres


@kernel
def _count_borders(borders: Float32s, numbers: Float32s, codes: Bytes) -> None:
    """Fill `codes` with how many of the sorted borders each number reaches."""
    for i in range(len(numbers)):
        code = 0
        for bit in range(7, -1, -1):
            code += (borders[np.uint64(code + (1 << bit) - 1)] <= numbers[i]) << bit
        codes[i] = code
