"""What the search chooses from: candidates, and the positions of a line at which they stand."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from lm.runtime.kernels import Float64s, Int64s


class CandidateText(NamedTuple):
    shown: str
    """As it is written in the result."""
    words: str
    """As the models read it: words with spaces between them. `</s>` ends a sentence."""
    log10: float = 0.0
    """Its own score, which is added to those of the models."""


class CandidateTable:
    """The candidates of all lines. A model looks up each one's words only once."""

    def __init__(self, end: str = "</s>") -> None:
        self.texts: list[CandidateText] = []
        self._log10 = np.empty(0)
        self.end = self.add([CandidateText("", end)])

    def add(self, texts: Iterable[CandidateText]) -> range:
        """Returns their ids."""
        first = len(self.texts)
        self.texts += texts
        return range(first, len(self.texts))

    @property
    def log10(self) -> Float64s:
        if added := self.texts[len(self._log10) :]:
            self._log10 = np.append(self._log10, [text.log10 for text in added])
        return self._log10


@dataclass
class Lattice:
    """The candidates of one line."""

    spaces: list[str]
    """For each position, what is written before a candidate that starts there."""
    groups: list[tuple[int, int, range]] = field(default_factory=list)
    """A start, an end, and the ids of the candidates that cover the positions between them."""

    def __len__(self) -> int:
        return len(self.spaces)

    def add(self, start: int, end: int, ids: range) -> None:
        if ids:
            self.groups.append((start, end, ids))


class Arcs(NamedTuple):
    """The candidates of several lattices, sorted by their ends, then their starts and their lines.

    Each line has one more position, for the end of its sentence.
    """

    line: Int64s
    start: Int64s
    end: Int64s
    candidate: Int64s

    @classmethod
    def of(cls, lattices: Sequence[Lattice], table: CandidateTable) -> "Arcs":
        groups = [
            (line, start, end, ids.start, len(ids))
            for line, lattice in enumerate(lattices)
            for start, end, ids in [*lattice.groups, (len(lattice), len(lattice) + 1, table.end)]
        ]
        columns = np.array(groups, np.int64).T
        line, start, end, first, count = columns[:, np.lexsort(columns[:3])]
        return cls(line.repeat(count), start.repeat(count), end.repeat(count), runs(first, count))


def runs(firsts: Int64s, counts: Int64s) -> Int64s:
    """The firsts 5 and 1, with the counts 2 and 3, give 5, 6, 1, 2, 3."""
    return np.arange(counts.sum()) + (firsts - counts.cumsum() + counts).repeat(counts)
