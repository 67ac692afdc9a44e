"""The backoff table: what an ARPA file holds, and how it scores."""

from dataclasses import dataclass

import numpy as np

from lm.kernels import Float32s, Float64s, Int32s, Int64s, kernel
from lm.ngram.trie import ABSENT, Level
from lm.storage import Stored, require


@dataclass(frozen=True)
class BackoffTable:
    """P(w | h) is the listed value if `h w` is listed, otherwise backoff(h) · P(w | h').

    h' is h without its oldest word, and an unlisted h has backoff 1. Every listed n-gram's context
    is listed too; its suffix need not be. Log zero is `-inf`.
    """

    levels: list[Level]
    log10_probs: list[Float32s]
    log10_backoffs: list[Float32s]
    """Like `log10_probs`, without the top order."""

    @property
    def order(self) -> int:
        return len(self.levels)

    def score(self, ids: Int32s, starts: Int64s) -> Float64s:
        """Log10 P(token | those before it), where a new sequence begins at each of `starts`.

        Goes order by order over the whole batch, so that the memory reads of many words overlap.
        """
        log10 = self.log10_probs[0].take(ids).astype(np.float64)
        rows = ids  # The row of the n-gram that ends at each token.
        for n in range(1, self.order):
            contexts = np.roll(rows, 1)
            contexts[starts] = ABSENT
            rows = self.levels[n].find(contexts, ids)
            _back_off(contexts, rows, self.log10_backoffs[n - 1], self.log10_probs[n], log10)
        return log10

    def next_log10(self, history: Int32s) -> Float64s:
        """Log10 P(word | history) for every word id."""
        log10 = self.log10_probs[0].astype(np.float64)
        for n in range(1, min(self.order, len(history) + 1)):
            context = self._row(history[-n:])
            if context != ABSENT:
                listed = slice(*self.levels[n].starts[context : context + 2])
                log10 += self.log10_backoffs[n - 1][context]
                log10[self.levels[n].words[listed]] = self.log10_probs[n][listed]
        return log10

    def _row(self, ngram: Int32s) -> int:
        row = ngram[:1]
        for n in range(1, len(ngram)):
            row = self.levels[n].find(row, ngram[n : n + 1])
        return int(row[0])

    def store(self) -> Stored:
        arrays: dict[str, Int32s | Float32s] = {}
        for n, level in enumerate(self.levels, 1):
            if n > 1:
                arrays |= {f"{n}/words": level.words, f"{n}/starts": level.starts}
            arrays[f"{n}/log10_prob"] = self.log10_probs[n - 1]
            if n < self.order:
                arrays[f"{n}/log10_backoff"] = self.log10_backoffs[n - 1]
        return Stored({"order": self.order}, arrays)

    @classmethod
    def restore(cls, stored: Stored, id_count: int) -> "BackoffTable":
        """Check every index on the way, because the kernels will not."""
        table = cls([Level.unigrams(id_count)], [], [])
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
