"""Smoothing methods: the probability that a seen n-gram keeps. The rest goes to shorter contexts.

For an n-gram `h w`: c is its count, T the total count after h, t the number of distinct words
after h, and V the size of the vocabulary.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from lm.ngram.estimation.discounts import Parameters, one_discount, three_discounts
from lm.ngram.trie.levels import Level
from lm.runtime.kernels import Float64s, Integers


@dataclass(frozen=True)
class Seen:
    """The n-grams of one order. Every array has a value for each."""

    level: Level
    c: Integers
    V: int
    extra: int = 0
    """Added to T, to leave something for unseen words."""

    @property
    def T(self) -> Float64s:
        return self.level.spread(np.maximum(self.level.sum_by_context(self.c), 1) + self.extra)

    @property
    def t(self) -> Float64s:
        return self.level.spread(self.level.sum_by_context(self.c > 0))


def maximum_likelihood(seen: Seen, _: Parameters) -> Float64s:
    return seen.c / seen.T


def additive(seen: Seen, parameters: Parameters) -> Float64s:
    (add,) = parameters
    return (seen.c > 0) * (seen.c + add) / (seen.T + add * seen.V)


def witten_bell(seen: Seen, _: Parameters) -> Float64s:
    return seen.c / (seen.T + seen.t)


def absolute(seen: Seen, discounts: Parameters) -> Float64s:
    """(c − D) / T, with the discounts for c = 1, 2, ...; the last serves all higher counts."""
    kept = seen.c - np.array([0.0, *discounts]).take(seen.c, mode="clip")
    kept /= seen.T
    return np.maximum(kept, 0, out=kept)


def good_turing(seen: Seen, ratios: Parameters) -> Float64s:
    """d · c / T, with the ratios d for c = 1, 2, ...; higher counts are trusted as they are."""
    return np.array([1.0, *ratios, 1.0]).take(seen.c, mode="clip") * seen.c / seen.T


def jelinek_mercer(seen: Seen, parameters: Parameters) -> Float64s:
    (share,) = parameters
    return share * seen.c / seen.T


INTERPOLATED, BACKOFF = True, False


class Method(NamedTuple):
    keep: Callable[[Seen, Parameters], Float64s]
    forms: tuple[bool, ...]
    """The default comes first."""
    option: str | None = None
    """The one setting that belongs to this method."""
    estimate: Callable[[Sequence[int]], Parameters | None] | None = None
    fallback: Parameters = ()
    """The discounts to use when `estimate` fails."""
    continuation_counts: bool = False


_BOTH = INTERPOLATED, BACKOFF

METHODS = {
    "mle": Method(maximum_likelihood, (BACKOFF,)),
    "additive": Method(additive, (BACKOFF,), "add"),
    "good-turing": Method(good_turing, (BACKOFF,), "gtmax"),
    "witten-bell": Method(witten_bell, _BOTH),
    "absolute": Method(absolute, _BOTH, "discount", one_discount, (0.5,)),
    "kneser-ney": Method(absolute, _BOTH, None, one_discount, (0.5,), True),
    "modified-kn": Method(absolute, _BOTH, None, three_discounts, (0.5, 1.0, 1.5), True),
    "jelinek-mercer": Method(jelinek_mercer, (INTERPOLATED,), "weights"),
    "stupid-backoff": Method(maximum_likelihood, (BACKOFF,)),
}
