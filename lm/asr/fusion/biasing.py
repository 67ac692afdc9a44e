"""Hotwords in a search over a tokenizer's tokens.

A network repeats a word readily, and would go on repeating one that earns a bonus. So a hotword
earns its bonus only once in a text. A negative weight counts every time.
"""

import re
from collections.abc import Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from lm.asr.hotwords.automaton import Automaton, Patterns, follow
from lm.asr.hotwords.bonuses import AutomaticBonus
from lm.asr.hotwords.entries import Hotwords
from lm.asr.hotwords.phrases import Phrases, fold_piece
from lm.asr.hotwords.respelling import Respeller
from lm.asr.prefix_tree import OFF_TREE
from lm.runtime.kernels import Bytes, Float64s, Int32s, Int64s, inlined, int64, kernel
from lm.text.han_scripts import SIMPLIFIED, in_script

_HAN_START = re.compile("[\udce3-\udce9]")  # The first byte of a character that spans tokens.


class FoldedTokens(NamedTuple):
    """Token `i` is `data[starts[i]:starts[i + 1]]`, as the hotwords' automaton reads it."""

    data: Bytes
    starts: Int32s

    @classmethod
    def of(cls, tokens: Sequence[bytes], end: int | Sequence[int]) -> "FoldedTokens":
        """An `end` token ends the last word. Chinese is matched in simplified characters."""
        folded = list(map(_folded, tokens))
        for token in np.atleast_1d(end):
            folded[token] = b" "
        starts = np.cumsum([0, *map(len, folded)], dtype=np.int32)
        return cls(np.frombuffer(bytearray(b"".join(folded)), np.uint8), starts)


def _folded(token: bytes) -> bytes:
    if token.removeprefix(b" ").isalpha():
        return token.lower()
    parts = re.split("([\udc80-\udcff]+)", token.decode(errors="surrogateescape"))
    parts[::2] = [fold_piece(in_script(part, SIMPLIFIED)) for part in parts[::2]]
    return _HAN_START.sub(r" \g<0>", "".join(parts)).encode(errors="surrogateescape")


class TokenBiasing:
    """One list. `script` is that in which a Chinese transcript will be written."""

    def __init__(self, hotwords: Hotwords, respell: bool, script: str | None) -> None:
        self._hotwords, self._respell, self._script = hotwords, respell, script
        self._phrases = phrases = self._in_script(SIMPLIFIED)
        forms = list(phrases.forms)
        weights = np.array([hotword.weight for hotword in phrases.forms.values()], float)
        automatic = AutomaticBonus(None)(forms, phrases.size)
        self._given, self._automatic = np.nan_to_num(weights), automatic * np.isnan(weights)
        self._rows = {form: row for row, form in enumerate(forms)}
        self._patterns = Patterns.of_forms(forms)
        self._automata: dict[float, Automaton] = {}

    def _in_script(self, script: str | None) -> Phrases:
        phrases = Phrases(self._hotwords, bool, None)
        phrases.forms = {in_script(form, script): word for form, word in phrases.forms.items()}
        return phrases

    def automaton(self, scale: float) -> Automaton:
        if scale not in self._automata:
            self._automata = {scale: self._patterns.weighted(self._given + scale * self._automatic)}
        return self._automata[scale]

    def bonuses(self, text: str) -> tuple[float, float]:
        """Of a finished text: the sum of its hotwords' own weights, and of their automatic ones."""
        rows = [self._rows[form] for _, _, form in self._phrases.find(in_script(text, SIMPLIFIED))]
        rows = [row for i, row in enumerate(rows) if self._given[row] < 0 or row not in rows[:i]]
        return float(self._given[rows].sum()), float(self._automatic[rows].sum())

    @cached_property
    def respeller(self) -> Respeller:
        return Respeller(self._in_script(self._script), self._respell)


class Match(NamedTuple):
    """Where a text stands with the hotwords."""

    node: int = 0
    earned: float = 0.0
    bonus: float = 0.0
    """With a part of the bonus of a partial match, which is taken back if the match fails."""
    spent: tuple[int, ...] = ()
    """The node just before the end of each hotword that has earned its bonus."""


class NextMatches(NamedTuple):
    """After each of some tokens. The arrays have a row for each of the matches `before`."""

    before: Sequence[Match]
    nodes: Int64s
    earned: Float64s
    bonuses: Float64s
    spent: Int64s
    """`OFF_TREE` where the token ends no hotword."""

    def at(self, row: int, column: int) -> Match:
        node, spent = self.nodes.item(row, column), self.spent.item(row, column)
        earned, bonus = self.earned.item(row, column), self.bonuses.item(row, column)
        return Match(node, earned, bonus, self.before[row].spent + (spent,) * (spent != OFF_TREE))


class Matcher(NamedTuple):
    automaton: Automaton
    folded: FoldedTokens

    @property
    def start(self) -> Match:
        return Match(self.automaton.start)

    def followed(self, before: Sequence[Match], tokens: Int64s) -> NextMatches:
        """Each match by each token of its row."""
        spent = np.full((len(before), max(len(m.spent) for m in before)), OFF_TREE, np.int64)
        nodes, earned = np.empty(tokens.shape, np.int64), np.empty(tokens.shape)
        for row, match in enumerate(before):
            nodes[row], earned[row] = match.node, match.earned
            spent[row, : len(match.spent)] = match.spent
        after = nodes, earned, np.empty(tokens.shape), np.full(tokens.shape, OFF_TREE, np.int64)
        _follow_tokens(self.automaton, self.folded, np.ascontiguousarray(tokens), spent, *after)
        return NextMatches(before, *after)


@kernel
def _follow_tokens(
    automaton: Automaton,
    folded: FoldedTokens,
    tokens: Int64s,
    spent: Int64s,
    nodes: Int64s,
    earned: Float64s,
    bonuses: Float64s,
    newly_spent: Int64s,
) -> None:
    """Advance `nodes` and `earned`, and fill in the arrays after them."""
    for row in range(len(tokens)):
        for column in range(tokens.shape[1]):
            node, token = int64(nodes[row, column]), tokens[row, column]
            if token + 1 < len(folded.starts):  # A network may have more outputs than tokens.
                for at in range(folded.starts[token], folded.starts[token + 1]):
                    previous = node
                    node, weight = follow(automaton, node, int64(folded.data[at]))
                    if weight < 0:
                        earned[row, column] += weight
                    elif weight > 0 and not _is_in(previous, spent, row):
                        earned[row, column] += weight
                        newly_spent[row, column] = previous
            nodes[row, column], bonuses[row, column] = node, earned[row, column]
            if not _is_in(node, spent, row):
                bonuses[row, column] += automaton.partial_bonus[node]


@inlined
def _is_in(node: int, table: Int64s, row: int) -> bool:
    """Whether that row of the table has the node."""
    is_found = False
    for column in range(table.shape[1]):
        is_found |= table[row, column] == node
    return is_found
