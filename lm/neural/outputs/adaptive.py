"""The adaptive softmax (Grave et al. 2017), with its vectors as inputs (Baevski and Auli 2019).

The head has the commonest words, and one entry for each band of rarer ones. A band has its own
softmax over narrower vectors, which is computed only where the target is in that band.
"""

from collections.abc import Iterator

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from lm.neural.device import sent
from lm.neural.outputs.softmax import (
    Output,
    Selection,
    WordTable,
    cross_entropy,
    is_traced,
    log_shares,
    take_rows,
    with_zero_rows,
)
from lm.neural.outputs.word_groups import WordGroups

_LEAST_WIDTH = 8


class AdaptiveOutput(Output):
    places: Tensor
    addresses: Tensor
    """For each id: its band, or 0 for the head; its entry in the head; and its row in the band."""

    def __init__(self, layout: WordGroups, width: int) -> None:
        common, *bands = sizes = layout.sizes.tolist()
        super().__init__(common + len(bands), width)
        self._common, self._sizes = common, sizes
        places = layout.places
        numbers = layout.groups[places]
        in_head = np.where(numbers == 0, places, common + numbers - 1)
        self._addresses = np.stack([numbers, in_head, places - layout.starts[numbers]], axis=1)
        self.register_buffer("places", torch.tensor(places), persistent=False)
        self.register_buffer("addresses", torch.tensor(self._addresses), persistent=False)
        self.bands = [
            _Band(size, max(_LEAST_WIDTH, width >> band), width)
            for band, size in enumerate(bands, 1)
        ]
        self.tail = nn.ModuleList(self.bands)

    def embed(self, ids: Tensor) -> Tensor:
        if not ids.is_cpu or is_traced():
            return self._embed_in_every_band(ids)
        in_head, *members = self.select(ids.flatten())
        vectors = take_rows(self.vectors, in_head)
        for band, rows, words, _ in self._needed(members):
            widened = take_rows(band.vectors, words) @ band.narrow
            vectors = vectors.index_add(0, rows, widened.to(vectors.dtype))
        return vectors.unflatten(0, ids.shape)

    def _embed_in_every_band(self, ids: Tensor) -> Tensor:
        """It is more work, but its shapes do not depend on the ids."""
        numbers, in_head, words = self.addresses[ids].unbind(-1)
        vectors = take_rows(self.vectors, in_head)
        for number, band in enumerate(self.bands, 1):
            widened = take_rows(band.vectors, words % len(band.vectors)) @ band.narrow
            vectors = vectors + widened * (numbers == number)[..., None]
        return vectors

    def select(self, targets: Tensor, padded: bool = False) -> Selection:
        """The targets' entries in the head, and then a table of each band's members among them.

        Its columns are the place in `targets`, the row in the band, and 1 unless it is padding.
        """
        numbers, in_head, words = self._addresses[targets.numpy()].T
        members = []
        for number in range(1, len(self._sizes)):
            rows = np.flatnonzero(numbers == number)
            table = torch.from_numpy(np.stack([rows, words[rows], np.ones_like(rows)], axis=1))
            members.append(with_zero_rows(table) if padded else table)
        return torch.from_numpy(in_head), *members

    def losses(self, hidden: Tensor, targets: Tensor, selection: Selection = ()) -> Tensor:
        in_head, *members = selection or self.select(targets)
        losses = cross_entropy(self.logits(hidden), in_head)
        for band, rows, words, is_real in self._needed(members):
            within = band.losses_in_blocks(hidden.index_select(0, rows), words)
            losses = losses.index_add(0, rows, within * is_real)
        return losses

    def _needed(self, members: Selection) -> Iterator[tuple["_Band", Tensor, Tensor, Tensor]]:
        """Each band, and the columns of its table on the device.

        An empty band is left out, since MPS has left the result of an empty `index_add` unfilled.
        Not in training on other devices, where several processes expect all the gradients.
        """
        keeps_empty = self.training and not self.bias.is_mps
        for band, table in zip(self.bands, members, strict=True):
            if len(table) or keeps_empty:
                rows, words, is_real = sent(table, band.bias.device).unbind(1)
                yield band, rows, words, is_real

    def log_probs(self, hidden: Tensor) -> Tensor:
        head, common = self.logits(hidden).log_softmax(-1), self._common
        rare = [
            band.logits(hidden).log_softmax(-1) + head[..., entry : entry + 1]
            for entry, band in enumerate(self.bands, common)
        ]
        return torch.cat([head[..., :common], *rare], -1).index_select(-1, self.places)

    def start_as_unigram(self, probs: Tensor) -> None:
        common, *blocks = probs[self.places.argsort()].split(self._sizes)
        self.bias.copy_(log_shares(torch.cat([common, *(b.sum()[None] for b in blocks)])))
        for band, block in zip(self.bands, blocks, strict=True):
            band.bias.copy_(log_shares(block))

    def start_from_vectors(self, ids: Tensor, vectors: Tensor) -> None:
        """A band keeps the vectors' principal components, as many as it is wide."""
        in_head, *members = self.select(ids)
        is_common = in_head < self._common
        self.vectors[in_head[is_common]] = vectors[is_common]
        components = torch.linalg.eigh(vectors.T @ vectors).eigenvectors.flip(1).T
        for band, rows, words, _ in self._needed(members):
            kept = components[: len(band.narrow)]
            band.narrow[: len(kept)] = kept
            band.vectors[words, : len(kept)] = vectors[rows] @ kept.T


class _Band(WordTable):
    def __init__(self, count: int, width: int, hidden_width: int) -> None:
        super().__init__(count, width)
        self.narrow = nn.Parameter(torch.randn(width, hidden_width) / hidden_width**0.5)

    def logits(self, hidden: Tensor) -> Tensor:
        return super().logits(functional.linear(hidden, self.narrow))
