"""Grouping sentences of similar length into padded batches of a bounded number of tokens."""

from dataclasses import dataclass

import numpy as np

from lm.kernels import Bools, Int64s
from lm.text.vocabulary import Tokens

MAX_TRAINING_LENGTH = 128
"""Training cuts longer sentences into pieces, each starting from a fresh state."""


@dataclass(frozen=True)
class Rows:
    """Row `i` reads `lengths[i]` tokens from `starts[i]` on, and predicts the one after each."""

    starts: Int64s
    lengths: Int64s

    def positions(self) -> tuple[Int64s, Bools]:
        """Where each input is in the text, and which are real. Padding is on the right."""
        steps = np.arange(self.lengths.max())
        real = steps < self.lengths[:, None]
        return self.starts[:, None] + steps * real, real


def scoring_batches(tokens: Tokens, max_tokens: int) -> list[Rows]:
    """Whole sentences. One that is longer than `max_tokens` is a batch of its own."""
    return _group(tokens.offsets[:-1], np.diff(tokens.offsets) - 1, max_tokens)


def training_batches(tokens: Tokens, max_tokens: int, random: np.random.Generator) -> list[Rows]:
    """One epoch, in random order."""
    lengths = np.diff(tokens.offsets) - 1
    pieces = -(-lengths // MAX_TRAINING_LENGTH)
    sentence = np.repeat(np.arange(len(tokens)), pieces)
    skipped = (
        np.arange(len(sentence)) - (pieces.cumsum() - pieces)[sentence]
    ) * MAX_TRAINING_LENGTH
    starts = tokens.offsets[sentence] + skipped
    lengths = np.minimum(lengths[sentence] - skipped, MAX_TRAINING_LENGTH)

    shuffled = random.permutation(len(starts))
    batches = _group(starts[shuffled], lengths[shuffled], max_tokens)
    return [batches[i] for i in random.permutation(len(batches))]


def _group(starts: Int64s, lengths: Int64s, max_tokens: int) -> list[Rows]:
    longest_first = np.argsort(-lengths, kind="stable")
    batches = []
    while len(longest_first):
        size = max(1, max_tokens // lengths[longest_first[0]])
        chosen, longest_first = longest_first[:size], longest_first[size:]
        batches.append(Rows(starts[chosen], lengths[chosen]))
    return batches
