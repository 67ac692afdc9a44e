"""Letting words that begin or end alike learn from each other.

A word's vector is trained as the sum of a part of its own and a part for each of its affixes, as in
fastText (Bojanowski et al. 2017). Only the sums are kept: a step of an affix's vector is added to
every word that has it. So the model has no more weights, and scoring costs nothing more.
"""

import re
from collections import defaultdict
from collections.abc import Sequence
from itertools import accumulate, chain

import torch
from torch import Tensor, nn
from torch.nn import functional

from lm.neural.outputs.softmax import WordTable
from lm.neural.predictor import Predictor
from lm.text.chinese import HAN

STEPS_PER_UPDATE = 8

_PREFIXES, _SUFFIXES = (4, 5, 6), (1, 2, 3, 4)
_HAN = re.compile(f"[{HAN}]")
_MEMORY = 100  # In updates, of the gradients' mean square.
_USUAL_STEP = 0.23  # Of AdamW for a noisy gradient, as a share of the rate: √((1 − β₁) / (1 + β₁)).


def affixes_of(word: str) -> set[str]:
    """`walked` has `walk-`, `-ed` and others. Every character of a Chinese word counts."""
    if word.startswith("<"):
        return set()
    word = word.lower()
    prefixes = {f"{word[:size]}-" for size in _PREFIXES if size <= len(word)}
    suffixes = {f"-{word[-size:]}" for size in _SUFFIXES if size <= len(word)}
    return prefixes | suffixes | set(_HAN.findall(word))


class Affixes:
    """Those that at least two of the words have. Each word is a row of `vectors`."""

    def __init__(self, vectors: nn.Parameter, words: Sequence[str]) -> None:
        rows_with: dict[str, list[int]] = defaultdict(list)
        for row, word in enumerate(words):
            for affix in sorted(affixes_of(word)):
                rows_with[affix].append(row)
        shared = [rows for rows in rows_with.values() if len(rows) > 1]
        of_row: list[list[int]] = [[] for _ in range(len(vectors))]
        for number, rows in enumerate(shared):
            for row in rows:
                of_row[row].append(number)
        self.vectors = vectors
        self.mean_squares = vectors.new_zeros(len(shared), 1)
        self._words, self._affixes = (_Bags(each, vectors.device) for each in (shared, of_row))

    @torch.no_grad()
    def update(self, gradient: Tensor, rate: float, number: int) -> None:
        """`gradient` is of the vectors, averaged over the latest steps. `number` counts from 1."""
        summed = self._words.sums(gradient)  # (affixes, width)
        self.mean_squares.lerp_(summed.square().mean(1, keepdim=True), 1 / min(number, _MEMORY))
        steps = summed.div_(self.mean_squares.sqrt() + 1e-12)
        self.vectors.add_(self._affixes.sums(steps), alpha=-rate * _USUAL_STEP * STEPS_PER_UPDATE)


class _Bags:
    def __init__(self, bags: list[list[int]], device: torch.device) -> None:
        self._rows = torch.tensor([*chain.from_iterable(bags)], dtype=torch.int64, device=device)
        self._starts = torch.tensor([0, *accumulate(map(len, bags))][:-1], device=device)

    def sums(self, table: Tensor) -> Tensor:
        """For each bag, the sum of its rows of the table."""
        return functional.embedding_bag(self._rows, table, self._starts, mode="sum")


def shared_affixes(predictor: Predictor, words: Sequence[str]) -> list[Affixes]:
    """For each table of word vectors. An adaptive softmax has one for each group of words."""
    tables = [part.vectors for part in predictor.words.modules() if isinstance(part, WordTable)]
    ordered = [words[word] for word in predictor.layout.order]
    starts = predictor.layout.starts.tolist()[: len(tables)]
    ends = [*starts[1:], len(ordered)]
    found = (Affixes(t, ordered[a:b]) for t, a, b in zip(tables, starts, ends, strict=True))
    return [each for each in found if len(each.mean_squares)]
