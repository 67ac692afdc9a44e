"""What goes into a binary file, whichever its structure."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from lm.core.scores import LOG10_ZERO
from lm.ngram.trie import windows
from lm.ngram.trie.links import LinkedTable
from lm.runtime import spill
from lm.runtime.kernels import Float32s, Int32s
from lm.runtime.workspace import Workspace
from lm.text.spans import Spans


@dataclass(frozen=True)
class Contents:
    """KenLM finds an n-gram through its suffixes, so the table lists them all."""

    linked: LinkedTable
    words: Spans
    """By the table's id, with `<unk>` first."""
    listed: Int32s
    """The words that the file has besides `<unk>`, in the order of a probing file's ids."""
    has_unk: bool
    space: Workspace

    @property
    def counts(self) -> list[int]:
        return [len(self.listed) + 1, *map(len, self.linked.table.levels[1:])]

    def probs(self, n: int, rows: slice) -> Float32s:
        return _finite(spill.read(self.linked.table.log10_probs[n], rows))

    def backoffs(self, n: int, rows: slice) -> Float32s:
        """Zero's sign is a flag: −0.0 says that no longer n-gram starts with this one."""
        table = self.linked.table
        backoffs = _finite(spill.read(table.log10_backoffs[n], rows))
        starts = spill.read(table.levels[n + 1].starts, slice(rows.start, rows.stop + 1))
        backoffs += np.float32(0)
        is_last = (backoffs == 0) & (starts[1:] == starts[:-1])
        is_last[:1] &= bool(n or rows.start or self.has_unk)
        backoffs.view(np.uint32)[:] |= is_last.astype(np.uint32) << 31
        return backoffs

    def first_words(self, in_order: Int32s) -> Iterator[Int32s]:
        """For each order, the file's id of each n-gram's first word. `in_order` is the table's id
        for each of the file's.
        """
        firsts = np.zeros(len(self.words), np.int32)
        firsts[in_order] = np.arange(len(in_order))
        yield firsts
        for level in self.linked.table.levels[1:]:
            yield (firsts := windows.spread(level, firsts, self.space))

    def strings(self, in_order: Int32s) -> bytes:
        return self.words.take(in_order).joined().tobytes().replace(b"\n", b"\0")


def _finite(values: Float32s) -> Float32s:
    """A copy, with log zero as ARPA spells it."""
    return np.where(values == -np.inf, np.float32(LOG10_ZERO), values)
