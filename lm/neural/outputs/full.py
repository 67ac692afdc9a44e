"""One softmax over the whole vocabulary, and its estimate from sampled words in training."""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from lm.neural.device import sent
from lm.neural.outputs.softmax import Output, Selection, cross_entropy, log_shares, take_rows
from lm.neural.outputs.word_groups import WordGroups
from lm.runtime.kernels import Int64s
from lm.text.vocabulary import BOS

_FLATTENING = 0.6  # Rare words are drawn more often than they occur.


class Sample(NamedTuple):
    ids: Tensor
    """`<s>`, which is never predicted and so leaves a free column, then the drawn words."""
    log_chances: Tensor
    """For each of those, ln P(it is drawn)."""
    columns: Tensor
    """For every id, its place in `ids`, or 0."""


class CandidateSampler:
    """Draws exactly `size` − 1 distinct words: always the commonest, and others by frequency."""

    def __init__(self, counts: Int64s, size: int) -> None:
        weights = (counts + 1.0) ** _FLATTENING
        weights[BOS] = 0
        # With the k commonest certain, the rest share size − 1 − k draws. Take the least k
        # that gives none of the rest a chance above 1.
        falling = np.sort(weights)[::-1]
        scales = (size - 1 - np.arange(size - 1)) / np.cumsum(falling[::-1])[::-1][: size - 1]
        scale = scales[np.argmax(scales * falling[: size - 1] <= 1)]
        self._chances = torch.from_numpy(np.minimum(1, scale * weights))
        self._size = size

    def draw(self) -> Sample:
        """Systematic sampling: lay the chances end to end, shuffled, and step along by 1."""
        shuffled = torch.randperm(len(self._chances))
        points = torch.arange(self._size - 1) + torch.rand(1, dtype=torch.float64) * (1 - 1e-6)
        drawn = shuffled[torch.searchsorted(self._chances[shuffled].cumsum(0), points, right=True)]
        columns = torch.zeros_like(shuffled)
        columns[drawn] = torch.arange(1, self._size)
        log_chances = torch.cat([torch.zeros(1), self._chances[drawn].log().float()])
        return Sample(torch.cat([torch.tensor([BOS]), drawn]), log_chances, columns)


class FullOutput(Output):
    def __init__(self, layout: WordGroups, width: int) -> None:
        super().__init__(len(layout.order), width)

    def embed(self, ids: Tensor) -> Tensor:
        return take_rows(self.vectors, ids)

    def losses(self, hidden: Tensor, targets: Tensor, selection: Selection = ()) -> Tensor:
        """The selection is a `Sample`, or nothing for the exact softmax."""
        if selection:
            return self.sampled_losses(hidden, targets, Sample(*selection))
        return self.losses_in_blocks(hidden, targets)

    def sampled_losses(self, hidden: Tensor, targets: Tensor, sample: Sample) -> Tensor:
        """An estimate of `losses`, in which a word drawn with chance c stands for 1/c words.

        Each target counts exactly once: in its own column if it was drawn, or else in column 0.
        """
        ids, log_chances, columns, targets = (
            sent(part, hidden.device)
            for part in (sample.ids, sample.log_chances, sample.columns[targets], targets)
        )
        logits = functional.linear(hidden, self.embed(ids), take_rows(self.bias, ids) - log_chances)
        exact = (hidden * self.embed(targets)).sum(1) + take_rows(self.bias, targets)
        logits = logits.scatter(1, columns[:, None], exact[:, None].to(logits.dtype))
        return cross_entropy(logits, columns)

    def log_probs(self, hidden: Tensor) -> Tensor:
        return self.logits(hidden).log_softmax(-1)

    def start_as_unigram(self, probs: Tensor) -> None:
        self.bias.copy_(log_shares(probs))

    def start_from_vectors(self, ids: Tensor, vectors: Tensor) -> None:
        self.vectors[ids] = vectors
