"""Long short-term memory (Hochreiter and Schmidhuber 1997) and gated recurrent units (Cho et al.
2014), as torch's fused layers with dropout on the weights.
"""

from contextlib import AbstractContextManager, nullcontext

import torch
from torch import Tensor, nn
from torch.func import functional_call

from lm.neural.dropout import Dropout
from lm.neural.networks.state import State
from lm.neural.settings import RecurrentSettings


class Gated(nn.Module):
    """The state is the last outputs, and for an LSTM the cells too, each (batch, layers, size)."""

    def __init__(self, settings: RecurrentSettings) -> None:
        super().__init__()
        self._kind, shape = (
            settings.kind,
            (settings.embedding_width, settings.size, settings.layers),
        )
        # torch warns of a dropout rate that has no two layers to stand between.
        dropout = settings.dropout / 2 if settings.layers > 1 else 0.0
        layers = nn.LSTM if self._kind == "lstm" else nn.GRU
        # Stored weights are named after the kind.
        self.add_module(self._kind, layers(*shape, batch_first=True, dropout=dropout))
        self.weight_dropout = Dropout(settings.weight_dropout)

    def forward(self, inputs: Tensor, state: State) -> tuple[Tensor, State]:
        return _run_layers(getattr(self, self._kind), self.weight_dropout, inputs, state)


def _run_layers(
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
        is_built = torch.backends.mkldnn.is_available()
        return is_built and torch.ops.mkldnn._is_mkldnn_bf16_supported()  # noqa: SLF001
    return device.type != "cuda"
