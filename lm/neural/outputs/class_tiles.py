"""Cutting the class output's many small products into tiles of one shape.

A class needs the logits of its words for the rows whose target is in it. With tiles of 2 words by
2 rows, a class of 5 words and 3 such rows takes 3 × 2 tiles, of which the last ones are padded.
"""

from typing import NamedTuple

import numpy as np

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
