"""Aligning a hypothesis with its reference: with the fewest errors, and of those alignments, as
sclite does, one with the fewest substitutions.
"""

from collections.abc import Iterator, Sequence
from itertools import pairwise

import numpy as np
from rapidfuzz.distance import Levenshtein

from lm.runtime.kernels import Bytes, Int32s, kernel

CORRECT, SUBSTITUTION, DELETION, INSERTION = range(4)

Pair = tuple[str | None, str | None]
"""A reference word and a hypothesis word. None is the gap of an insertion or a deletion."""

MOST_CELLS = 100_000_000
"""The largest table that is filled: one byte for each pair of words."""

_PIECE_WORDS = 1000
_ANCHOR_WORDS = 4
_EDITS = {"equal": CORRECT, "replace": SUBSTITUTION, "delete": DELETION, "insert": INSERTION}


def align(reference: Sequence[str], hypothesis: Sequence[str]) -> Bytes:
    """One of `CORRECT`, `SUBSTITUTION`, `DELETION` and `INSERTION` for each step."""
    ids: dict[str, int] = {}
    ref, hyp = (
        np.array([ids.setdefault(word, len(ids)) for word in words], np.int32)
        for words in (reference, hypothesis)
    )
    return _align(ref, hyp) if len(ref) * len(hyp) <= MOST_CELLS else _align_long(ref, hyp)


def count_edits(steps: Bytes) -> list[int]:
    """Substitutions, deletions and insertions."""
    return np.bincount(steps, minlength=4)[1:].tolist()


def pairs(reference: Sequence[str], hypothesis: Sequence[str], steps: Bytes) -> Iterator[Pair]:
    ref, hyp = iter(reference), iter(hypothesis)
    for step in steps.tolist():
        yield None if step == INSERTION else next(ref), None if step == DELETION else next(hyp)


def _align_long(ref: Int32s, hyp: Int32s) -> Bytes:
    """rapidfuzz finds an alignment with the fewest errors, in little time and memory. We cut that
    inside runs of correct words, and align each piece again for the fewest substitutions.
    """
    runs = Levenshtein.opcodes(ref.tolist(), hyp.tolist(), score_hint=len(ref) // 10).as_list()
    lengths = [max(ref_end - i, hyp_end - j) for _, i, ref_end, j, hyp_end in runs]
    steps = np.repeat(np.array([_EDITS[run[0]] for run in runs], np.uint8), lengths)
    cuts, step = [(0, 0, 0)], 0
    for (tag, i, _, j, _), length in zip(runs, lengths, strict=True):
        if tag == "equal" and length >= _ANCHOR_WORDS:
            for inside in range(min(length // 2, _PIECE_WORDS), length - 1, _PIECE_WORDS):
                if step + inside - cuts[-1][0] >= _PIECE_WORDS:
                    cuts.append((step + inside, i + inside, j + inside))
        step += length
    pieces = []
    for (start, i, j), (end, ref_end, hyp_end) in pairwise([*cuts, (step, len(ref), len(hyp))]):
        fits = (ref_end - i) * (hyp_end - j) <= MOST_CELLS
        pieces.append(_align(ref[i:ref_end], hyp[j:hyp_end]) if fits else steps[start:end])
    return np.concatenate(pieces)


@kernel
def _align(ref: Int32s, hyp: Int32s) -> Bytes:
    """The steps from `a b c` to `a x` are CORRECT, DELETION and SUBSTITUTION.

    A substitution costs a little more than a gap, but all of that together less than one error.
    """
    gap = len(ref) + 1
    last_steps = np.empty((len(ref) + 1, len(hyp) + 1), np.uint8)
    last_steps[0, :], last_steps[:, 0] = INSERTION, DELETION
    costs = np.arange(len(hyp) + 1) * gap
    for i in range(len(ref)):
        diagonal, costs[0] = costs[0], (i + 1) * gap
        for j in range(len(hyp)):
            step = CORRECT if ref[i] == hyp[j] else SUBSTITUTION
            cost = diagonal + step * (gap + 1)
            if costs[j] + gap < cost:
                step, cost = INSERTION, costs[j] + gap
            if costs[j + 1] + gap < cost:
                step, cost = DELETION, costs[j + 1] + gap
            diagonal, costs[j + 1], last_steps[i + 1, j + 1] = costs[j + 1], cost, step
    steps = np.empty(len(ref) + len(hyp), np.uint8)
    i, j, first = len(ref), len(hyp), len(steps)
    while i or j:
        first -= 1
        steps[first] = last_steps[i, j]
        i, j = i - (steps[first] != INSERTION), j - (steps[first] != DELETION)
    return steps[first:]
