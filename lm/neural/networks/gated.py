"""What the LSTM and the GRU share: running torch's fused layers with dropout on the weights."""

from typing import Any

from torch import Tensor, nn
from torch.func import functional_call

from lm.neural.dropout import Dropout


def run_layers(layers: nn.RNNBase, dropout: Dropout, inputs: Tensor, state: Any) -> Any:
    """One mask on the hidden-to-hidden weights serves a whole batch (Merity et al. 2018)."""
    if not layers.training:
        return layers(inputs, state)
    dropped = {name: dropout(w) for name, w in layers.named_parameters() if "weight_hh" in name}
    return functional_call(layers, dropped, (inputs, state))


def between_layers(layers: int, dropout: float) -> float:
    """torch warns of a dropout rate that has no two layers to stand between."""
    return dropout / 2 if layers > 1 else 0.0
