"""What a model answers with."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from lm.runtime.kernels import Bools, Float64s, Int64s
from lm.text.batch import Batch

LOG10_ZERO = -99.0
"""Stands for probability zero where a score must be finite, as in ARPA files."""


@dataclass(frozen=True, eq=False)
class Scores:
    """Log10 probabilities for a batch of sentences."""

    word_log10: Float64s
    """Flat: each word of a sentence, then its end. An OOV word is scored as `<unk>`."""
    oov: Bools
    """Marks the entries of `word_log10` whose word the model does not know."""
    offsets: Int64s
    """Sentence `i` has the entries `offsets[i]:offsets[i + 1]`."""

    def __len__(self) -> int:
        return len(self.offsets) - 1

    @cached_property
    def sentence_log10(self) -> Float64s:
        """One total per sentence, its end and its OOV words included."""
        return np.add.reduceat(self.word_log10, self.offsets[:-1])


Scorer = Callable[[Batch], Scores]
"""Scores the batches of one text, in order."""


class Steps(NamedTuple):
    """The result of reading one more word after each of several histories."""

    log10: Float64s
    oov: Bools
    states: list[Any]


def scores_for(batch: Batch, word_log10: Float64s, oov: Bools) -> Scores:
    return Scores(word_log10, oov, batch.offsets + np.arange(len(batch) + 1))


def concatenate(parts: Sequence[Scores]) -> Scores:
    if len(parts) == 1:
        return parts[0]
    return Scores(
        np.concatenate([np.empty(0), *(part.word_log10 for part in parts)]),
        np.concatenate([np.empty(0, bool), *(part.oov for part in parts)]),
        np.concatenate([[0], *(np.diff(part.offsets) for part in parts)]).cumsum(),
    )
