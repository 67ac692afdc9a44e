"""Viterbi search through the lattices of many lines at once, a position at a time.

Hypotheses that reach a position in the same states are merged. Without a beam, it is exact.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from lm.lattice.candidates import Arcs, runs
from lm.lattice.readers import CandidateReader, States
from lm.runtime.kernels import Float64s, Int64s

_WIDENING = 4  # So many times the beam go on from one model to the next.
_MIXER = np.uint64(0x9E3779B97F4A7C15)


class BeamLimits(NamedTuple):
    beam: int
    threshold: float = np.inf
    """How far below the best a hypothesis may be, in log10."""


class Edges(NamedTuple):
    """Steps from one hypothesis to another. Hypotheses are numbered as they are made."""

    source: Int64s
    arc: Int64s
    target: Int64s
    total: Float64s
    """The score of the best path that ends with this edge."""
    model_log10: Float64s
    """Each model's score of the arc, in columns."""


class Trellis(NamedTuple):
    """Hypothesis `i` is the start of line `i`."""

    arcs: Arcs
    edges: Edges
    """Sorted by their targets, with each one's best edge first."""
    best: Float64s
    """The score of the best path to each hypothesis."""
    last: Int64s
    """Each line's final hypothesis."""


class _Frontier(NamedTuple):
    """The hypotheses at one position, sorted by line."""

    first: int
    line: Int64s
    best: Float64s
    states: list[States]


def search(
    arcs: Arcs,
    candidate_log10: Float64s,
    readers: Sequence[CandidateReader],
    weights: Sequence[float],
    pruning: BeamLimits | None,
    *,
    all_edges: bool,
) -> Trellis:
    """Without `all_edges`, only the best path can be read from the result."""
    count = arcs.line.max() + 1
    lengths, last = np.zeros(count, np.int64), np.zeros(count, np.int64)
    np.maximum.at(lengths, arcs.line, arcs.end)
    starts = [reader.steps.start.repeat(count, axis=0) for reader in readers]
    frontiers = {0: _Frontier(0, np.arange(count), np.zeros(count), starts)}
    made, best, parts, longest = count, [frontiers[0].best], [], (arcs.end - arcs.start).max()
    for end, ending in _equal_runs(arcs.end, 0):
        frontiers = {at: frontier for at, frontier in frontiers.items() if at >= end - longest}
        groups = _equal_runs(arcs.start[ending], ending.start)
        sources = [(frontiers[start], rows) for start, rows in groups if start in frontiers]
        if not sources:
            continue
        steps = _Extensions(arcs, candidate_log10, sources, count)
        for column, (reader, weight) in enumerate(zip(readers, weights, strict=True)):
            if pruning and column:
                steps.keep(_survivors(steps.line, steps.total, count, pruning, _WIDENING))
            steps.read(column, reader, weight)
        if pruning:
            steps.keep(_survivors(steps.line, steps.total, count, pruning, _WIDENING))
        if not len(steps.line):
            continue

        keys = np.zeros(len(steps.line), np.uint64)
        for reader, states in zip(readers, steps.states, strict=True):
            keys = keys * _MIXER + reader.steps.keys(states)
        keys[lengths[steps.line] == end] = 0
        frontier, edges = steps.merged(keys, made, pruning, all_edges)
        frontiers[end], made = frontier, made + len(frontier.line)
        last[frontier.line] = np.arange(frontier.first, made)
        best.append(frontier.best)
        parts.append(edges)
    edges = Edges(*map(np.concatenate, zip(*parts, strict=True)))
    return Trellis(arcs, edges, np.concatenate(best), last)


class _Extensions:
    """Each arc that ends at one position, after each hypothesis of its line at its start."""

    def __init__(
        self, arcs: Arcs, log10: Float64s, sources: list[tuple[_Frontier, slice]], lines: int
    ) -> None:
        self._arcs, self._lines = arcs, lines
        self._frontiers = [frontier for frontier, _ in sources]
        rows, chosen, before = [], [], 0
        for frontier, among in sources:
            bounds, line = frontier.line.searchsorted(np.arange(lines + 1)), arcs.line[among]
            counts = np.diff(bounds)[line]
            rows.append(runs(before + bounds[line], counts))
            chosen.append(np.arange(among.start, among.stop).repeat(counts))
            before += len(frontier.line)
        self._row, self._arc = np.concatenate(rows), np.concatenate(chosen)
        self.line = arcs.line[self._arc]
        self.total = np.concatenate([frontier.best for frontier in self._frontiers])[self._row]
        self.total += log10[arcs.candidate[self._arc]]
        self.states: list[States] = []
        self._scores: list[Float64s] = []

    def read(self, column: int, reader: CandidateReader, weight: float) -> None:
        states = np.concatenate([frontier.states[column] for frontier in self._frontiers])
        log10, states = reader.read(states.take(self._row, 0), self._arcs.candidate[self._arc])
        self.total += weight * log10
        self.states.append(states)
        self._scores.append(log10)

    def keep(self, rows: Int64s) -> None:
        self._row, self._arc = self._row[rows], self._arc[rows]
        self.line, self.total = self.line[rows], self.total[rows]
        self.states = [states.take(rows, 0) for states in self.states]
        self._scores = [scores[rows] for scores in self._scores]

    def merged(
        self, keys: Any, first: int, pruning: BeamLimits | None, all_edges: bool
    ) -> tuple[_Frontier, Edges]:
        """One hypothesis for each key in each line. They are numbered from `first`."""
        order = np.lexsort((-self.total, keys, self.line))
        line, keys = self.line[order], keys[order]
        is_best = np.append(True, (line[1:] != line[:-1]) | (keys[1:] != keys[:-1]))
        winners, group = order[is_best], is_best.cumsum() - 1
        is_kept = np.full(len(winners), pruning is None)
        if pruning:
            scores = self.total[winners]
            is_kept[_survivors(self.line[winners], scores, self._lines, pruning, 1)] = True
        winners, has_edge = winners[is_kept], is_kept[group] & (is_best | all_edges)
        rows, target = order[has_edge], first + (is_kept.cumsum() - 1)[group[has_edge]]
        numbers = np.concatenate([f.first + np.arange(len(f.line)) for f in self._frontiers])
        scores = np.array([each[rows] for each in self._scores]).reshape(-1, len(rows)).T
        edges = Edges(numbers[self._row[rows]], self._arc[rows], target, self.total[rows], scores)
        states = [states.take(winners, 0) for states in self.states]
        return _Frontier(first, self.line[winners], self.total[winners], states), edges


def _survivors(
    line: Int64s, total: Float64s, lines: int, pruning: BeamLimits, times: int
) -> Int64s:
    """The rows that are within the threshold, and within so many `times` the beam."""
    best = np.full(lines, -np.inf)
    np.maximum.at(best, line, total)
    rows = np.flatnonzero(total >= best[line] - pruning.threshold)
    counts, most = np.bincount(line[rows]), pruning.beam * times
    if counts.max(initial=0) <= most:
        return rows
    ranked = rows[np.lexsort((-total[rows], line[rows]))]
    return ranked[runs(counts.cumsum() - counts, np.minimum(counts, most))]


def _equal_runs(values: Int64s, offset: int) -> list[tuple[int, slice]]:
    """Each of the sorted values, with its rows."""
    firsts = np.flatnonzero(np.diff(values, prepend=-1)).tolist()
    ends = [*firsts[1:], len(values)]
    return [
        (values[first].item(), slice(offset + first, offset + end))
        for first, end in zip(firsts, ends, strict=True)
    ]
