"""Embeddings, a network and a softmax that shares the embeddings' weights."""

import math

import torch
from torch import Tensor, nn
from torch.nn import functional

from lm.neural.lstm import Lstm, State
from lm.neural.settings import LstmSettings
from lm.text.vocabulary import BOS

_NEVER = -1e4  # A logit whose probability is exactly zero in float32, without the NaNs of -inf.


class Predictor(nn.Module):
    def __init__(self, id_count: int, settings: LstmSettings) -> None:
        super().__init__()
        self.embedding = nn.Embedding(id_count, settings.size)
        self.network = Lstm(settings.size, settings.layers, settings.dropout)
        self.output_bias = nn.Parameter(torch.zeros(id_count))
        # Tied weights must be small to give mild logits, and are scaled up as inputs.
        self._input_scale = math.sqrt(settings.size)
        nn.init.normal_(self.embedding.weight, std=0.3 / self._input_scale)

    @torch.no_grad()
    def start_as_unigram(self, counts: Tensor) -> None:
        """Spare the first steps of training the job of learning word frequencies."""
        self.output_bias.copy_(((counts + 1) / (counts + 1).sum()).log())
        self.output_bias[BOS] = _NEVER

    def forward(self, ids: Tensor, state: State | None = None) -> tuple[Tensor, State]:
        hidden, new_state = self.network(self.embedding(ids) * self._input_scale, state)
        return hidden, new_state  # (batch, time, size)

    def logits(self, hidden: Tensor) -> Tensor:
        return functional.linear(hidden, self.embedding.weight, self.output_bias)  # (..., words)

    def losses(self, hidden: Tensor, targets: Tensor) -> Tensor:
        """−ln P(target | history) for each of (tokens, size) hidden vectors."""
        return functional.cross_entropy(self.logits(hidden), targets, reduction="none")
