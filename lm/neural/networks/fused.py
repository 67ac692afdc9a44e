"""One recurrent layer as torch's fused kernel, with weights that dropout may have changed."""

from collections.abc import Sequence
from contextlib import AbstractContextManager, nullcontext
from functools import cache

import torch
from torch import Tensor

from lm.neural.predictions import State

_KERNELS = {"lstm": torch.lstm, "gru": torch.gru, "rnn": torch.rnn_tanh}


def run_layer(
    kind: str, weights: Sequence[Tensor], inputs: Tensor, state: State, is_training: bool
) -> tuple[Tensor, State]:
    """`weights` are those of the input and of the state, and then their two biases.

    The state is the last outputs, and for an LSTM the cells too, each (batch, 1, size).
    """
    is_lstm, device = kind == "lstm", inputs.device.type
    precision: AbstractContextManager[object] = nullcontext()
    if device in ("cpu", "cuda") and torch.is_autocast_enabled(device):
        # On CUDA, autocast would choose float16, whose gradients underflow.
        precision = torch.autocast(device, enabled=False)
        dtype = torch.bfloat16 if _fuses_bfloat16(device, is_lstm) else torch.float32
        inputs, state = inputs.to(dtype), tuple(part.to(dtype) for part in state)
        weights = [each.to(dtype) for each in weights]
    zeros = inputs.new_zeros(1, len(inputs), weights[1].shape[1])
    before = [part.transpose(0, 1).contiguous() for part in state] or [zeros] * (1 + is_lstm)
    weights = _in_one_block(weights) if inputs.is_cuda else weights
    # Biases, one layer, no dropout, the mode, one direction, and the batch first.
    settings = True, 1, 0.0, is_training, False, True
    with precision:
        hidden, *last = _KERNELS[kind](inputs, before if is_lstm else before[0], weights, *settings)  # type: ignore[operator]
    return hidden, tuple(part.transpose(0, 1) for part in last)


def _in_one_block(weights: Sequence[Tensor]) -> list[Tensor]:
    """As cuDNN wants them."""
    parts = torch.cat([each.flatten() for each in weights]).split([w.numel() for w in weights])
    return [part.view(each.shape) for part, each in zip(parts, weights, strict=True)]


@cache
def _fuses_bfloat16(device: str, is_lstm: bool) -> bool:
    if device == "cuda":
        cudnn = torch.backends.cudnn.version() if torch.version.cuda else None
        return torch.__version__ >= "2.10" and (cudnn or 0) >= 91300
    if is_lstm:  # oneDNN may refuse.
        is_built = torch.backends.mkldnn.is_available()
        return is_built and torch.ops.mkldnn._is_mkldnn_bf16_supported()  # noqa: SLF001
    return True
