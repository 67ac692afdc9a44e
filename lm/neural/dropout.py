"""Dropout and noise, whose strength the trainer sets."""

import math

import torch
from torch import Tensor, nn

_BYTE_MEAN, _BYTE_DEVIATION = 127.5, math.sqrt((256**2 - 1) / 12)


class Dropout(nn.Module):
    """Blanks a share of the values. Along the `shared` dimensions they go or stay together."""

    def __init__(self, rate: float, shared: tuple[int, ...] = ()) -> None:
        super().__init__()
        self.rate, self.shared = rate, shared
        self.strength: float | Tensor = 1.0

    def forward(self, values: Tensor) -> Tensor:
        if not self.training or _is_off(self.rate, self.strength):
            return values
        keep = 1 - self.rate * self.strength
        shape = [1 if dim in self.shared else size for dim, size in enumerate(values.shape)]
        return values * _mask(shape, keep, values.device).to(values.dtype)


class Noise(nn.Module):
    """Adds uniform noise, whose standard deviation is `level` times that of the values."""

    def __init__(self, level: float) -> None:
        super().__init__()
        self.level = level
        self.strength: float | Tensor = 1.0

    def forward(self, values: Tensor) -> Tensor:
        if not self.training or _is_off(self.level, self.strength):
            return values
        noise = _random_bytes(values.numel(), values.device).view(values.shape).float()
        level = self.level / _BYTE_DEVIATION * self.strength
        scale = values.detach().square().mean().sqrt() * level
        return values + noise.sub_(_BYTE_MEAN).mul_(scale)


def _is_off(amount: float, strength: float | Tensor) -> bool:
    """Then no random number is drawn. In a CUDA graph, the strength is a tensor, and unknown."""
    return not amount or (not isinstance(strength, Tensor) and not strength)


def _random_bytes(count: int, device: torch.device) -> Tensor:
    """A CPU draws on one core, so there each 64-bit number gives eight."""
    if device.type != "cpu":
        return torch.randint(256, (count,), dtype=torch.uint8, device=device)
    numbers = torch.empty(count // 8 + 1, dtype=torch.int64).random_(-(2**63), None)
    return numbers.view(torch.uint8)[:count]


def _mask(shape: list[int], keep: float | Tensor, device: torch.device) -> Tensor:
    """1 / `keep` with that chance, or else 0.

    On a CPU, one more draw rounds the chance to 256ths, up or down, so that it is right on average.
    """
    if device.type != "cpu":
        return torch.rand(shape, device=device).lt_(keep).div_(keep)
    noise = _random_bytes(math.prod(shape) + 1, device)
    last_kept = int(keep * 256 + int(noise[-1]) / 256) - 1
    return noise[:-1].view(shape).le_(max(0, last_kept)).float().div_(keep)


def set_strength(module: nn.Module, strength: float | Tensor) -> None:
    """Scale every dropout rate and noise level inside `module`."""
    for part in module.modules():
        if isinstance(part, Dropout | Noise):
            part.strength = strength
