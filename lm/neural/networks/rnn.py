"""Elman's (1990) recurrent network: h(t) = f(U x(t) + W h(t − 1))."""

import torch
from torch import Tensor, nn

from lm.neural.dropout import Dropout
from lm.neural.predictions import State
from lm.neural.settings import RnnSettings

_ACTIVATIONS = {"tanh": (torch.tanh, 0.0, 1.0), "sigmoid": (torch.sigmoid, 0.5, 0.25)}
"""Each with its value and its slope at zero."""


class Rnn(nn.Module):
    """The state is each layer's last h."""

    def __init__(self, settings: RnnSettings) -> None:
        super().__init__()
        size = settings.size
        widths = [settings.embedding_width] + [size] * (settings.layers - 1)
        self.inputs = nn.ModuleList(nn.Linear(width, size) for width in widths)
        self.activation, self.middle, slope = _ACTIVATIONS[settings.activation]
        # At first, each unit keeps half of what it held.
        self.recurrent = nn.ParameterList(0.5 / slope * torch.eye(size) for _ in widths)
        self.dropout = Dropout(settings.dropout)
        self.weight_dropout = Dropout(settings.weight_dropout)

    def forward(self, inputs: Tensor, state: State) -> tuple[Tensor, State]:
        last = []
        for layer, (u, w) in enumerate(zip(self.inputs, self.recurrent, strict=True)):
            driven = u(self.dropout(inputs) if layer else inputs)  # (batch, time, size)
            weights = self.weight_dropout(w).to(driven.dtype)
            h = state[layer] if state else torch.zeros_like(driven[:, 0])
            steps = []
            # Measuring h from its middle only moves the bias, and lets a sigmoid learn sooner.
            for ux in (driven - self.middle * weights.sum(0)).unbind(1):
                h = self.activation(torch.addmm(ux, h, weights))  # (batch, size)
                steps.append(h)
            inputs = torch.stack(steps, dim=1)
            last.append(h)
        return inputs, tuple(last)
