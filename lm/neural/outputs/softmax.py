"""What the output layers share: their interface, the cross entropy, and tables of word vectors."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor, nn
from torch.nn import functional

from lm.neural.device import sent

NEVER = -1e4
"""A logit whose probability is exactly zero in float32, without the NaNs of -inf."""

_MAX_LOGITS = 1 << 22
_SHORTEST_PADDED = 16

Selection = Sequence[Tensor]
"""Which logits to compute for some targets, in a form that is each output layer's own."""


class WordTable(nn.Module):
    """A vector and a bias for each word of one softmax."""

    def __init__(self, count: int, width: int) -> None:
        super().__init__()
        self.vectors, self.bias = new_table(count, width)

    def logits(self, hidden: Tensor) -> Tensor:
        return functional.linear(hidden, self.vectors, self.bias)

    def losses_in_blocks(self, hidden: Tensor, targets: Tensor) -> Tensor:
        """When scoring, a few rows at a time, which bounds memory for a large vocabulary."""
        if torch.is_grad_enabled():
            return cross_entropy(self.logits(hidden), targets)
        rows = max(64, _MAX_LOGITS // len(self.bias))
        blocks = zip(hidden.split(rows), targets.split(rows), strict=True)
        return torch.cat([cross_entropy(self.logits(h), t) for h, t in blocks])


class Output(WordTable, ABC):
    """Ids come as CPU tensors, so that choosing what to compute never waits for a GPU.

    For a CUDA graph they come on the GPU, and the host has made the selection beforehand.
    """

    @abstractmethod
    def embed(self, ids: Tensor) -> Tensor:
        """A vector for each id."""

    def select(self, targets: Tensor, padded: bool = False) -> Selection:
        """Padding changes no loss, and gives most batches' selections the same shapes."""
        return ()

    @abstractmethod
    def losses(self, hidden: Tensor, targets: Tensor, selection: Selection = ()) -> Tensor:
        """−ln P(target | history) for each of (tokens, width) hidden vectors."""

    @abstractmethod
    def log_probs(self, hidden: Tensor) -> Tensor:
        """ln P(id | history) for every id, after one hidden vector or each of several."""

    @abstractmethod
    def start_as_unigram(self, probs: Tensor) -> None:
        """Set the biases to the unigram distribution, so that training need not learn it."""

    @abstractmethod
    def start_from_vectors(self, ids: Tensor, vectors: Tensor) -> None:
        """Give these ids these vectors, as nearly as the layer can hold them."""


def with_zero_rows(table: Tensor) -> Tensor:
    """As many as make its length a power of two."""
    length = 1 << (max(_SHORTEST_PADDED, len(table)) - 1).bit_length()
    return torch.cat([table, table.new_zeros(length - len(table), *table.shape[1:])])


def log_shares(probs: Tensor) -> Tensor:
    return torch.where(probs > 0, (probs / probs.sum()).log(), NEVER)


def cross_entropy(logits: Tensor, targets: Tensor) -> Tensor:
    """−ln softmax(logits)[target] for each row."""
    targets = sent(targets, logits.device)
    if logits.requires_grad:
        return _CrossEntropy.apply(logits, targets)  # type: ignore[no-untyped-call]
    return -logits.log_softmax(1).gather(1, targets[:, None])[:, 0].float()


class _CrossEntropy(torch.autograd.Function):
    """The gradient is softmax − one-hot, so one exponential in the logits' own precision serves
    both passes. torch's version makes five tables of that size in float32.
    """

    @staticmethod
    def forward(ctx: Any, logits: Tensor, targets: Tensor) -> Tensor:
        probs = logits.softmax(1, dtype=logits.dtype)
        chosen = probs.gather(1, targets[:, None])
        ctx.gradient = probs.scatter_(1, targets[:, None], chosen - 1)
        return -chosen[:, 0].float().clamp(min=torch.finfo().tiny).log()

    @staticmethod
    def backward(ctx: Any, *outer: Tensor) -> tuple[Tensor, None]:
        gradient, ctx.gradient = ctx.gradient, None
        return gradient.mul_(outer[0][:, None].to(gradient.dtype)), None


def new_table(count: int, width: int) -> tuple[nn.Parameter, nn.Parameter]:
    """Vectors and biases. The vectors are small, to give mild logits, and scaled up as inputs."""
    vectors = torch.empty(count, width).normal_().mul_(0.3).div_(width**0.5)
    return nn.Parameter(vectors), nn.Parameter(torch.zeros(count))


def is_traced() -> bool:
    """Whether a graph is being recorded, which must then serve for any ids."""
    return torch.jit.is_tracing() or torch.compiler.is_compiling()  # type: ignore[attr-defined, no-untyped-call]


def take_rows(table: Tensor, ids: Tensor) -> Tensor:
    """`table[ids]`, at a cost that does not grow with the table.

    torch would make a gradient the size of the whole table for each read. This adds the gradient
    directly into the rows of `table.grad`.
    """
    if is_traced():
        return table[ids]
    return _TakeRows.apply(table, sent(ids.flatten(), table.device)).unflatten(0, ids.shape)  # type: ignore[no-untyped-call]


class _TakeRows(torch.autograd.Function):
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
