"""What a language's letters look like, and how far a text is from that."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import chain, repeat
from typing import ClassVar, Self

import numpy as np

from lm.core import saving
from lm.core.model import LanguageModel
from lm.core.model_kinds import restore_model
from lm.io.native_file import Stored, require
from lm.ngram.build import build
from lm.runtime.kernels import MAX_INDEX, Float64s
from lm.runtime.workspace import slices
from lm.text.batch import Batch

_TEXTS_AT_ONCE = 200

Texts = Sequence[str]
"""Each is words with single spaces, and is not empty."""


@dataclass(frozen=True)
class CharacterModel:
    """The distance is in bits per character, with one for the end of each word."""

    default_order: ClassVar[int] = 3  # With more, text of another genre seems foreign.
    default_threshold: ClassVar[float] = 5
    model: LanguageModel

    @classmethod
    def learn(cls, texts: Texts, order: int, size: int) -> Self:
        return cls(build(texts, order, smoothing="witten-bell", unit="char"))

    @staticmethod
    def distances(profiles: Sequence["CharacterModel"], texts: Texts) -> Float64s:
        characters = np.array([len(text) + 1 for text in texts])
        totals = []
        for profile in profiles:
            scores = profile.model.score(Batch.from_sentences(texts))
            scores.word_log10[scores.offsets[1:] - 1] = 0  # A passage may stop anywhere.
            totals.append(scores.sentence_log10)
        return np.array(totals).T / characters[:, None] / -math.log10(2)

    def store(self) -> Stored:
        return saving.stored(self.model)

    @classmethod
    def restore(cls, stored: Stored) -> Self:
        return cls(restore_model(stored, "cpu"))


@dataclass(frozen=True)
class RankedNgrams:
    """Cavnar and Trenkle's (1994) out-of-place distance, as a fraction of the most it can be.

    Each of a text's n-grams costs its difference in rank, or `size` if the profile lacks it.
    """

    default_order: ClassVar[int] = 5
    default_threshold: ClassVar[float] = 3.5
    ngrams: list[str]
    """The commonest first, and then the shortest."""
    order: int
    size: int

    @classmethod
    def learn(cls, texts: Texts, order: int, size: int) -> Self:
        counts: Counter[str] = Counter()
        for word, count in Counter(" ".join(texts).split(" ")).items():
            padded = f" {word} "
            for n in range(1, min(order, len(padded)) + 1):
                for start in range(len(padded) - n + 1):
                    counts[padded[start : start + n]] += count
        del counts[" "]
        ranked = sorted(sorted(sorted(counts), key=len), key=counts.__getitem__, reverse=True)
        return cls(ranked[:size], order, size)

    @staticmethod
    def distances(profiles: Sequence["RankedNgrams"], texts: Texts) -> Float64s:
        order, size, rows = profiles[0].order, profiles[0].size, []
        for part in slices(len(texts), _TEXTS_AT_ONCE):
            ranked = [RankedNgrams.learn([text], order, size).ngrams for text in texts[part]]
            rows.append(np.array([profile.out_of_place(ranked) for profile in profiles]).T)
        return np.concatenate(rows)

    def out_of_place(self, texts: list[list[str]]) -> Float64s:
        lengths = np.array([len(ngrams) for ngrams in texts])
        starts = lengths.cumsum() - lengths
        text_ranks = np.arange(lengths.sum()) - np.repeat(starts, lengths)
        profile_ranks = np.fromiter(map(self._ranks.get, chain(*texts), repeat(-1)), int)
        costs = np.where(profile_ranks < 0, 1, abs(text_ranks - profile_ranks) / self.size)
        return np.add.reduceat(costs, starts) / lengths

    @cached_property
    def _ranks(self) -> dict[str, int]:
        return {ngram: rank for rank, ngram in enumerate(self.ngrams)}

    def store(self) -> Stored:
        ngrams = np.frombuffer("\n".join(self.ngrams).encode(), np.uint8)
        return Stored({"order": self.order, "size": self.size}, {"ngrams": ngrams})

    @classmethod
    def restore(cls, stored: Stored) -> Self:
        ngrams = stored.vector("ngrams", np.uint8).tobytes().decode().split("\n")
        order, size = stored.header["order"], stored.header["size"]
        is_whole = isinstance(order, int) and isinstance(size, int)
        require(
            is_whole and order > 0 and len(ngrams) <= size <= MAX_INDEX, "a profile is malformed"
        )
        return cls(ngrams, order, size)
