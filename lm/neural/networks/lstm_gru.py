"""Long short-term memory (Hochreiter and Schmidhuber 1997) and gated recurrent units (Cho et al.
2014), as torch's fused layers with dropout on the weights.
"""

import torch
from torch import Tensor, nn

from lm.neural.dropout import Dropout
from lm.neural.networks.fused import run_layer
from lm.neural.predictions import State
from lm.neural.settings import GatedSettings


def gated_network(settings: GatedSettings) -> nn.Module:
    return GatedWithSkips(settings) if settings.skip else Gated(settings)


class Gated(nn.Module):
    """The state is the last outputs, and for an LSTM the cells too, each (batch, layers, size)."""

    def __init__(self, settings: GatedSettings) -> None:
        super().__init__()
        self._kind = settings.kind
        shape = settings.embedding_width, settings.size, settings.layers
        layers = nn.LSTM if self._kind == "lstm" else nn.GRU
        # Stored weights are named after the kind.
        self.add_module(self._kind, layers(*shape))
        self.dropout = Dropout(settings.dropout / 2)
        self.weight_dropout = Dropout(settings.weight_dropout)

    def forward(self, inputs: Tensor, state: State) -> tuple[Tensor, State]:
        x, last = inputs, []
        for i, weights in enumerate(getattr(self, self._kind).all_weights):
            x = self.dropout(x) if i else x
            x, layer_state = _run(self._kind, weights, self.weight_dropout, x, state, i)
            last.append(layer_state)
        return x, _joined(last)


class GatedWithSkips(nn.Module):
    """Each layer after the first adds to its input. Then a ReLU layer joins the result with the
    current word, so that the cells need not carry that word. The state is as in `Gated`.
    """

    def __init__(self, settings: GatedSettings) -> None:
        super().__init__()
        size, width = settings.size, settings.embedding_width
        self._kind = settings.kind
        layer = nn.LSTM if settings.kind == "lstm" else nn.GRU
        widths = [width] + [size] * (settings.layers - 1)
        self.layers = nn.ModuleList(layer(fan_in, size) for fan_in in widths)
        self.norms = nn.ModuleList(nn.LayerNorm(size) for _ in widths)
        self.join = nn.Linear(size + width, size)
        self.dropout = Dropout(settings.dropout / 3)
        self.weight_dropout = Dropout(settings.weight_dropout)

    def forward(self, inputs: Tensor, state: State) -> tuple[Tensor, State]:
        x, total, last = inputs, None, []
        for i, (layer, norm) in enumerate(zip(self.layers, self.norms, strict=True)):
            (weights,) = layer.all_weights  # type: ignore[misc]
            hidden, layer_state = _run(self._kind, weights, self.weight_dropout, x, state, i)
            total = hidden.float() if total is None else total + hidden  # (batch, time, size)
            x = self.dropout(norm(total))
            last.append(layer_state)
        return self.join(torch.cat([x, inputs], dim=2)).relu(), _joined(last)


def _run(
    kind: str, weights: list[Tensor], dropout: Dropout, inputs: Tensor, state: State, layer: int
) -> tuple[Tensor, State]:
    """One mask on the hidden-to-hidden weights serves a whole batch (Merity et al. 2018)."""
    of_input, of_state, *biases = weights
    state = tuple(part[:, layer : layer + 1] for part in state)
    return run_layer(kind, [of_input, dropout(of_state), *biases], inputs, state, dropout.training)


def _joined(layers: list[State]) -> State:
    return tuple(torch.cat(parts, dim=1) for parts in zip(*layers, strict=True))
