"""Finding phrases in a text while it is spelt, a byte at a time (Aho and Corasick, 1975).

A pattern starts with a space, and ends with one unless it may end inside a word. Several spaces in
a row count as one.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from lm.asr.hotwords.phrases import POSSESSIVES, ends_unspaced
from lm.asr.prefix_tree import OFF_TREE, ROOT, PrefixTree, child, tree_of
from lm.runtime.kernels import Float64s, Int32s, Int64s, inlined, int64, kernel
from lm.text.spans import Spans

GAP, _APOSTROPHE, _LINE_FEED = b" '\n"


class Automaton(NamedTuple):
    """Each array has a value for each node of the tree."""

    tree: PrefixTree
    fallbacks: Int32s
    """The node of the longest suffix that is in the tree too."""
    earned: Float64s
    """The weights of the phrases that end here."""
    partial_bonus: Float64s
    """The part of a phrase's weight that a partial match gets, in proportion to its length."""
    start: int
    """The node before any text, as if after a space."""
    floor: float
    """During a partial match, an unfinished word is expected to score at least this."""
    ignored: int
    """A byte that is skipped at the start of a word, as an opening quotation mark is."""


@dataclass(frozen=True)
class Patterns:
    """All of an automaton that does not depend on the weights."""

    tree: PrefixTree
    ends: Int32s
    """Each pattern's last node."""
    phrases: Int64s
    """Each pattern's phrase."""
    lengths: Int64s
    """Each phrase's, in characters."""

    @classmethod
    def of_forms(cls, forms: Sequence[str]) -> "Patterns":
        """For folded texts. A listed `ada's` wins over the possessive of `ada`."""
        phrases: dict[str, int] = {}
        spaced = [pair for pair in enumerate(forms) if not ends_unspaced(pair[1])]
        for ending in *POSSESSIVES, "":
            phrases |= {f" {form}{ending} ": i for i, form in spaced}
        if len(spaced) < len(forms):
            phrases |= {f" {form}": i for i, form in enumerate(forms) if ends_unspaced(form)}
        return cls._of(phrases, forms)

    @classmethod
    def of_words(cls, words: Sequence[str]) -> "Patterns":
        """They match exactly, between spaces."""
        return cls._of({f" {word} ": i for i, word in enumerate(words)}, words)

    @classmethod
    def _of(cls, phrases: Mapping[str, int], texts: Sequence[str]) -> "Patterns":
        data = np.frombuffer(bytearray("\n".join([*phrases, ""]).encode()), np.uint8)
        ends = np.flatnonzero(data == _LINE_FEED)
        bounds = np.column_stack([np.append(0, ends + 1)[:-1], ends]).astype(np.int32)
        lengths = np.fromiter(map(len, texts), np.int64)
        return cls(*tree_of(Spans(data, bounds)), np.fromiter(phrases.values(), np.int64), lengths)

    def weighted(
        self, weights: Float64s, floor: float = -math.inf, ignored: int = _APOSTROPHE
    ) -> Automaton:
        """With a weight for each phrase."""
        size = len(self.tree.edges)
        earned, partial_bonus = np.zeros((2, size))
        earned[self.ends] = weights[self.phrases]
        partial_bonus[self.ends] = (weights / self.lengths)[self.phrases]
        fallbacks, start = np.zeros(size, np.int32), min(size - 1, 1)
        automaton = Automaton(self.tree, fallbacks, earned, partial_bonus, start, floor, ignored)
        _link(automaton)
        return automaton


@kernel
def _link(automaton: Automaton) -> None:
    """Complete an automaton that has only each pattern's weight in `earned`, and its weight for
    each character in `partial_bonus`.
    """
    tree, earned, partial_bonus = automaton.tree, automaton.earned, automaton.partial_bonus
    rates, weights = partial_bonus.copy(), earned.copy()  # The highest at or below each node.
    for node in range(len(earned) - 1, -1, -1):
        rate = most = 0.0
        for below in range(tree.firsts[node], tree.firsts[node + 1]):
            rate, most = max(rate, rates[below]), max(most, weights[below])
        partial_bonus[node] = min(rate * max(tree.characters[node] - 1, 0), most)
        rates[node], weights[node] = max(rate, rates[node]), max(most, weights[node])
    for node in range(1, len(earned)):
        for below in range(tree.firsts[node], tree.firsts[node + 1]):
            shorter = _step(automaton, int64(automaton.fallbacks[node]), int64(tree.edges[below]))
            automaton.fallbacks[below] = shorter
            earned[below] += earned[shorter]
            partial_bonus[below] = max(partial_bonus[below], partial_bonus[shorter])


@inlined
def _step(automaton: Automaton, node: int, byte: int) -> int:
    """The node of the longest suffix in the tree, after one more byte."""
    following = child(automaton.tree, node, byte)
    while following == OFF_TREE and node != ROOT:
        node = int64(automaton.fallbacks[node])
        following = child(automaton.tree, node, byte)
    return max(following, ROOT)


@inlined
def follow(automaton: Automaton, node: int, byte: int) -> tuple[int, float]:
    """The node after one more byte, and the weights of the phrases that it completes."""
    if automaton.tree.edges[node] == GAP and (byte == GAP or byte == automaton.ignored):
        return node, 0.0
    node = _step(automaton, node, byte)
    return node, automaton.earned[node]
