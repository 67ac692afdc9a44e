"""Vectors for the latest few characters together, looked up in a hashed table.

With them a character network need not learn to spell: its input already identifies the current
word's prefix and the previous word. Huang et al. (2021) did the same for subwords.
"""

import torch
from torch import Tensor, nn

from lm.neural.device import sent
from lm.neural.dropout import Dropout
from lm.neural.outputs.softmax import take_rows
from lm.neural.predictions import State
from lm.text.tokenizers.tokenizer import WORD_END_ID
from lm.text.vocabulary import BOS

# Stored tables depend on these numbers, down to `_SCALE`.
_ORDERS = 2, 3, 5
_WORDS = 2  # The word so far is an n-gram too, and so is that with the word before.
_REACH = 24  # The longest n-gram.
_PRIME, _ROOT = 2**31 - 1, 48271
WIDTH = 64
_SCALE = 8  # A row is seldom read, so it has to learn in larger steps.

JOINED_WIDTH = (len(_ORDERS) + _WORDS) * WIDTH

_DROPOUT = 0.15


class NgramVectors(nn.Module):
    """The state is the latest ids, as floats. They are zero before a text."""

    powers: Tensor

    def __init__(self, rows: int, width: int) -> None:
        super().__init__()
        self.table = nn.Parameter(torch.empty(rows, WIDTH).normal_(std=0.01))
        self.join = nn.Linear(JOINED_WIDTH, width, bias=False)
        self.dropout = Dropout(_DROPOUT, shared=(3,))
        powers = [pow(_ROOT, age + 2, _PRIME) for age in range(_REACH)]
        self.register_buffer("powers", torch.tensor(powers), persistent=False)

    def forward(self, ids: Tensor, state: State) -> tuple[Tensor, State]:
        """From (batch, time) ids to (batch, time, width) vectors."""
        hashes, state = self.hashes(ids, state)
        vectors = self.dropout(take_rows(self.table, hashes % len(self.table))) * _SCALE
        return self.join(vectors.flatten(2)), state

    def hashes(self, ids: Tensor, state: State) -> tuple[Tensor, State]:
        """Those of the n-grams that end at each position: (batch, time, n-grams)."""
        ids = sent(ids.long(), self.powers.device)
        earlier = state[0].long() if state else ids.new_zeros(len(ids), _REACH - 1)
        seen = torch.cat([earlier, ids], dim=1)
        latest = seen.unfold(1, _REACH, 1).flip(2)  # (batch, time, age)
        terms = (latest + 1) * self.powers
        before = latest[:, :, 1:]
        words_ago = ((before == WORD_END_ID) | (before <= BOS)).long().cumsum(2)
        sums = [terms[:, :, :order].sum(2) for order in _ORDERS]
        sums += [
            terms[:, :, 0] + (terms[:, :, 1:] * (words_ago < n + 1)).sum(2) for n in range(_WORDS)
        ]
        # Each kind has rows of its own, even where a word is as long as one of `_ORDERS`.
        hashes = torch.stack(sums, dim=2) + self.powers[-len(sums) :]
        return hashes % _PRIME, (seen[:, 1 - _REACH :].float(),)
