"""Cutting a stream of ids into batches.

In a stream, `</s>` stands before and after every sentence. As an input it is read as `<s>`.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from lm.runtime.kernels import Bools, Int32s, Int64s
from lm.text.vocabulary import BOS, EOS


@dataclass(frozen=True)
class Rows:
    """Row `i` reads `lengths[i]` ids from `starts[i]` on, and predicts the one after each."""

    starts: Int64s
    lengths: Int64s
    continues: bool = False
    """Each row goes on from where the same row of the batch before it stopped."""

    @classmethod
    def one(cls, start: int, length: int) -> "Rows":
        return cls(np.array([start]), np.array([length]))

    @property
    def tokens(self) -> int:
        return int(self.lengths.sum())

    def positions(self) -> tuple[Int64s, Bools]:
        """Where each input is in the stream, and which are real. Padding is on the right."""
        steps = np.arange(self.lengths.max())
        real = steps < self.lengths[:, None]
        return self.starts[:, None] + steps * real, real

    def tensors(self, stream: Int32s) -> tuple[Tensor, Tensor, Tensor]:
        """The inputs, the targets, and which of them are real."""
        positions, real = self.positions()
        inputs, targets = (torch.tensor(stream[positions + i], dtype=torch.long) for i in (0, 1))
        return inputs.masked_fill_(inputs == EOS, BOS), targets, torch.from_numpy(real)

    def windows(self, length: int) -> Iterator["Rows"]:
        """The same rows, `length` tokens at a time."""
        for skipped in range(0, self.lengths.max(), length):
            starts = self.starts + np.minimum(skipped, self.lengths - 1)
            yield Rows(starts, np.clip(self.lengths - skipped, 0, length), skipped > 0)


def group_by_length(starts: Int64s, lengths: Int64s, max_tokens: int) -> list[Rows]:
    """Batches with little padding. A row that is longer than `max_tokens` is a batch alone."""
    longest_first = np.argsort(-lengths, kind="stable")
    batches = []
    while len(longest_first):
        size = max(1, max_tokens // lengths[longest_first[0]])
        chosen, longest_first = longest_first[:size], longest_first[size:]
        batches.append(Rows(starts[chosen], lengths[chosen]))
    return batches
