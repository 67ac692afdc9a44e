"""What the LSTM and the GRU share: running torch's fused layers with dropout on the weights."""

from torch import Tensor, nn
from torch.func import functional_call

from lm.neural.dropout import Dropout
from lm.neural.networks.state import State


def run_layers(
    layers: nn.RNNBase, dropout: Dropout, inputs: Tensor, state: State
) -> tuple[Tensor, State]:
    """One mask on the hidden-to-hidden weights serves a whole batch (Merity et al. 2018)."""
    paired = isinstance(layers, nn.LSTM)
    by_layer = tuple(part.transpose(0, 1).contiguous() for part in state)
    arguments = inputs, (by_layer if paired else by_layer[0]) if state else None
    if layers.training:
        dropped = {name: dropout(w) for name, w in layers.named_parameters() if "weight_hh" in name}
        hidden, last = functional_call(layers, dropped, arguments)
    else:
        hidden, last = layers(*arguments)
    return hidden, tuple(part.transpose(0, 1) for part in (last if paired else [last]))


def between_layers(layers: int, dropout: float) -> float:
    """torch warns of a dropout rate that has no two layers to stand between."""
    return dropout / 2 if layers > 1 else 0.0
