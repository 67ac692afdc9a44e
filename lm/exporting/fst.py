"""An n-gram model as Kaldi's G.fst, in OpenFst's binary form for a vector of tropical arcs.

Each n-gram below the top order is a state. A word's arc leads to the longest one that ends with it,
`</s>` is a final weight, and the backoff arc reads `#0` and writes nothing.
"""

import math
import struct
from bisect import bisect_left
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import kaldifst
import numpy as np

from lm.core.scores import LOG10_ZERO
from lm.exporting.source import LN10, Reader, Request
from lm.exporting.symbols import NO_LABEL, Symbols
from lm.ngram.trie.links import LinkedTable, link
from lm.runtime.kernels import Bools, Float32s, Float64s
from lm.text.vocabulary import BOS, EOS

_MAGIC, _VERSION = 0x7EB2FDD6, 2
_PROPERTIES = 0x10000003  # Expanded, mutable, and sorted by input label.
_ARC = np.dtype([("input", "<i4"), ("output", "<i4"), ("cost", "<f4"), ("target", "<i4")])


class _Automaton(NamedTuple):
    """State 0 is the start."""

    finals: Float32s
    sources: Any
    """Each arc's state."""
    arcs: Any


def write(request: Request) -> Reader:
    symbols = (
        Symbols.read(request.symbols, request.source)
        if request.symbols
        else Symbols.made(request.source)
    )
    if not request.symbols:
        symbols.save(request.draft.with_suffix(f".{request.source.unit}s.txt"))
    _write_binary(request.draft, _automaton(link(request.source.inner.table), symbols))
    written = kaldifst.StdVectorFst.read(str(request.draft))

    def read(sentence: list[int]) -> list[float] | None:
        labels = symbols.labels[request.source.own_ids[sentence]].tolist()
        return None if NO_LABEL in labels else [-_cost(written, labels, symbols.backoff)]

    return read


def _automaton(linked: LinkedTable, symbols: Symbols) -> _Automaton:
    table, usable = linked.table, list(_usable(linked, symbols))
    sources, arcs, ends = [], [], []

    def add(states: Any, inputs: Any, outputs: Any, costs: Any, targets: Any) -> None:
        sources.append(states)
        arcs.append(np.rec.fromarrays(np.broadcast_arrays(inputs, outputs, costs, targets), _ARC))

    states, count = np.zeros(1, np.int64), 1  # By row of the level below. First, the empty context.
    for n, level in enumerate(table.levels):
        contexts, costs = level.spread(states), _costs(table.log10_probs[n])
        states = states[linked.suffixes[n]]
        if n + 1 < table.order:
            rows = np.flatnonzero(usable[n] & (level.words != EOS))
            new = count + np.arange(len(rows))
            add(new, symbols.backoff, 0, _costs(table.log10_backoffs[n][rows]), states[rows])
            states[rows], count = new, count + len(rows)
        if n == 0:
            start = int(states[BOS])
        is_end = usable[n] & (level.words == EOS)
        rows = np.flatnonzero(usable[n] & (level.words != BOS) & ~is_end)
        labels = symbols.labels[level.words[rows]]
        add(contexts[rows], labels, labels, costs[rows], states[rows])
        ends.append((contexts[is_end], costs[is_end]))

    numbers, finals = np.arange(count), np.full(count, np.inf, np.float32)
    numbers[[0, start]] = start, 0
    for contexts, costs in ends:
        finals[numbers[contexts]] = costs
    joined = np.concatenate(arcs)
    joined["target"] = numbers[joined["target"]]
    return _Automaton(finals, numbers[np.concatenate(sources)], joined)


def _usable(linked: LinkedTable, symbols: Symbols) -> Iterator[Bools]:
    """By level, the n-grams whose words have labels, and whose markers are in their places."""
    has_label, may_go_on = symbols.labels != NO_LABEL, np.ones(1, bool)
    for n, level in enumerate(linked.table.levels):
        has_label[[BOS, EOS]] = n == 0, True
        yield (usable := level.spread(may_go_on) & has_label[level.words])
        may_go_on = usable & (level.words != EOS)


def _costs(log10: Float32s) -> Float64s:
    return -LN10 * log10.clip(LOG10_ZERO).astype(float)


def _write_binary(path: Path, automaton: _Automaton) -> None:
    """After the header, a state has its final weight, its number of arcs in 64 bits, and those."""
    finals, sources, arcs = automaton
    order = (sources << 32 | arcs["input"]).argsort()
    counts = np.bincount(sources, minlength=len(finals))
    heads = 3 * np.arange(len(finals)) + 4 * (counts.cumsum() - counts)
    body = np.zeros(3 * len(finals) + 4 * len(arcs), "<i4")
    is_arc = np.ones(len(body), bool)
    is_arc[heads[:, None] + np.arange(3)] = False
    body[heads], body[heads + 1] = finals.view(np.int32), counts
    body[is_arc] = np.asarray(arcs[order]).view("<i4")
    kinds = b"".join(struct.pack("<i", len(name)) + name for name in (b"vector", b"standard"))
    sizes = struct.pack("<iiQqqq", _VERSION, 0, _PROPERTIES, 0, len(finals), len(arcs))
    with path.open("wb") as file:
        file.writelines([struct.pack("<i", _MAGIC), kinds, sizes, body.data])


def _cost(fst: Any, labels: list[int], backoff: int) -> float:
    """Of the path that backs off only where it must."""
    state, total = fst.start, 0.0
    for label in *labels, None:
        while not (step := _arc(fst, state, label) if label else _final(fst, state)):
            if not (step := _arc(fst, state, backoff)):
                return math.inf
            total, state = total + step[0], step[1]
        total, state = total + step[0], step[1]
    return total


def _final(fst: Any, state: int) -> tuple[float, int] | None:
    return (cost, state) if (cost := fst.final(state).value) < math.inf else None


def _arc(fst: Any, state: int, label: int) -> tuple[float, int] | None:
    """Its cost and its target."""
    arcs = kaldifst.ArcIterator(fst, state)

    def arc_at(place: int) -> Any:
        arcs.seek(place)
        return arcs.value

    places = range(fst.num_arcs(state))
    place = bisect_left(places, label, key=lambda place: arc_at(place).ilabel)
    if place not in places or (arc := arc_at(place)).ilabel != label:
        return None
    return arc.weight.value, arc.nextstate
