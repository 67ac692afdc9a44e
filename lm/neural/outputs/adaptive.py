"""The adaptive softmax (Grave et al. 2017), with its vectors as inputs (Baevski and Auli 2019).

The head has the commonest words, and one entry for each band of rarer ones. A band has its own
softmax over narrower vectors, which is computed only where the target is in that band.
"""

import torch
from torch import Tensor, nn
from torch.nn import functional

from lm.neural.device import sent
from lm.neural.outputs.softmax import Output, WordTable, cross_entropy, log_shares, take_rows
from lm.neural.outputs.word_groups import WordGroups

_LEAST_WIDTH = 8


class AdaptiveOutput(Output):
    def __init__(self, layout: WordGroups, width: int) -> None:
        common, *bands = sizes = layout.sizes.tolist()
        super().__init__(common + len(bands), width)
        self._common, self._sizes = common, sizes
        self._places = torch.from_numpy(layout.places)
        self._starts = torch.from_numpy(layout.starts)
        self._band_at = torch.from_numpy(layout.groups)
        self.bands = [
            _Band(size, max(_LEAST_WIDTH, width >> band), width)
            for band, size in enumerate(bands, 1)
        ]
        self.tail = nn.ModuleList(self.bands)

    def embed(self, ids: Tensor) -> Tensor:
        in_head, bands = self._locate(ids.flatten())
        vectors = take_rows(self.vectors, in_head)
        for band, rows, words in bands:
            widened = take_rows(band.vectors, words) @ band.narrow
            vectors = vectors.index_add(0, rows, widened.to(vectors.dtype))
        return vectors.unflatten(0, ids.shape)

    def losses(self, hidden: Tensor, targets: Tensor) -> Tensor:
        in_head, bands = self._locate(targets)
        losses = cross_entropy(self.logits(hidden), in_head)
        for band, rows, words in bands:
            losses = losses.index_add(0, rows, band.losses_in_blocks(hidden[rows], words))
        return losses

    def _locate(self, ids: Tensor) -> tuple[Tensor, list[tuple["_Band", Tensor, Tensor]]]:
        """Each id's entry in the head; and for each band, which ids are in it, and where.

        An empty band is left out, since MPS has left the result of an empty `index_add` unfilled.
        Not in training on other devices, where several processes expect all the gradients.
        """
        keeps_empty = self.training and not self.bias.is_mps
        places = self._places[ids]
        numbers = self._band_at[places]
        bands = []
        for number, band in enumerate(self.bands, 1):
            rows = (numbers == number).nonzero()[:, 0]
            if len(rows) or keeps_empty:
                bands.append(
                    (band, sent(rows, band.bias.device), places[rows] - self._starts[number])
                )
        return torch.where(numbers == 0, places, self._common + numbers - 1), bands

    def log_probs(self, hidden: Tensor) -> Tensor:
        head = self.logits(hidden).log_softmax(0)
        entries = zip(self.bands, head[self._common :], strict=True)
        rare = [band.logits(hidden).log_softmax(0) + band_ln for band, band_ln in entries]
        return torch.cat([head[: self._common], *rare])[self._places.to(hidden.device)]

    def start_as_unigram(self, probs: Tensor) -> None:
        common, *blocks = probs[self._places.argsort()].split(self._sizes)
        self.bias.copy_(log_shares(torch.cat([common, *(b.sum()[None] for b in blocks)])))
        for band, block in zip(self.bands, blocks, strict=True):
            band.bias.copy_(log_shares(block))

    def start_from_vectors(self, ids: Tensor, vectors: Tensor) -> None:
        """A band keeps the vectors' principal components, as many as it is wide."""
        in_head, bands = self._locate(ids)
        is_common = in_head < self._common
        self.vectors[in_head[is_common]] = vectors[is_common]
        components = torch.linalg.eigh(vectors.T @ vectors).eigenvectors.flip(1).T
        for band, rows, words in bands:
            kept = components[: len(band.narrow)]
            band.narrow[: len(kept)] = kept
            band.vectors[words, : len(kept)] = vectors[rows] @ kept.T


class _Band(WordTable):
    def __init__(self, count: int, width: int, hidden_width: int) -> None:
        super().__init__(count, width)
        self.narrow = nn.Parameter(torch.randn(width, hidden_width) / hidden_width**0.5)

    def logits(self, hidden: Tensor) -> Tensor:
        return super().logits(functional.linear(hidden, self.narrow))
