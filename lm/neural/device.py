"""Choosing where and how a network runs."""

import re
import statistics
import time
from contextlib import AbstractContextManager, nullcontext

import torch

from lm.errors import LMError

_PROBE_SECONDS, _MOST_PROBES = 0.3, 200


def choose_device(name: str) -> torch.device:
    """`auto` is the first of CUDA, Apple's MPS and the CPU that is there."""
    # The count includes a GPU whose driver CUDA cannot use.
    gpus = torch.cuda.device_count() if torch.cuda.is_available() else 0
    available = [f"cuda:{index}" for index in range(gpus)]
    available += ["mps"] if torch.backends.mps.is_available() else []
    available += ["cpu"]
    wanted = available[0] if name == "auto" else re.sub("^cuda$", "cuda:0", name)
    if wanted not in available:
        raise LMError(f"device '{name}' is not available; choose from auto, {', '.join(available)}")
    return torch.device(wanted)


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
            return any(map(torch.cpu.get_capabilities().get, ("avx512_bf16", "amx_bf16")))
    return False


def operations_per_second(device: torch.device, precision: str) -> float:
    """In products of the size that a small network's training step makes. It takes about 0.3 s."""
    rows, inner, columns = 512, 256, 1024
    left, right = (torch.ones(n, inner, device=device) for n in (rows, columns))
    times: list[float] = []
    with mixed_precision(device, precision):
        while sum(times) < _PROBE_SECONDS and len(times) < _MOST_PROBES:
            began = time.perf_counter()
            (left @ right.T)[0, 0].item()
            times.append(time.perf_counter() - began)
    return 2 * rows * inner * columns / statistics.median(times)
