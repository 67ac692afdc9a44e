"""One step of an n-gram model, as an ONNX graph of look-ups in the trie's own arrays.

The state holds the rows of the last word, the last two, and so on. Each is counted from 1, so that
0 means a context that is not listed. A float32 holds only 24 bits, so each row takes two numbers.
"""

from typing import Any

import numpy as np

from lm.core.scores import LOG10_ZERO
from lm.exporting.graph import Graph
from lm.exporting.source import LN10
from lm.ngram.trie.backoff_table import BackoffTable
from lm.ngram.trie.levels import Level
from lm.runtime.kernels import Float32s, Int32s
from lm.text.vocabulary import BOS, EOS

_BASE, _ZERO, _ONE = np.int32(1 << 16), np.int32(0), np.int32(1)


def step_graph(table: BackoffTable, own_ids: Int32s) -> tuple[Graph, int]:
    """From `ids` and `state` to `log_probs` and `next_state`. Also gives the state's size."""
    table, graph = _with_bigrams(table), Graph("ngram")
    depth, id_count = table.order - 1, len(table.levels[0])
    levels = [_LevelLookup(graph, level, id_count) for level in table.levels[1:]]

    halves = graph.cast("state", np.int32)
    high, low = (graph("Slice", halves, [first], [first + depth], [1]) for first in (0, depth))
    before = graph("Add", graph("Mul", high, _BASE), low)  # (batch, depth)
    inputs = np.where(own_ids == EOS, BOS, own_ids).astype(np.int32)
    word = graph("Gather", inputs, graph("Unsqueeze", "ids", [1]))  # (batch, 1)
    rows = [graph("Add", word, _ONE)]
    for n, level in enumerate(levels[:-1]):
        listed, words = level.after(graph("Slice", before, [n], [n + 1], [1]))
        found = graph("Where", graph("Equal", words, word), listed, _ZERO)
        rows.append(graph("ReduceMax", found, [1]))
    joined = graph("Concat", *rows, axis=1)
    halves = graph("Concat", graph("Div", joined, _BASE), graph("Mod", joined, _BASE), axis=1)
    graph.cast(halves, np.float32, out="next_state")

    ln = graph.constant(np.append(_ln(table.log10_probs[0]), np.float32(0))[None])
    for row, level, backoffs, probs in zip(
        rows, levels, table.log10_backoffs, table.log10_probs[1:], strict=True
    ):
        ln = graph(
            "Add", ln, graph("Gather", np.insert(_ln(backoffs), 0, 0), row)
        )  # (batch, ids + 1)
        listed, words = level.after(row)
        ln = graph(
            "ScatterElements",
            ln,
            words,
            graph("Gather", np.insert(_ln(probs), 0, 0), listed),
            axis=1,
        )
    floored = graph("Max", ln, np.float32(LN10 * LOG10_ZERO))
    graph("Gather", floored, own_ids, axis=1, out="log_probs")
    return graph, 2 * depth


class _LevelLookup:
    def __init__(self, graph: Graph, level: Level, id_count: int) -> None:
        self._graph = graph
        self._starts = graph.constant(np.insert(level.starts.astype(np.int32), 0, 0) + _ONE)
        self._words = graph.constant(np.insert(level.words, 0, id_count))

    def after(self, context: str) -> tuple[str, str]:
        """The rows under each context, and their words. Padding is row 0, with a spare word."""
        graph = self._graph
        first = graph("Gather", self._starts, context)
        end = graph("Gather", self._starts, graph("Add", context, _ONE))
        width = graph("Max", graph("ReduceMax", graph("Sub", end, first), keepdims=0), _ONE)
        rows = graph("Add", first, graph("Range", _ZERO, width, _ONE))  # (batch, width)
        rows = graph("Where", graph("Less", rows, end), rows, _ZERO)
        return rows, graph("Gather", self._words, rows)


def _ln(log10: Any) -> Float32s:
    return (LN10 * log10.clip(LOG10_ZERO)).astype(np.float32)


def _with_bigrams(table: BackoffTable) -> BackoffTable:
    if table.order > 1:
        return table
    size, nothing = len(table.levels[0]), np.empty(0, np.float32)
    levels = [*table.levels, Level(np.empty(0, np.int32), np.zeros(size + 1, np.int32))]
    return BackoffTable(levels, [*table.log10_probs, nothing], [np.zeros(size, np.float32)])
