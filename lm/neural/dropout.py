"""Dropout whose strength the trainer sets."""

import math

import torch
from torch import Tensor, nn


class Dropout(nn.Module):
    """Blanks a share of the values. Along the `shared` dimensions they go or stay together."""

    def __init__(self, rate: float, shared: tuple[int, ...] = ()) -> None:
        super().__init__()
        self.rate, self.shared = rate, shared
        self.strength = 1.0

    def forward(self, values: Tensor) -> Tensor:
        keep = 1 - self.rate * self.strength
        if not self.training or keep == 1:
            return values
        shape = [1 if dim in self.shared else size for dim, size in enumerate(values.shape)]
        return values * _mask(shape, keep, values.device).to(values.dtype)


def _mask(shape: list[int], keep: float, device: torch.device) -> Tensor:
    """1 / `keep` with that chance, or else 0.

    A CPU draws on one core, so there each 64-bit number serves eight values. One more draw rounds
    the chance to 256ths, up or down, so that it is right on average.
    """
    if device.type != "cpu":
        return torch.rand(shape, device=device).lt_(keep).div_(keep)
    count = math.prod(shape)
    noise = torch.empty(count // 8 + 2, dtype=torch.int64).random_(-(2**63), None).view(torch.uint8)
    last_kept = int(keep * 256 + int(noise[-1]) / 256) - 1
    return noise[:count].view(shape).le_(max(0, last_kept)).float().div_(keep)


def set_strength(module: nn.Module, strength: float) -> None:
    """Scale every dropout rate inside `module`."""
    for part in module.modules():
        if isinstance(part, Dropout):
            part.strength = strength
