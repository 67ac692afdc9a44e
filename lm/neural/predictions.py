"""What a network returns for some histories: its state, and its predictions of the next word."""

from collections.abc import Sequence
from typing import NamedTuple

import torch
from torch import Tensor
from torch.nn import functional

from lm.neural.device import sent

State = tuple[Tensor, ...]
"""Empty at the start of a text. Otherwise each tensor has a row for each row of the batch."""


class Predictions(NamedTuple):
    """Each has a row for each history. Without a pointer, the last two have no columns."""

    vectors: Tensor
    """For the output layer."""
    ln_shares: Tensor
    """Of the probability: the output layer's, and then that of each of `pointed`."""
    pointed: Tensor
    """The ids of recent tokens."""

    def take(self, rows: Tensor) -> "Predictions":
        rows = sent(rows, self.vectors.device)
        return Predictions(*(part.index_select(0, rows) for part in self))

    def where(self, real: Tensor) -> "Predictions":
        """The rows that a (batch, time) mask keeps."""
        return self if real.all() else self.take(real.flatten().nonzero()[:, 0])

    @classmethod
    def joined(cls, parts: Sequence["Predictions"]) -> "Predictions":
        """Shorter histories point at fewer tokens, and are padded with shares of zero."""
        vectors, ln_shares, pointed = zip(*parts, strict=True)
        return cls(torch.cat(vectors), _padded(ln_shares, -torch.inf), _padded(pointed, 0))

    def losses(self, output_losses: Tensor, targets: Tensor) -> Tensor:
        """−ln P(target | history), from the same by the output layer alone."""
        if not self.ln_shares.shape[1]:
            return output_losses
        is_target = self.pointed == sent(targets.float(), self.pointed.device)[:, None]
        share = (self.ln_shares[:, 1:].exp() * is_target).sum(1)
        # The floor keeps the gradient finite where nothing points at the target.
        ln = share.clamp(min=torch.finfo().tiny).log().masked_fill(share == 0, -torch.inf)
        return -torch.logaddexp(self.ln_shares[:, 0] - output_losses, ln)

    def log_probs(self, output_log_probs: Tensor) -> Tensor:
        """ln P(id | history) for every history and id, from the same by the output layer alone."""
        if not self.ln_shares.shape[1]:
            return output_log_probs
        ln, tiny = self.ln_shares[:, :1] + output_log_probs, torch.finfo().tiny
        probs = ln.exp().scatter_add(1, self.pointed.long(), self.ln_shares[:, 1:].exp())
        return torch.where(probs > tiny, probs.clamp(min=tiny).log(), ln)


def _padded(tables: Sequence[Tensor], value: float) -> Tensor:
    width = max(table.shape[1] for table in tables)
    return torch.cat(
        [
            functional.pad(table, (0, more), value=value)
            if (more := width - table.shape[1])
            else table
            for table in tables
        ]
    )
