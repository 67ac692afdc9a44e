"""Elman's (1990) recurrent network: h(t) = f(U x(t) + W h(t − 1))."""

from typing import Any

import torch
from torch import Tensor, nn

from lm.neural.dropout import Dropout
from lm.neural.networks.fused import run_layer
from lm.neural.predictions import State
from lm.neural.settings import RnnSettings

_SLOPES = {"tanh": 1.0, "sigmoid": 0.25}


class Rnn(nn.Module):
    """The state is each layer's last h.

    A sigmoid's h is measured from 1/2, which only moves the bias, and lets it learn sooner. Since
    2 σ(x) − 1 = tanh(x / 2), the one kernel for tanh serves both.
    """

    def __init__(self, settings: RnnSettings) -> None:
        super().__init__()
        size = settings.size
        widths = [settings.embedding_width] + [size] * (settings.layers - 1)
        self.inputs = nn.ModuleList(nn.Linear(width, size) for width in widths)
        self._is_sigmoid, slope = settings.activation == "sigmoid", _SLOPES[settings.activation]
        # At first, each unit keeps half of what it held.
        self.recurrent = nn.ParameterList(0.5 / slope * torch.eye(size) for _ in widths)
        self.dropout = Dropout(settings.dropout)
        self.weight_dropout = Dropout(settings.weight_dropout)

    def forward(self, inputs: Tensor, state: State) -> tuple[Tensor, State]:
        last = []
        for layer, (u, w) in enumerate(zip(self.inputs, self.recurrent, strict=True)):
            x = self.dropout(inputs) if layer else inputs  # (batch, time, width)
            weights: list[Any] = [u.weight, self.weight_dropout(w).T, u.bias, w.new_zeros(len(w))]
            before = tuple(part[:, None] for part in state[layer : layer + 1])
            if self._is_sigmoid:
                weights = [each / by for each, by in zip(weights, (2, 4, 2, 1), strict=True)]
                before = (2 * before[0] - 1 if state else x.new_full((len(x), 1, len(w)), -1),)
            inputs, _ = run_layer("rnn", weights, x, before, self.training)  # (batch, time, size)
            inputs = (inputs + 1) / 2 if self._is_sigmoid else inputs
            last.append(inputs[:, -1])
        return inputs, tuple(last)
