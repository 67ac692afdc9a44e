"""The n-gram tables behind a model, as a kernel reads them."""

import math
from collections.abc import Sequence
from functools import cache
from typing import Any, NamedTuple

import numpy as np

from lm.core.scores import LOG10_ZERO
from lm.ngram.kenlm_binary.stepping import Binary, advance_in_binary
from lm.ngram.model import NgramModel
from lm.ngram.trie.backoff_table import BackoffTable
from lm.ngram.trie.levels import Level
from lm.ngram.trie.stepping import Trie, advance_in_trie
from lm.runtime.arguments import Address, kind_of
from lm.runtime.kernels import Float64s, Int32s, UInt32s, by_type, inlined, int64
from lm.runtime.pinning import pin

LN10 = math.log(10)
LN_ZERO = LN10 * LOG10_ZERO
"""What the search takes for the log of 0, so that some hypothesis is always left."""

_SPARE_STATE = 2  # A step writes this much beyond a state.


class TablePart(NamedTuple):
    """How one n-gram model scores each row, which is a word or a smaller unit: it reads the ids
    `ids[starts[row]:starts[row + 1]]`, and adds `constants[row]` to their natural logs.
    """

    ngrams: NgramModel
    ids: Int32s
    starts: Int32s
    constants: Float64s


class Models(NamedTuple):
    """Several parts. `starts` and `constants` have a line for each. The last row is `</s>`."""

    tables: Any
    state_starts: Int32s
    """Each has a stretch of a hypothesis's state."""
    ids: Int32s
    starts: Int32s
    constants: Float64s
    weights: Float64s
    are_mixed: bool
    """Whether their probabilities are added before they are weighted, and not their logs after."""

    @classmethod
    def of(cls, parts: Sequence[TablePart], weight: float, are_mixed: bool) -> "Models":
        tables = _of_one_kind([part.ngrams for part in parts])
        sizes = [table.state_size + _SPARE_STATE for table in tables]
        firsts = np.cumsum([0, *(len(part.ids) for part in parts)])
        starts = [part.starts + first for part, first in zip(parts, firsts, strict=False)]
        return cls(
            pin(tables) if tables else _no_tables(),
            np.cumsum([0, *sizes], dtype=np.int32),
            np.concatenate([np.empty(0, np.int32), *(part.ids for part in parts)]),
            np.array(starts, np.int32, ndmin=2),
            np.array([part.constants for part in parts], float, ndmin=2),
            np.full(len(parts), float(weight)),
            are_mixed and len(parts) > 1,
        )

    def joined(self, states: Sequence[bytes]) -> UInt32s:
        """A hypothesis's state, from each model's."""
        pairs = zip(states, np.diff(self.state_starts).tolist(), strict=True)
        data = b"".join(state.ljust(4 * size, b"\0") for state, size in pairs)
        return np.frombuffer(data, np.uint32)


class _Either(NamedTuple):
    """Where some tables are ours and some KenLM's. The one that is not meant is another model's."""

    state_size: int
    is_binary: int  # A pinned tuple cannot hold a bool.
    trie: Trie
    binary: Binary


def _of_one_kind(models: Sequence[NgramModel]) -> list[Any]:
    """A kernel takes a list only of items of one kind."""
    tables: list[Any] = [model.stepper.table for model in models]
    if len({kind_of(table) for table in tables if isinstance(table, Trie)}) > 1:
        pairs = zip(models, tables, strict=True)
        tables = [Trie.of(m.table) if isinstance(table, Trie) else table for m, table in pairs]
    if len(set(map(type, tables))) < 2:
        return tables
    trie = next(table for table in tables if isinstance(table, Trie))
    binary = next(table for table in tables if isinstance(table, Binary))
    return [
        _Either(table.state_size, 1, trie, table)
        if isinstance(table, Binary)
        else _Either(table.state_size, 0, table, binary)
        for table in tables
    ]


@cache
def _no_tables() -> Address:
    """It is never read, but lets a search with no model share the compiled code."""
    return pin([Trie.of(BackoffTable([Level.unigrams(1)], [np.zeros(1, np.float32)], []))])


@inlined
def _advance_in_either(
    table: _Either, state: UInt32s, word: int, following: UInt32s
) -> tuple[float, int]:
    """A step in the table that is meant."""
    if table.is_binary:
        return advance_in_binary(table.binary, state, word, following)
    return advance_in_trie(table.trie, state, word, following)


_advance = by_type({Trie: advance_in_trie, Binary: advance_in_binary, _Either: _advance_in_either})


@inlined
def advance(models: Models, model: int, row: int, state: UInt32s, spare: UInt32s) -> float:
    """Move one model's stretch of the `state` on by a row, and return the row's natural log."""
    stretch = state[models.state_starts[model] : models.state_starts[model + 1]]
    ln = models.constants[model, row]
    for at in range(models.starts[model, row], models.starts[model, row + 1]):
        for i in range(len(stretch)):
            spare[i] = 0
        ln += LN10 * _advance(models.tables[model], stretch, int64(models.ids[at]), spare)[0]
        for i in range(len(stretch)):
            stretch[i] = spare[i]
    return ln
