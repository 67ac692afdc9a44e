"""What is read from a finished search: the best paths, and the posteriors of the arcs."""

import heapq
import math
from collections.abc import Iterator
from itertools import count, pairwise
from typing import Any

import numpy as np

from lm.lattice.search import Trellis
from lm.runtime.kernels import Float64s


def best_arcs(trellis: Trellis) -> list[list[int]]:
    """The arcs of each line's best path."""
    edges, lines = trellis.edges, len(trellis.last)
    paths: list[list[int]] = [[] for _ in range(lines)]
    going, at = np.arange(lines), trellis.last
    while len(going):
        best = edges.target.searchsorted(at)
        for line, arc in zip(going.tolist(), edges.arc[best].tolist(), strict=True):
            paths[line].append(arc)
        has_more = edges.source[best] >= lines
        going, at = going[has_more], edges.source[best][has_more]
    return [path[::-1] for path in paths]


def ranked_paths(trellis: Trellis, line: int) -> Iterator[tuple[float, list[int]]]:
    """The score and the edges of each of the line's paths, best first.

    This is A* from the end. Its estimate is exact: the score of the best path from the start.
    """
    edges, ticks = trellis.edges, count()
    last = trellis.last[line].item()
    queue: list[Any] = [(-trellis.best[last].item(), 0, edges.target.searchsorted(last), None)]
    while queue:
        cost, _, edge, later = heapq.heappop(queue)
        while True:
            rival = edge + 1
            if rival < len(edges.target) and edges.target[rival] == edges.target[edge]:
                loss = (edges.total[edge] - edges.total[rival]).item()
                heapq.heappush(queue, (cost + loss, next(ticks), rival, later))
            later = edge, later
            if edges.source[edge] == line:
                break
            edge = edges.target.searchsorted(edges.source[edge])
        path = []
        while later:
            edge, later = later
            path.append(edge)
        yield -cost, path


def posteriors(trellis: Trellis) -> Float64s:
    """For each arc, the share of its line's probability that is on the paths through it."""
    edges, arcs = trellis.edges, trellis.arcs
    ln = (edges.total - trellis.best[edges.source]) * math.log(10)
    forward, backward = np.full((2, len(trellis.best)), -np.inf)
    forward[: len(trellis.last)] = backward[trellis.last] = 0
    bounds = np.flatnonzero(np.diff(arcs.end[edges.arc], prepend=-1, append=-1))
    positions = [slice(first, end) for first, end in pairwise(bounds)]
    for at in positions:
        np.logaddexp.at(forward, edges.target[at], forward[edges.source[at]] + ln[at])
    for at in reversed(positions):
        np.logaddexp.at(backward, edges.source[at], backward[edges.target[at]] + ln[at])
    whole = forward[trellis.last][arcs.line[edges.arc]]
    shares = np.exp(forward[edges.source] + ln + backward[edges.target] - whole)
    return np.asarray(np.bincount(edges.arc, shares, len(arcs.line)), float)
