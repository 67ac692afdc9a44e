"""Reading a few rows of a large table, at a cost that does not grow with the table.

torch would give each read a gradient the size of the whole table. `take_rows` adds its own
straight into the rows of `table.grad`.
"""

from typing import Any

import torch
from torch import Tensor, nn


def word_vectors(count: int, width: int) -> nn.Parameter:
    """Small, to give mild logits. As inputs they are scaled up."""
    return nn.Parameter(torch.empty(count, width).normal_().mul_(0.3).div_(width**0.5))


def take_rows(table: Tensor, ids: Tensor) -> Tensor:
    return _Rows.apply(table, ids.flatten().to(table.device)).unflatten(0, ids.shape)  # type: ignore[no-untyped-call]


class _Rows(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, table: Tensor, ids: Tensor) -> Tensor:
        ctx.table, ctx.ids = table, ids
        return table.index_select(0, ids)

    @staticmethod
    def backward(ctx: Any, *outer: Tensor) -> tuple[None, None]:
        if ctx.table.grad is None:
            ctx.table.grad = torch.zeros_like(ctx.table)
        ctx.table.grad.index_add_(0, ctx.ids, outer[0])
        return None, None
