"""Reading sentences that begin alike, as n-best lists do, with each distinct prefix read once."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor

from lm.neural.batches import Rows
from lm.neural.predictions import Predictions, State
from lm.neural.predictor import Predictor
from lm.runtime.kernels import Int32s, Int64s
from lm.text.vocabulary import BOS

_MAX_TOKENS = 1 << 16  # In one tree, which bounds memory.
_LEAST_WIDTH = 8  # A tree is read a token at a time, which pays only if it is wide
_LEAST_SAVING = 0.2  # and spares this share of the tokens.


class _Level(NamedTuple):
    """The distinct prefixes of one length."""

    parents: Int64s
    """Where each is among the prefixes that are one token shorter."""
    ids: Int64s
    """The last token of each."""


@dataclass(frozen=True)
class Tree:
    levels: list[_Level]
    positions: Int64s
    """Every input of every sentence, as a place in the stream."""
    nodes: Int64s
    """For each of those, the prefix that ends there, counting through all the levels."""

    @classmethod
    def of(cls, stream: Int32s, rows: Rows) -> "Tree | None":
        """None if reading the rows side by side would be quicker."""
        if rows.tokens < _LEAST_WIDTH * rows.lengths.max():
            return None
        levels, positions, nodes, size = [], [], [], 0
        alive, at = np.arange(len(rows.starts)), np.zeros(len(rows.starts), np.int64)
        for depth in range(rows.lengths.max()):
            going_on = rows.lengths[alive] > depth
            alive, at = alive[going_on], at[going_on]
            places = rows.starts[alive] + depth
            pairs, at = np.unique(
                at << 32 | (stream[places] if depth else BOS), return_inverse=True
            )
            levels.append(_Level(pairs >> 32, pairs & 0xFFFFFFFF))
            positions.append(places)
            nodes.append(size + at)
            size += len(pairs)
        if size > (1 - _LEAST_SAVING) * rows.tokens:
            return None
        return cls(levels, np.concatenate(positions), np.concatenate(nodes))

    def losses(self, predictor: Predictor, stream: Int32s, at_once: int) -> Tensor:
        """−ln P(the next id | prefix), for each of `positions`."""
        read = Predictions.joined(list(self._read(predictor)))
        pairs, places = np.unique(
            self.nodes << 32 | stream[self.positions + 1], return_inverse=True
        )
        nodes = torch.from_numpy(pairs >> 32).split(at_once)
        targets = torch.from_numpy(pairs & 0xFFFFFFFF).split(at_once)
        losses = [predictor.losses(read.take(n), t) for n, t in zip(nodes, targets, strict=True)]
        return torch.cat(losses).cpu()[places]

    def _read(self, predictor: Predictor) -> Iterator[Predictions]:
        state: State = ()
        for level in self.levels:
            parents = torch.from_numpy(level.parents).to(predictor.device)
            state = tuple(part.index_select(0, parents) for part in state)
            read, state = predictor.read(torch.from_numpy(level.ids)[:, None], state)
            yield read


def group_by_prefix(stream: Int32s, offsets: Int64s) -> Iterator[Rows]:
    """The sentences in sorted order, in groups of a bounded number of tokens."""
    starts, lengths = offsets[:-1], np.diff(offsets)
    order = np.array(
        sorted(range(len(starts)), key=lambda i: stream[offsets[i] : offsets[i + 1]].tobytes()), int
    )
    groups = (lengths[order].cumsum() - 1) // _MAX_TOKENS
    for chosen in np.split(order, np.flatnonzero(np.diff(groups)) + 1) if len(order) else []:
        yield Rows(starts[chosen], lengths[chosen])
