"""A model as a runtime sees it: over numbered tokens, with no tokenizer around it."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from lm.core.choosing.sampling import Sampler
from lm.core.model import LanguageModel
from lm.core.scores import LOG10_ZERO
from lm.core.units.piece_model import PieceModel
from lm.core.units.token_model import TokenModel
from lm.io.paths import FilePath
from lm.ngram.model import NgramModel
from lm.runtime.kernels import Float64s, Int32s
from lm.text.batch import Batch
from lm.text.vocabulary import BOS, EOS, RESERVED

LN10 = np.log(10)

_DRAWN_SENTENCES, _LONGEST = 8, 20
_RANDOM_LENGTHS = 0, 1, 6


@dataclass(frozen=True)
class Source:
    model: LanguageModel

    @cached_property
    def inner(self) -> Any:
        """The model that reads the tokens, pieces or words."""
        if isinstance(self.model, TokenModel):
            return self.model.of_tokens
        return self.model.of_pieces if isinstance(self.model, PieceModel) else self.model

    @property
    def unit(self) -> str:
        return getattr(getattr(self.model, "tokenizer", None), "unit", "word")

    @property
    def is_ngram(self) -> bool:
        return isinstance(self.inner, NgramModel)

    @property
    def is_network(self) -> bool:
        return hasattr(self.inner, "predictor")

    @cached_property
    def own_ids(self) -> Int32s:
        """The inner model's, for each of the runtime's. After a recogniser's ids comes one that
        both starts and ends a sentence.
        """
        if isinstance(self.model, TokenModel):
            return np.append(self.model.tokenizer.piece_ids[:-1], np.int32(EOS))
        return np.arange(self.inner.vocabulary.id_count, dtype=np.int32)

    @property
    def end_id(self) -> int:
        return len(self.own_ids) - 1 if self.unit == "token" else EOS

    @property
    def start_id(self) -> int:
        return self.end_id if self.unit == "token" else BOS

    @cached_property
    def names(self) -> list[str]:
        """By the runtime's id."""
        return self.inner.vocabulary.spans.take(self.own_ids).strings()

    def sentences(self) -> list[list[int]]:
        """Some that the model would write, which use its long contexts, and some random ones."""
        sampler, ids = Sampler(0), {name: i for i, name in enumerate(self.names)}
        sentences = []
        for _ in range(_DRAWN_SENTENCES):
            words: list[str] = []
            while (
                len(words) < _LONGEST and (word := self.inner.draw_word(words, sampler)) != "</s>"
            ):
                words.append(word)
            sentences.append([ids[word] for word in words])
        plain = np.flatnonzero(self.own_ids >= len(RESERVED))
        return sentences + [
            sampler.random.choice(plain, n).tolist() for n in _RANDOM_LENGTHS if len(plain)
        ]

    def ln_of(self, sentence: Sequence[int]) -> Float64s:
        """The natural log probability of each token, and of the end."""
        words = [self.names[token] for token in sentence]
        return LN10 * self.inner.score_batch(Batch.of_words([words])).word_log10.clip(LOG10_ZERO)


class Request(NamedTuple):
    source: Source
    output: Path
    draft: Path
    """Where to write it. All the files in that folder then go beside the output."""
    symbols: FilePath | None = None
    labels: FilePath | None = None
    weights: Any = None


Reader = Callable[[list[int]], Iterable[float] | None]
"""Scores a sentence from the written file: each token and the end, or only their total. None if
the file rightly lacks one of its words.
"""
