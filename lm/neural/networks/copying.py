"""Attention that lets any network say a recent word again.

It finds the recent positions whose summary of the history was like the present one, and gives the
vectors of the words that came next there. The output layer shares those vectors, so adding them to
its input raises those words' logits. No weight changes while it reads.
"""

import torch
from torch import Tensor, nn

from lm.neural.networks.state import State

STATE_PARTS = 2


class Copying(nn.Module):
    """The state is the window's word vectors, and the summaries before each and after the last."""

    def __init__(self, size: int, window: int) -> None:
        super().__init__()
        self.window = window
        self.sharpness = nn.Parameter(torch.full((size,), 0.1))
        self.query, self.gate = nn.Linear(size, size), nn.Linear(size, 1)
        with torch.no_grad():  # At first it is near a plain mean of the window.
            self.query.weight.mul_(0.1)
            self.gate.weight.zero_()
            self.gate.bias.fill_(1)

    def forward(self, hidden: Tensor, words: Tensor, state: State) -> tuple[Tensor, State]:
        """From (batch, time, size) summaries, and the (batch, time, width) words that end them."""
        batch, time, size = hidden.shape
        keys, values = state or (hidden.new_zeros(batch, 1, size), words[:, :0])
        keys, values = torch.cat([keys, hidden], dim=1), torch.cat([values, words], dim=1)
        positions = torch.arange(values.shape[1], device=hidden.device)
        distance = positions[-time:, None] - positions  # (time, seen)
        queries = (hidden * self.sharpness + self.query(hidden)) * size**-0.5
        scores = queries @ keys[:, :-1].mT  # (batch, time, seen)
        weights = scores.masked_fill((distance < 0) | (distance >= self.window), -torch.inf)
        copied = weights.softmax(2) @ values * self.gate(hidden)  # (batch, time, width)
        return copied, (keys[:, -self.window - 1 :], values[:, -self.window :])
