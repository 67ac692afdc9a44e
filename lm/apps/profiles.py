"""What a language's letters look like, and how far a text is from that."""

import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, Self

import numpy as np

from lm.kernels import Float64s
from lm.loading import restore_model
from lm.model import LanguageModel
from lm.ngram.build import build
from lm.storage import Stored, require

Texts = Sequence[str]
"""Each is words with single spaces, and is not empty."""


@dataclass(frozen=True)
class CharacterModel:
    """The distance is in bits per character, with one for the end of each word."""

    default_order: ClassVar[int] = 4
    model: LanguageModel

    @classmethod
    def learn(cls, texts: Texts, order: int, size: int) -> Self:
        return cls(build(texts, order, smoothing="witten-bell", unit="char"))

    @staticmethod
    def distances(profiles: Sequence["CharacterModel"], texts: Texts) -> Float64s:
        characters = np.array([len(text) + 1 for text in texts])
        totals = []
        for profile in profiles:
            scores = profile.model.score(texts)
            scores.word_log10[scores.offsets[1:] - 1] = 0  # A passage may stop anywhere.
            totals.append(scores.sentence_log10)
        return np.array(totals).T / characters[:, None] / -math.log10(2)

    def store(self) -> Stored:
        return self.model._store()

    @classmethod
    def restore(cls, stored: Stored) -> Self:
        return cls(restore_model(stored, "cpu"))


@dataclass(frozen=True)
class RankedNgrams:
    """Cavnar and Trenkle's (1994) out-of-place distance, as a fraction of the most it can be.

    Each of a text's n-grams costs its difference in rank, or `size` if the profile lacks it.
    """

    default_order: ClassVar[int] = 5
    ngrams: list[str]
    """The commonest first."""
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
        ranked = sorted(counts, key=lambda ngram: (-counts[ngram], len(ngram), ngram))
        return cls(ranked[:size], order, size)

    @staticmethod
    def distances(profiles: Sequence["RankedNgrams"], texts: Texts) -> Float64s:
        own = (RankedNgrams.learn([text], profiles[0].order, profiles[0].size) for text in texts)
        return np.array(
            [[profile.out_of_place(text.ngrams) for profile in profiles] for text in own]
        )

    def out_of_place(self, ngrams: list[str]) -> float:
        ranks = enumerate(map(self._ranks.get, ngrams))
        total = sum(self.size if ours is None else abs(theirs - ours) for theirs, ours in ranks)
        return total / (self.size * len(ngrams))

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
        require(is_whole and order > 0 and size >= len(ngrams), "a profile is malformed")
        return cls(ngrams, order, size)
