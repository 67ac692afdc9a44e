"""Backoff weights, for estimation, pruning and merging alike.

    weight(h) = (1 − Σ P(w | h)) / (1 − Σ P(w | h'))      over the words w listed after h

That is, what h has left, divided by what the shorter context h' gives the same unlisted words.
"""

from dataclasses import dataclass

import numpy as np

from lm.kernels import Bools, Float32s, Float64s, Int32s
from lm.ngram.table import LOG10_UNLISTED_UNK, BackoffTable
from lm.ngram.trie import Level
from lm.text.vocabulary import UNK, Vocabulary


@dataclass(frozen=True)
class Rules:
    """The ways in which `lm srilm` follows SRILM where our own commands do better."""

    negligible: float
    """A probability mass below this counts as none."""
    srilm: bool
    """Round to float32 before summing, allow zeros, and let suffixes go unlisted."""


OURS = Rules(negligible=1e-10, srilm=False)
SRILMS = Rules(negligible=3e-6, srilm=True)


class TableBuilder:
    """Takes the probabilities of one order after another, on a trie that has every suffix."""

    def __init__(self, vocabulary: Vocabulary, rules: Rules) -> None:
        self._vocabulary, self._rules = vocabulary, rules
        self._levels: list[Level] = []
        self._suffixes: dict[int, Int32s] = {}
        self._listed: list[Bools] = []
        self._log10_probs: list[Float32s] = []
        self._log10_weights: list[Float32s] = []
        self._probs: Float64s | None = None  # Of every row of the last order, listed or not.

    def lower(self, suffixes: Int32s) -> Float64s:
        """P(w | h') for each row of the next order. Below the unigrams it is uniform."""
        if self._probs is None:
            return self._vocabulary.predictable / self._vocabulary.predictable.sum()
        return self._probs.take(suffixes)

    def add(
        self, level: Level, suffixes: Int32s, probs: Float64s, listed: Bools, *, zeros: bool = False
    ) -> None:
        """Add an order whose unlisted rows back off. `zeros` lets a context leave nothing."""
        negligible, lower = self._rules.negligible, self.lower(suffixes)
        probs = np.where(listed, self._rounded(probs), 0)
        mass = level.sum_by_context(probs)
        left, room = 1 - mass, 1 - level.sum_by_context(lower * listed)

        # No word remains to take what is left. Among unigrams, one word's room is just 1 / V.
        full = room < (negligible if self._levels else lower.max() / 2)
        if not self._levels and full[0] and left[0] > 0:
            probs += left * lower
        elif (uneven := (full | (left < 0)) & (abs(left) >= negligible) & (mass > 0)).any():
            probs /= level.spread(np.where(uneven, mass, 1))
        least = 0 if zeros or self._rules.srilm else negligible
        weights = np.where(left < negligible, least, left) / np.where(full, 1, room)
        weights = self._rounded(np.where(full, 1, weights))

        probs = self._rounded(np.where(listed, probs, level.spread(weights) * lower))
        self.add_with_weights(level, suffixes, probs, listed, weights)

    def add_existing(self, level: Level, suffixes: Int32s, probs: Float64s, listed: Bools) -> None:
        """Add an order taken from finished models, whose unigrams may not sum to one.

        We rescale them. SRILM hands the missing mass to the words that have none.
        """
        if not self._levels:
            probs, listed = (
                (probs, probs > 0) if self._rules.srilm else (probs / probs.sum(), listed)
            )
        self.add(level, suffixes, probs, listed)

    def add_with_weights(
        self, level: Level, suffixes: Int32s, probs: Float64s, listed: Bools, weights: Float64s
    ) -> None:
        """Add an order whose weights are known, with a probability for every row."""
        if self._listed and not self._listed[-1].all():  # Otherwise `finish` will not need them.
            self._suffixes[len(self._levels)] = suffixes
        self._levels.append(level)
        self._listed.append(listed)
        self._probs, log10 = probs, _log10(probs)
        self._log10_probs.append(np.minimum(log10, 0, out=log10))
        self._log10_weights.append(_log10(weights))

    def finish(self) -> BackoffTable:
        """Drop the rows that are not listed and not needed."""
        self._probs = None
        if self._vocabulary.closed:
            self._log10_probs[0][UNK] = LOG10_UNLISTED_UNK
        table = BackoffTable(self._levels, self._log10_probs, self._log10_weights[1:])
        kept = self._needed_rows()
        return table if all(mask.all() for mask in kept) else table.select(kept)

    def _needed_rows(self) -> list[Bools]:
        """The listed rows, every unigram, and the context and the suffix of each.

        Backing off gives a suffix the same probability, but where suffixes are missing,
        PocketSphinx returns wrong scores and KenLM can run out of room.
        """
        kept = [np.ones(len(self._levels[0]), bool), *self._listed[1:]]
        for n in reversed(range(1, len(kept) - 1)):
            if not kept[n].all():
                kept[n] = kept[n] | self._levels[n + 1].any_by_context(kept[n + 1])
                if not self._rules.srilm:
                    kept[n][self._suffixes[n + 1][kept[n + 1]]] = True
        return kept

    def _rounded(self, probs: Float64s) -> Float64s:
        return 10 ** _log10(probs).astype(float) if self._rules.srilm else probs


def _log10(probs: Float64s) -> Float32s:
    with np.errstate(divide="ignore"):
        log10: Float32s = np.log10(probs, out=np.empty(len(probs), np.float32), casting="same_kind")
    return log10
