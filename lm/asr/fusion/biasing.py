"""Hotwords in a search over a tokenizer's tokens."""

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
from lm.runtime.kernels import Bytes, Float64s, Int32s, Int64s, int64, kernel
from lm.text.han_scripts import SIMPLIFIED, in_script

_HAN_START = re.compile("[\udce3-\udce9]")  # The first byte of a character that spans tokens.
_BONUS_FACTOR = 1.0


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
        automatic = _BONUS_FACTOR * AutomaticBonus(None)(forms, phrases.size)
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
        return float(self._given[rows].sum()), float(self._automatic[rows].sum())

    @cached_property
    def respeller(self) -> Respeller:
        return Respeller(self._in_script(self._script), self._respell)


def followed(
    automaton: Automaton, folded: FoldedTokens, nodes: Int64s, tokens: Int64s
) -> tuple[Int64s, Float64s]:
    """For a row of tokens after each node: the next nodes, and what the score gains. A partial
    match gets a part of its bonus, which is taken back if the match fails.
    """
    following, gains = np.empty(tokens.shape, np.int64), np.empty(tokens.shape)
    _follow_tokens(automaton, folded, nodes, np.ascontiguousarray(tokens), following, gains)
    return following, gains


@kernel
def _follow_tokens(
    automaton: Automaton,
    folded: FoldedTokens,
    nodes: Int64s,
    tokens: Int64s,
    following: Int64s,
    gains: Float64s,
) -> None:
    """Fill in `following` and `gains`."""
    for row in range(len(nodes)):
        for column in range(tokens.shape[1]):
            node, token = int64(nodes[row]), tokens[row, column]
            gain = -automaton.partial_bonus[node]
            if token + 1 < len(folded.starts):  # A network may have more outputs than tokens.
                for at in range(folded.starts[token], folded.starts[token + 1]):
                    node, earned = follow(automaton, node, int64(folded.data[at]))
                    gain += earned
            following[row, column], gains[row, column] = node, gain + automaton.partial_bonus[node]
