"""Packing sequences that begin alike into rows, with each distinct prefix once.

`a b c` and `a b d` become the row `a b c d`, in which `d` has position 2 and sees only `a b`. So
the keys and values of a shared prefix are computed once, for all the sequences that go on from it.
"""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field

import numpy as np

from lm.pretrained.inputs.frame import Ids
from lm.runtime.kernels import Bools, Int64s


@dataclass
class Row:
    ids: list[int] = field(default_factory=list)
    paths: dict[Ids, list[int]] = field(default_factory=dict)
    """For each sequence, where its tokens are in the row."""

    @classmethod
    def of_one(cls, sequence: Ids) -> "Row":
        return cls(list(sequence), {sequence: list(range(len(sequence)))})

    def layout(self, width: int) -> tuple[Int64s, Bools]:
        """Each token's position, and which tokens each may attend to. Padding sees only itself."""
        positions, sees = np.zeros(width, np.int64), np.eye(width, dtype=bool)
        for path in self.paths.values():
            positions[path] = np.arange(len(path))
            sees[np.ix_(path, path)] |= np.tri(len(path), dtype=bool)
        return positions, sees


def shared_rows(sequences: Iterable[Ids], width: int) -> Iterator[Row]:
    """The sequences must be sorted, and none longer than `width`."""
    row, path = Row(), list[int]()
    previous: Ids = ()
    for sequence in sequences:
        pairs = enumerate(zip(sequence, previous, strict=False))
        shared = next((i for i, (a, b) in pairs if a != b), min(len(sequence), len(previous)))
        if len(row.ids) + len(sequence) - shared > width:
            yield row
            row, shared = Row(), 0
        path = [*path[:shared], *range(len(row.ids), len(row.ids) + len(sequence) - shared)]
        row.ids += sequence[shared:]
        row.paths[sequence], previous = path, sequence
    if row.ids:
        yield row
