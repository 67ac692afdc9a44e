"""The class-factored softmax (Goodman 2001): P(class | history) · P(word | class, history).

A class needs the logits of its words for the rows whose target is in it. These many small products
are cut into tiles of one shape. With tiles of 2 words by 2 rows, a class of 5 words and 3 such rows
takes 3 × 2 tiles, of which the last ones are padded.
"""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional

from lm.neural.device import sent
from lm.neural.outputs.softmax import (
    NEVER,
    Output,
    Selection,
    cross_entropy,
    log_shares,
    new_table,
    take_rows,
    with_zero_rows,
)
from lm.neural.outputs.word_groups import WordGroups
from lm.runtime.kernels import Bools, Int64s

_SIDES = np.array([1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64, 96, 128])
_COPY_COST = 32  # Of bringing a vector into a tile, beside that of one logit.


class Tiles(NamedTuple):
    rows: Int64s
    """(tiles, height): the rows of the batch in each tile."""
    words: Int64s
    """(tiles, width): the places of the words in each tile."""
    no_word: Bools
    """Marks the padding in `words`."""
    parts: Int64s
    """For each row of the batch, where it stands in the flattened `rows`."""
    no_part: Bools
    """Marks the padding in `parts`."""
    targets: Int64s
    """For each row of the batch, its target in the flattened (tiles, width, height) logits."""

    @classmethod
    def of(cls, layout: WordGroups, classes: Int64s, places: Int64s) -> "Tiles":
        """From each target's class and place."""
        sizes, starts = layout.sizes.astype(np.int64), layout.starts
        counts = np.bincount(classes, minlength=len(sizes))
        height, width = _cheapest_shape(counts[counts > 0], sizes[counts > 0])
        across = -(-sizes // width)
        tile_counts = -(-counts // height) * across
        first_tile, first_row = tile_counts.cumsum() - tile_counts, counts.cumsum() - counts
        owner = np.repeat(np.arange(len(sizes)), tile_counts)[:, None]
        down, along = np.divmod(np.arange(len(owner))[:, None] - first_tile[owner], across[owner])
        by_class = np.argsort(classes, kind="stable")
        rows = first_row[owner] + np.minimum(down * height + np.arange(height), counts[owner] - 1)
        words = along * width + np.arange(width)
        no_word = words >= sizes[owner]

        down, row = np.divmod(np.argsort(by_class) - first_row[classes], height)
        first = first_tile[classes] + down * across[classes]
        steps = np.arange(across[classes].max(initial=1))
        no_part = steps >= across[classes, None]
        return cls(
            rows=by_class[rows],
            words=starts[owner] + words * ~no_word,
            no_word=no_word,
            parts=(first[:, None] + steps * ~no_part) * height + row[:, None],
            no_part=no_part,
            targets=(first * width + places - starts[classes]) * height + row,
        )


def _cheapest_shape(counts: Int64s, sizes: Int64s) -> tuple[int, int]:
    """Small tiles copy each vector many times, and large ones are mostly padding."""
    heights, widths = _SIDES[:, None], _SIDES[None, :]
    tiles = -(-counts // heights) @ -(-sizes[:, None] // widths)
    costs = tiles * (heights * widths + _COPY_COST * (heights + widths))
    height, width = np.unravel_index(costs.argmin(), costs.shape)
    return int(_SIDES[height]), int(_SIDES[width])


class ClassOutput(Output):
    """The words are stored class by class. Only the targets' classes are looked into."""

    places: Tensor
    class_at: Tensor

    def __init__(self, layout: WordGroups, width: int) -> None:
        super().__init__(len(layout.order), width)
        self._layout, self._places, self._class_at = layout, layout.places, layout.groups
        self.register_buffer("places", torch.tensor(self._places), persistent=False)
        self.register_buffer("class_at", torch.tensor(self._class_at), persistent=False)
        self.class_vectors, self.class_bias = new_table(len(layout.sizes), width)

    def embed(self, ids: Tensor) -> Tensor:
        places = self.places[sent(ids, self.places.device)]
        shared = take_rows(self.class_vectors, self.class_at[places])
        return take_rows(self.vectors, places) + shared

    def select(self, targets: Tensor, padded: bool = False) -> Selection:
        """The targets' classes, and then their `Tiles`. No part lies in a tile that is padding."""
        places = self._places[targets.numpy()]
        classes = self._class_at[places]
        tiles = [torch.from_numpy(array) for array in Tiles.of(self._layout, classes, places)]
        if padded:
            tiles[:3] = map(with_zero_rows, tiles[:3])
        return torch.from_numpy(classes), *tiles

    def losses(self, hidden: Tensor, targets: Tensor, selection: Selection = ()) -> Tensor:
        classes, *tiles = (sent(part, hidden.device) for part in selection or self.select(targets))
        logits = functional.linear(hidden, self.class_vectors, self.class_bias)
        return cross_entropy(logits, classes) + self._losses_within(hidden.float(), tiles)

    def _losses_within(self, hidden: Tensor, tiles: Selection) -> Tensor:
        """−ln P(word | class, history), by one batched product however many classes there are."""
        rows, words, no_word, parts, no_part, targets = tiles
        queries = hidden.index_select(0, rows.flatten()).unflatten(0, rows.shape)
        bias = take_rows(self.bias, words).masked_fill(no_word, NEVER)
        # In bfloat16, preparing a product of each new shape would take longer than computing it.
        with torch.autocast("cpu", enabled=False):
            logits = torch.baddbmm(bias[:, :, None], take_rows(self.vectors, words), queries.mT)
        logits = logits.float()  # (tiles, words, rows)
        totals = logits.logsumexp(1).flatten().gather(0, parts.flatten()).view(parts.shape)
        return totals.masked_fill(no_part, NEVER).logsumexp(1) - logits.flatten().gather(0, targets)

    def log_probs(self, hidden: Tensor) -> Tensor:
        classes = functional.linear(hidden, self.class_vectors, self.class_bias).log_softmax(-1)
        logits = self.logits(hidden)
        class_at = self.class_at.expand_as(logits)
        tops = torch.full_like(classes, NEVER).scatter_reduce(-1, class_at, logits.detach(), "amax")
        logits = logits - tops.gather(-1, class_at)
        totals = torch.zeros_like(classes).scatter_add(-1, class_at, logits.exp())
        return (logits + (classes - totals.log()).gather(-1, class_at)).index_select(
            -1, self.places
        )

    def start_as_unigram(self, probs: Tensor) -> None:
        blocks = probs[self.places.argsort()].split(self._layout.sizes.tolist())
        self.class_bias.copy_(log_shares(torch.stack([block.sum() for block in blocks])))
        self.bias.copy_(torch.cat([log_shares(block) for block in blocks]))

    def start_from_vectors(self, ids: Tensor, vectors: Tensor) -> None:
        self.vectors[self.places[ids]] = vectors
