"""Choosing where a network runs."""

import re

import torch

from lm.errors import LMError


def choose_device(name: str) -> torch.device:
    """`auto` is the first of CUDA, Apple's MPS and the CPU that is there."""
    available = [f"cuda:{index}" for index in range(torch.cuda.device_count())]
    available += ["mps"] if torch.backends.mps.is_available() else []
    available += ["cpu"]
    wanted = available[0] if name == "auto" else re.sub("^cuda$", "cuda:0", name)
    if wanted not in available:
        raise LMError(f"device '{name}' is not available; choose from auto, {', '.join(available)}")
    return torch.device(wanted)


def training_precision(device: torch.device) -> torch.autocast:
    """bfloat16 products on a processor that has them; elsewhere they would be emulated, slowly."""
    features = torch.cpu.get_capabilities()
    native = device.type == "cpu" and any(map(features.get, ("avx512_bf16", "amx_bf16")))
    return torch.autocast("cpu", torch.bfloat16, enabled=native)
