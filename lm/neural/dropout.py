"""Dropout whose strength the trainer sets."""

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
        mask = torch.rand(shape, device=values.device).lt_(keep).div_(keep)
        return values * mask.to(values.dtype)


def set_strength(module: nn.Module, strength: float) -> None:
    """Scale every dropout rate inside `module`."""
    for part in module.modules():
        if isinstance(part, Dropout):
            part.strength = strength
