"""The backoff table: what an ARPA file holds, and how it scores."""

from dataclasses import dataclass, replace
from itertools import islice

import numpy as np

from lm.kernels import Bools, Float32s, Float64s, Int32s, Int64s, kernel
from lm.ngram.trie import ABSENT, Level, find_row, walk
from lm.storage import Stored, require

LOG10_UNLISTED_UNK = -100.0
"""What an unknown word scores in a model without `<unk>`, as in KenLM."""


@dataclass(frozen=True)
class BackoffTable:
    """P(w | h) is the listed value if `h w` is listed, otherwise backoff(h) · P(w | h').

    h' is h without its oldest word. Every listed n-gram's context is listed too; its suffix need
    not be. Log zero is `-inf`.
    """

    levels: list[Level]
    log10_probs: list[Float32s]
    log10_backoffs: list[Float32s]
    """Like `log10_probs`, without the top order."""
    log10_unlisted_backoff: float = 0.0
    """The weight of a context that is not listed. Only stupid backoff makes it other than 0."""

    @property
    def order(self) -> int:
        return len(self.levels)

    def score(self, ids: Int32s, starts: Int64s) -> Float64s:
        """Log10 P(token | those before it), where a new sequence begins at each of `starts`."""
        log10 = self.log10_probs[0].take(ids).astype(np.float64)
        for n, (contexts, rows) in islice(enumerate(walk(self.levels, ids, starts)), 1, None):
            _back_off(contexts, rows, self.log10_backoffs[n - 1], self.log10_probs[n], log10)
            if self.log10_unlisted_backoff:
                before = np.arange(len(ids)) - np.repeat(starts, np.diff(starts, append=len(ids)))
                log10[(contexts == ABSENT) & (before >= n)] += self.log10_unlisted_backoff
        return log10

    def score_last(self, ngrams: Int32s) -> Float64s:
        """Log10 P(last word | the others) for each row of a matrix."""
        n = ngrams.shape[1]
        return self.up_to(n).score(ngrams.ravel(), np.arange(0, ngrams.size, n))[n - 1 :: n]

    def matched_orders(self, ids: Int32s, starts: Int64s) -> Int32s:
        """The length of the listed n-gram that each token's score comes from."""
        orders = np.zeros_like(ids)
        for n, (_, rows) in enumerate(walk(self.levels, ids, starts), 1):
            orders[rows != ABSENT] = n
        return orders

    def next_log10(self, history: Int32s) -> Float64s:
        """Log10 P(word | history) for every word id."""
        log10 = self.log10_probs[0].astype(np.float64)
        for n in range(1, min(self.order, len(history) + 1)):
            context = find_row(self.levels, history[-n:])
            if context == ABSENT:
                log10 += self.log10_unlisted_backoff
            else:
                listed = slice(*self.levels[n].starts[context : context + 2])
                log10 += self.log10_backoffs[n - 1][context]
                log10[self.levels[n].words[listed]] = self.log10_probs[n][listed]
        return log10

    def up_to(self, order: int) -> "BackoffTable":
        probs, backoffs = self.log10_probs[:order], self.log10_backoffs[: order - 1]
        return replace(self, levels=self.levels[:order], log10_probs=probs, log10_backoffs=backoffs)

    def select(self, kept: list[Bools]) -> "BackoffTable":
        """Only the marked rows, which must include every unigram and every kept row's context."""
        levels = self.levels[:1]
        for level, rows, contexts in zip(self.levels[1:], kept[1:], kept, strict=False):
            starts = np.append(0, level.sum_by_context(rows)[contexts].cumsum()).astype(np.int32)
            levels.append(Level(level.words[rows], starts))
        probs = [values[rows] for values, rows in zip(self.log10_probs, kept, strict=True)]
        backoffs = [values[rows] for values, rows in zip(self.log10_backoffs, kept, strict=False)]
        return replace(self, levels=levels, log10_probs=probs, log10_backoffs=backoffs)

    def store(self) -> Stored:
        arrays: dict[str, Int32s | Float32s] = {}
        for n, level in enumerate(self.levels, 1):
            if n > 1:
                arrays |= {f"{n}/words": level.words, f"{n}/starts": level.starts}
            arrays[f"{n}/log10_prob"] = self.log10_probs[n - 1]
            if n < self.order:
                arrays[f"{n}/log10_backoff"] = self.log10_backoffs[n - 1]
        return Stored(
            {"order": self.order, "log10_unlisted_backoff": self.log10_unlisted_backoff}, arrays
        )

    @classmethod
    def restore(cls, stored: Stored, id_count: int) -> "BackoffTable":
        """Check every index on the way, because the kernels will not."""
        table = cls(
            [Level.unigrams(id_count)], [], [], float(stored.header["log10_unlisted_backoff"])
        )
        order = stored.header["order"]
        require(order >= 1, "the order is below 1")
        for n in range(1, order + 1):
            if n > 1:
                level = Level(*(stored.vector(f"{n}/{a}", np.int32) for a in ("words", "starts")))
                require(_fits(level, len(table.levels[-1]), id_count), f"order {n} is malformed")
                table.levels.append(level)
            size = len(table.levels[-1])
            table.log10_probs.append(_values(stored, f"{n}/log10_prob", size))
            if n < order:
                table.log10_backoffs.append(_values(stored, f"{n}/log10_backoff", size))
        return table


def _fits(level: Level, context_count: int, id_count: int) -> bool:
    starts, words = level.starts, level.words
    return bool(
        len(starts) == context_count + 1
        and starts[0] == 0
        and starts[-1] == len(words)
        and (starts[:-1] <= starts[1:]).all()
        and words.view(np.uint32).max(initial=0) < id_count
    )


def _values(stored: Stored, name: str, size: int) -> Float32s:
    values = stored.vector(name, np.float32)
    require(len(values) == size and values.max(initial=0) < np.inf, f"{name} is malformed")
    return values


@kernel
def _back_off(
    contexts: Int32s, rows: Int32s, backoffs: Float32s, probs: Float32s, log10: Float64s
) -> None:
    """Turn the scores under order n − 1 into those under order n."""
    for i in range(len(rows)):
        if rows[i] != ABSENT:
            log10[i] = probs[rows[i]]
        elif contexts[i] != ABSENT:
            log10[i] += backoffs[contexts[i]]
