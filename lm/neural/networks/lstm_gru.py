"""Long short-term memory (Hochreiter and Schmidhuber 1997) and gated recurrent units (Cho et al.
2014), as torch's fused layers with dropout on the weights.
"""

from contextlib import AbstractContextManager, nullcontext

import torch
from torch import Tensor, nn
from torch.func import functional_call

from lm.neural.dropout import Dropout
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
        # torch applies this dropout between layers, and warns if there is only one.
        dropout = settings.dropout / 2 if settings.layers > 1 else 0.0
        layers = nn.LSTM if self._kind == "lstm" else nn.GRU
        # Stored weights are named after the kind.
        self.add_module(self._kind, layers(*shape, batch_first=True, dropout=dropout))
        self.weight_dropout = Dropout(settings.weight_dropout)

    def forward(self, inputs: Tensor, state: State) -> tuple[Tensor, State]:
        return _run_layers(getattr(self, self._kind), self.weight_dropout, inputs, state)


class GatedWithSkips(nn.Module):
    """Each layer after the first adds to its input. Then a ReLU layer joins the result with the
    current word, so that the cells need not carry that word. The state is as in `Gated`.
    """

    def __init__(self, settings: GatedSettings) -> None:
        super().__init__()
        size, width = settings.size, settings.embedding_width
        layer = nn.LSTM if settings.kind == "lstm" else nn.GRU
        widths = [width] + [size] * (settings.layers - 1)
        self.layers = nn.ModuleList(layer(fan_in, size, batch_first=True) for fan_in in widths)
        self.norms = nn.ModuleList(nn.LayerNorm(size) for _ in widths)
        self.join = nn.Linear(size + width, size)
        self.dropout = Dropout(settings.dropout / 3)
        self.weight_dropout = Dropout(settings.weight_dropout)

    def forward(self, inputs: Tensor, state: State) -> tuple[Tensor, State]:
        x, total, last = inputs, None, []
        for i, (layer, norm) in enumerate(zip(self.layers, self.norms, strict=True)):
            assert isinstance(layer, nn.RNNBase)
            layer_state = tuple(part[:, i : i + 1] for part in state)
            hidden, layer_state = _run_layers(layer, self.weight_dropout, x, layer_state)
            total = hidden.float() if total is None else total + hidden  # (batch, time, size)
            x = self.dropout(norm(total))
            last.append(layer_state)
        state = tuple(torch.cat(parts, dim=1) for parts in zip(*last, strict=True))
        return self.join(torch.cat([x, inputs], dim=2)).relu(), state


def _run_layers(
    layers: nn.RNNBase, dropout: Dropout, inputs: Tensor, state: State
) -> tuple[Tensor, State]:
    """One mask on the hidden-to-hidden weights serves a whole batch (Merity et al. 2018)."""
    paired = isinstance(layers, nn.LSTM)
    if paired and inputs.is_mps:  # There, torch's backward pass ignores this dropout's masks.
        layers.dropout = 0.0
    precision: AbstractContextManager[object] = nullcontext()
    device = inputs.device.type
    is_mixed = device in ("cpu", "cuda") and torch.is_autocast_enabled(device)
    if is_mixed and not _fuses_bfloat16(device, paired):
        precision = torch.autocast(device, enabled=False)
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


def _fuses_bfloat16(device: str, is_lstm: bool) -> bool:
    """cuDNN's layers would run in float16, whose gradients underflow. oneDNN's LSTM may refuse."""
    if device == "cpu" and is_lstm:
        is_built = torch.backends.mkldnn.is_available()
        return is_built and torch.ops.mkldnn._is_mkldnn_bf16_supported()  # noqa: SLF001
    return device != "cuda"
