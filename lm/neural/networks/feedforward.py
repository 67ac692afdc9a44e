"""The feedforward network of Bengio et al. (2003): tanh(H x) + W x, for a window of words x."""

import torch
from torch import Tensor, nn

from lm.neural.dropout import Dropout
from lm.neural.predictions import State
from lm.neural.settings import FeedforwardSettings


class Feedforward(nn.Module):
    """The state is the embeddings that are still in the window. They are zero before a text."""

    def __init__(self, settings: FeedforwardSettings) -> None:
        super().__init__()
        self.window, size = settings.window, settings.size
        joined = settings.window * settings.embedding_width
        self.hidden = nn.Sequential(nn.Linear(joined, size), nn.Tanh())
        for _ in range(settings.layers - 1):
            self.hidden.extend([Dropout(settings.dropout), nn.Linear(size, size), nn.Tanh()])
        self.direct = nn.Linear(joined, size, bias=False) if settings.direct else None

    def forward(self, inputs: Tensor, state: State) -> tuple[Tensor, State]:
        batch, time, width = inputs.shape
        earlier = state[0] if state else inputs.new_zeros(batch, self.window - 1, width)
        seen = torch.cat([earlier, inputs], dim=1)  # (batch, window - 1 + time, width)
        x = torch.cat([seen[:, i : i + time] for i in range(self.window)], dim=2)
        hidden = self.hidden(x)  # (batch, time, size)
        return hidden if self.direct is None else hidden + self.direct(x), (seen[:, time:],)
