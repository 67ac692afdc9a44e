"""Reading sentences that begin alike, as n-best lists do, with each distinct prefix read once."""

from collections.abc import Iterator
from dataclasses import dataclass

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


@dataclass(frozen=True)
class Tree:
    levels: list[tuple[Int64s, Int64s]]
    """For the distinct prefixes of each length: their parents' places, and their last tokens."""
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
            parents, ids, at = _distinct_pairs(at, stream[places] if depth else BOS)
            levels.append((parents, ids))
            positions.append(places)
            nodes.append(size + at)
            size += len(ids)
        if size > (1 - _LEAST_SAVING) * rows.tokens:
            return None
        return cls(levels, np.concatenate(positions), np.concatenate(nodes))

    def losses(self, predictor: Predictor, stream: Int32s, at_once: int) -> Tensor:
        """−ln P(the next id | prefix), for each of `positions`."""
        read = Predictions.joined(list(self._read(predictor)))
        nodes, targets, places = _distinct_pairs(self.nodes, stream[self.positions + 1])
        blocks = zip(*(torch.from_numpy(a).split(at_once) for a in (nodes, targets)), strict=True)
        return torch.cat([predictor.losses(read.take(n), t) for n, t in blocks]).cpu()[places]

    def _read(self, predictor: Predictor) -> Iterator[Predictions]:
        state: State = ()
        for parents, ids in self.levels:
            rows = torch.from_numpy(parents).to(predictor.device)
            state = tuple(part.index_select(0, rows) for part in state)
            read, state = predictor.read(torch.from_numpy(ids)[:, None], state)
            yield read


def _distinct_pairs(prefixes: Int64s, ids: Int32s | int) -> tuple[Int64s, Int64s, Int64s]:
    """Their prefixes and their ids, and where each given pair is among them."""
    pairs, places = np.unique(prefixes << 32 | ids, return_inverse=True)
    return pairs >> 32, pairs & 0xFFFFFFFF, places


def group_by_prefix(stream: Int32s, offsets: Int64s) -> Iterator[Rows]:
    """The sentences in sorted order, in groups of a bounded number of tokens."""
    starts, lengths = offsets[:-1], np.diff(offsets)
    order = np.array(
        sorted(range(len(starts)), key=lambda i: stream[offsets[i] : offsets[i + 1]].tobytes()), int
    )
    groups = (lengths[order].cumsum() - 1) // _MAX_TOKENS
    for chosen in np.split(order, np.flatnonzero(np.diff(groups)) + 1) if len(order) else []:
        yield Rows(starts[chosen], lengths[chosen])
