"""Drawing from a backoff model without working out every word's probability."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from lm.core.choosing.ranking import highest
from lm.core.choosing.sampling import Sampler
from lm.ngram.trie.backoff_table import Lookup
from lm.runtime.kernels import Float64s, Int32s

_TRIES = 30
_REMEMBERED_CONTEXTS = 20_000


class _Listed(NamedTuple):
    """The words that are listed after one context."""

    words: Int32s
    """In rising order."""
    log10: Float64s
    running_sums: Float64s
    log10_mass: float
    """Of their probabilities, once those are raised to the sampler's power."""
    ranked: Int32s
    """For top-k, the positions of the likeliest."""

    def holds(self, word: int) -> bool:
        at = self.words.searchsorted(np.int32(word))
        return bool(at < len(self.words) and self.words[at] == word)


class BackoffSampler:
    """Picks an order by its mass, and a word listed there. If a higher order lists that word too,
    the draw is rejected and repeated. That gives the exact distribution.
    """

    def __init__(self, lookup: Lookup, sampler: Sampler) -> None:
        self._lookup, self._sampler = lookup, sampler
        self._listed = lru_cache(_REMEMBERED_CONTEXTS)(self._list)

    def draw(self, history: Int32s) -> int:
        contexts = self._lookup.contexts(history)
        layers = [(self._listed(n, row), weight) for n, row, weight in contexts]
        word = self._draw_top(layers) if self._sampler.top_k else self._draw_any(layers)
        return self._sampler.word(self._lookup.next_log10(history)) if word is None else word

    def _draw_any(self, layers: list[tuple[_Listed, float]]) -> int | None:
        masses = np.array(
            [listed.log10_mass + weight * self._sampler.power for listed, weight in layers]
        )
        if masses.max() == -np.inf:
            return None
        running_sums = (10 ** (masses - masses.max())).cumsum()
        for _ in range(_TRIES):
            listed = layers[chosen := self._sampler.index(running_sums)][0]
            word = int(listed.words[self._sampler.index(listed.running_sums)])
            if not any(higher.holds(word) for higher, _ in layers[:chosen]):
                return word
        return None

    def _draw_top(self, layers: list[tuple[_Listed, float]]) -> int | None:
        """The best k of all are among each order's best k that no higher order lists."""
        k, taken = self._sampler.top_k or 0, np.zeros(len(layers[-1][0].words), bool)
        words, scores = [], []
        for listed, weight in layers:
            best = listed.ranked[: k + np.count_nonzero(taken)]
            best = best[~taken[listed.words[best]]][:k]
            words.append(listed.words[best])
            scores.append(listed.log10[best] + weight)
            if listed is not layers[-1][0]:
                taken[listed.words] = True
        log10 = np.concatenate(scores)
        if log10[(top := highest(log10, k))[0]] == -np.inf:
            return None
        running_sums = self._sampler.weights(log10[top] - log10[top[0]]).cumsum()
        return int(np.concatenate(words)[top[self._sampler.index(running_sums)]])

    def _list(self, n: int, row: int) -> _Listed:
        words, listed = self._lookup.listed_after(n, row)
        log10 = listed.astype(float)
        log10[:2][np.isin(words[:2], self._sampler.barred)] = -np.inf  # They have the first ids.
        ranked = highest(log10, None if self._sampler.top_k else 0).astype(np.int32)
        if (best := log10.max(initial=-np.inf)) == -np.inf:
            return _Listed(words, log10, log10, -np.inf, ranked)
        sums = self._sampler.weights(log10 - best).cumsum()
        return _Listed(words, log10, sums, best * self._sampler.power + np.log10(sums[-1]), ranked)
