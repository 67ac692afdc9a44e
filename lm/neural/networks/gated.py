"""What the LSTM and the GRU share: running torch's fused layers with dropout on the weights."""

from contextlib import AbstractContextManager, nullcontext

import torch
from torch import Tensor, nn
from torch.func import functional_call

from lm.neural.dropout import Dropout
from lm.neural.networks.state import State


def run_layers(
    layers: nn.RNNBase, dropout: Dropout, inputs: Tensor, state: State
) -> tuple[Tensor, State]:
    """One mask on the hidden-to-hidden weights serves a whole batch (Merity et al. 2018)."""
    paired = isinstance(layers, nn.LSTM)
    if paired and inputs.is_mps:  # There, torch's backward pass ignores this dropout's masks.
        layers.dropout = 0.0
    precision: AbstractContextManager[object] = nullcontext()
    is_mixed = inputs.device.type in ("cpu", "cuda") and torch.is_autocast_enabled(
        inputs.device.type
    )
    if is_mixed and not _fuses_bfloat16(inputs.device, paired):
        precision = torch.autocast(inputs.device.type, enabled=False)
        inputs, state = inputs.float(), tuple(part.float() for part in state)
    by_layer = tuple(part.transpose(0, 1).contiguous() for part in state)
    arguments = inputs, (by_layer if paired else by_layer[0]) if state else None
    with precision:
        if layers.training:
            dropped = {n: dropout(w) for n, w in layers.named_parameters() if "weight_hh" in n}
            hidden, last = functional_call(layers, dropped, arguments)
        else:
            hidden, last = layers(*arguments)
    return hidden, tuple(part.transpose(0, 1) for part in (last if paired else [last]))


def _fuses_bfloat16(device: torch.device, is_lstm: bool) -> bool:
    """cuDNN's layers would run in float16, whose gradients underflow. oneDNN's LSTM may refuse."""
    if device.type == "cpu" and is_lstm:
        return torch.backends.mkldnn.is_available() and torch.ops.mkldnn._is_mkldnn_bf16_supported()
    return device.type != "cuda"


def between_layers(layers: int, dropout: float) -> float:
    """torch warns of a dropout rate that has no two layers to stand between."""
    return dropout / 2 if layers > 1 else 0.0
