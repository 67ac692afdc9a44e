"""Attention that lets any network copy a recent token (Merity et al. 2017).

It finds the recent positions whose history was like the present one, and gives a share of the
probability to the tokens that came next there. A sentinel takes the rest, for the output layer.
No weight changes while it reads.
"""

import torch
from torch import Tensor, nn

from lm.neural.device import sent
from lm.neural.predictions import State
from lm.text.vocabulary import BOS, EOS

STATE_PARTS = 2

MOST_KEY_WIDTH = 128
_NEAR = 8  # Distances below this count about alike.


class Pointer(nn.Module):
    """The state is the keys and the ids of the latest positions, both as floats."""

    def __init__(self, size: int, window: int) -> None:
        super().__init__()
        self.window, width = window, min(size, MOST_KEY_WIDTH)
        self.key, self.query = nn.Linear(size, width), nn.Linear(size, width)
        self.sentinel = nn.Linear(size, 1)
        self.sharpness = nn.Parameter(torch.full((width,), 0.3))
        self.recency = nn.Parameter(torch.full((1,), 0.5))
        with torch.no_grad():  # At first it is a mild cache of similar histories.
            self.query.weight.mul_(0.1)
            self.sentinel.bias.fill_(3)

    def forward(
        self, hidden: Tensor, ids: Tensor, state: State, filled: Tensor | None = None
    ) -> tuple[Tensor, Tensor, State]:
        """From (batch, time, size) summaries and the ids that end them: the ln shares of the
        sentinel and of each earlier position, (batch, time, 1 + seen), and the ids after those.
        """
        keys = self.key(hidden)
        queries = (keys * self.sharpness + self.query(hidden)) * keys.shape[2] ** -0.5
        ids = sent(ids.masked_fill(ids == BOS, EOS).float(), hidden.device)
        if state:
            keys, ids = torch.cat([state[0].to(keys), keys], 1), torch.cat([state[1], ids], 1)
        positions = torch.arange(ids.shape[1], device=hidden.device)
        distance = positions[-hidden.shape[1] :, None] - positions[:-1]  # (time, seen)
        bias = -self.recency * (distance.clamp(min=1) + _NEAR).float().log()
        bias = bias.masked_fill((distance < 1) | (distance > self.window), -torch.inf)
        scores = (queries @ keys.transpose(1, 2))[:, :, :-1] + bias  # (batch, time, seen)
        if filled is not None:
            scores = scores.masked_fill(
                positions[:-1] < self.window - filled[:, None, None], -torch.inf
            )
        ln_shares = torch.cat([self.sentinel(hidden).float(), scores], dim=2).log_softmax(2)
        return ln_shares, ids[:, 1:], (keys[:, -self.window :], ids[:, -self.window :])
