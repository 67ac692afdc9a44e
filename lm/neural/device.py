"""Choosing where and how a network runs."""

import re
from contextlib import AbstractContextManager, nullcontext

import torch
from torch import Tensor

from lm.errors import LMError


def cuda_devices() -> list[str]:
    # The count includes a GPU whose driver CUDA cannot use.
    gpus = torch.cuda.device_count() if torch.cuda.is_available() else 0
    return [f"cuda:{index}" for index in range(gpus)]


def choose_device(name: str) -> torch.device:
    """`auto` is the first of CUDA, Apple's MPS and the CPU that is there."""
    available = cuda_devices()
    available += ["mps"] if torch.backends.mps.is_available() else []
    available += ["cpu"]
    wanted = available[0] if name == "auto" else re.sub("^cuda$", "cuda:0", name)
    if wanted not in available:
        raise LMError(f"device '{name}' is not available; choose from auto, {', '.join(available)}")
    return torch.device(wanted)


def sent(tensor: Tensor, device: torch.device) -> Tensor:
    """A copy on the device. A plain `to` would first wait for all of a GPU's work."""
    if tensor.is_cpu and device.type == "cuda":
        tensor = tensor.contiguous().pin_memory()
    return tensor.to(device, non_blocking=device.type not in ("cpu", "mps"))


def mixed_precision(device: torch.device, precision: str) -> AbstractContextManager[object]:
    """A context in which matrix products use bfloat16, if `precision` asks for that."""
    if chosen_precision(device, precision) == "bfloat16":
        return torch.autocast(device.type, torch.bfloat16)
    return nullcontext()


def chosen_precision(device: torch.device, precision: str) -> str:
    if precision != "auto":
        return precision
    return "bfloat16" if _has_bfloat16(device) else "float32"


def _has_bfloat16(device: torch.device) -> bool:
    """Elsewhere it would be emulated, slowly."""
    match device.type:
        case "cuda":
            return torch.cuda.is_bf16_supported(including_emulation=False)
        case "mps":
            return torch.backends.mps.is_macos_or_newer(14, 0)
        case "cpu":
            return torch.cpu._is_avx512_bf16_supported()  # noqa: SLF001 (before 2.11, none is public)
    return False
