"""How often a backoff model uses each of its n-grams, in the text that it would itself generate.

A history is *at* the longest context that is listed for it. From there it backs off until the next
word is listed. These counts are all that is needed to fit a smaller model to this one.
"""

from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lm.ngram.estimation.backoff_weights import select, without_unlisted
from lm.ngram.trie import windows
from lm.ngram.trie.backoff_table import BackoffTable
from lm.ngram.trie.levels import Level, Part
from lm.ngram.trie.links import LinkedTable, find_suffixes
from lm.ngram.trie.rows import Rows
from lm.runtime import spill
from lm.runtime.kernels import Bools, Float64s
from lm.runtime.workspace import Workspace
from lm.text.vocabulary import BOS, EOS

_LEAST_SHARE = 1e-20  # Of the histories, at a context that the model never reaches.
_SETTLED, _USUAL_STEPS, _MOST_STEPS = 0.003, 15, 60


@dataclass(frozen=True)
class ExpectedCounts:
    """Each list has an array for each level. Counts are shares of all the words."""

    levels: list[Level]
    suffixes: list[Rows]
    uses: list[Float64s]
    """By row: how often it gives a word its probability."""
    histories: list[Float64s]
    """By context of the level: how often a history is at it."""
    probs: list[Any]
    """By row: P(w | h)."""
    space: Workspace

    @classmethod
    def of(cls, linked: LinkedTable, predictable: Bools, space: Workspace) -> "ExpectedCounts":
        """Let the model generate one word after another, until the shares of the words settle.

        They may swing for ever, as when all sentences are equally long. Then the counts of the
        later steps are added up.
        """
        table, levels = linked.table, linked.table.levels
        plain = partial(windows.combine, space, np.float32, _plain)
        probs, backoffs = [*map(plain, table.log10_probs)], [*map(plain, table.log10_backoffs)]
        probs[0] = spill.read(probs[0]) * predictable
        histories = [np.ones(1), *(space.zeros(len(level), float) for level in levels[:-1])]
        words, sums = np.zeros(len(predictable)), list[Float64s]()
        for step in range(-len(levels), _MOST_STEPS):
            uses = _uses(linked, probs, backoffs, histories, space)
            before, words = words, np.zeros(len(words))
            for level, used in zip(levels, uses, strict=True):
                words += spill.read(windows.add_links(level.words, used, len(words), space))
            words /= (total := words.sum())
            if step >= 0 and np.abs(words - before).sum() < _SETTLED:
                return cls(levels, linked.suffixes, uses, histories, probs, space)
            if step >= _USUAL_STEPS:
                latest = [*uses, *histories]
                sums = [*map(partial(windows.add, space=space), sums, latest)] or latest
            histories = _next_histories(linked, uses, total, words[EOS], space)
        return cls(levels, linked.suffixes, sums[: len(levels)], sums[len(levels) :], probs, space)

    @property
    def size(self) -> int:
        """How many n-grams there are above the unigrams."""
        return sum(map(len, self.levels[1:]))

    def plus_suffixes(self, below: Float64s, n: int, values: Float64s) -> Float64s:
        """`below`, with the value of each row of level `n` added to its suffix's."""
        added = windows.add_links(self.suffixes[n], values, len(below), self.space)
        return windows.add(below, added, self.space)

    def keeping(self, kept: list[Bools]) -> "ExpectedCounts":
        """`kept` marks rows from the bigrams up. The counts of the others go to their suffixes."""
        space, uses, histories = self.space, self.uses[:], self.histories[:]
        marks: list[Any] = [None, *kept]
        lost = partial(windows.combine, space, float, lambda counts, stays: counts * ~stays)
        for n in reversed(range(1, len(self.levels))):
            uses[n - 1] = self.plus_suffixes(uses[n - 1], n, lost(uses[n], marks[n]))
            if n + 1 < len(histories):
                histories[n] = self.plus_suffixes(histories[n], n, lost(histories[n + 1], marks[n]))
        dropped = [None, *(windows.combine(space, bool, np.logical_not, each) for each in kept)]
        table = BackoffTable(self.levels[:], self.probs[:], histories[1:])  # type: ignore[arg-type]
        without_unlisted(table, dropped, [None] * table.order, space)
        uses = list(map(partial(select, space=space), uses, marks))
        histories[1:] = table.log10_backoffs  # type: ignore[assignment]
        suffixes = find_suffixes(table.levels, space)
        return ExpectedCounts(table.levels, suffixes, uses, histories, table.log10_probs, space)


def _plain(log10: NDArray[Any]) -> NDArray[Any]:
    return 10 ** np.minimum(log10, 30)


def _uses(
    linked: LinkedTable,
    probs: list[Any],
    backoffs: list[Any],
    histories: list[Float64s],
    space: Workspace,
) -> list[Float64s]:
    """uses(h w) = P(w | h) · (what reaches h − what reaches it from the contexts that list w)

    What reaches h is its own histories, and what reaches each longer context times that one's
    backoff weight.
    """
    levels, uses, passed = linked.table.levels, list[Float64s](), np.empty(0)
    for n, level in reversed(list(enumerate(levels))):
        reaching, blocked = histories[n], None
        if uses:
            arriving = windows.add_links(linked.suffixes[n], passed, level.context_count, space)
            reaching = windows.add(reaching, arriving, space)
            blocked = windows.add_spread(levels[n + 1], linked.suffixes[n + 1], passed, space)
        used = partial(_used, probs[n], histories[n], reaching, blocked)
        uses.insert(0, windows.by_parts(level, float, used, space))
        if n:
            passed = windows.combine(space, float, np.multiply, reaching, backoffs[n - 1])
    return uses


def _used(
    probs: Any, histories: Float64s, reaching: Float64s, blocked: Float64s | None, part: Part
) -> Float64s:
    return exposure(part, histories, reaching, blocked) * spill.read(probs, part.rows)


def exposure(
    part: Part, histories: Float64s, reaching: Float64s, blocked: Float64s | None
) -> Float64s:
    """For each row, how much reaches its context and may go on with its word."""
    least = part.spread(np.maximum(spill.read(histories, part.parents), _LEAST_SHARE))
    if blocked is None:
        return least
    exposed = part.spread(spill.read(reaching, part.parents)) - spill.read(blocked, part.rows)
    return np.maximum(exposed, least)


def _next_histories(
    linked: LinkedTable, uses: list[Float64s], total: float, ended: float, space: Workspace
) -> list[Float64s]:
    """A history is now at the n-gram that was used, or at its suffix if that is of the top order.
    After `</s>` it is at `<s>`.
    """
    levels, arrived = linked.table.levels, uses[:-1]
    from_top = windows.add_links(linked.suffixes[-1], uses[-1], len(arrived[-1]), space)
    arrived[-1] = windows.add(arrived[-1], from_top, space)
    going_on = partial(windows.combine, space, float, lambda n, words: n * (words != EOS) / total)
    histories = list(map(going_on, arrived, (level.words for level in levels)))
    spill.write(histories[0], BOS, np.array([ended]))
    return [np.zeros(1), *histories]
