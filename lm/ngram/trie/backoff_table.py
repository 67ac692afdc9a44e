"""The backoff table: what an ARPA file holds, in plain arrays or compact ones."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from lm.ngram.trie.levels import Level, Searchable
from lm.ngram.trie.lookup import Lookup
from lm.ngram.trie.packing import Column, pack, quantise, unpack
from lm.runtime.kernels import Float32s, Float64s, Int32s
from lm.runtime.threads import threaded_map

LOG10_UNLISTED_UNK = -100.0
"""What an unknown word scores in a model without `<unk>`, as in KenLM."""


@dataclass(frozen=True)
class BackoffTable(Lookup):
    levels: list[Level]
    log10_probs: list[Float32s]
    log10_backoffs: list[Float32s]
    log10_unlisted_backoff: float = 0.0

    def score_last(self, ngrams: Int32s) -> Float64s:
        """Log10 P(last word | the others) for each row of a matrix."""
        n = ngrams.shape[1]
        return self.up_to(n).score(ngrams.ravel(), np.arange(0, ngrams.size, n))[n - 1 :: n]

    def unpacked(self) -> "BackoffTable":
        return self

    def up_to(self, order: int) -> "BackoffTable":
        probs, backoffs = self.log10_probs[:order], self.log10_backoffs[: order - 1]
        return replace(self, levels=self.levels[:order], log10_probs=probs, log10_backoffs=backoffs)


@dataclass(frozen=True)
class CompactTable(Lookup):
    """Above the unigrams, the trie is bit-packed and each value is rounded to 8 bits."""

    levels: list[Searchable]
    log10_probs: list[Column]
    log10_backoffs: list[Column]
    log10_unlisted_backoff: float = 0.0

    @classmethod
    def of(cls, table: BackoffTable) -> "CompactTable":
        def packed(level: Level) -> Searchable:
            return Searchable(pack(level.words), pack(level.starts))

        return cls(
            [*table.levels[:1], *threaded_map(packed, table.levels[1:])],
            [*table.log10_probs[:1], *threaded_map(quantise, table.log10_probs[1:])],
            [*table.log10_backoffs[:1], *threaded_map(quantise, table.log10_backoffs[1:])],
            table.log10_unlisted_backoff,
        )

    def info(self) -> dict[str, Any]:
        return {"compact": True}

    def unpacked(self) -> BackoffTable:
        return BackoffTable(
            [Level(unpack(level.words), unpack(level.starts)) for level in self.levels],
            list(map(unpack, self.log10_probs)),
            list(map(unpack, self.log10_backoffs)),
            self.log10_unlisted_backoff,
        )
