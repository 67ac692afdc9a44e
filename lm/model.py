"""The question that every model answers: given sentences, how probable is each word?"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from lm import storage
from lm.errors import LMError
from lm.files import FilePath
from lm.kernels import Bools, Float64s, Int64s
from lm.text.batch import Batch, read_batches
from lm.text.vocabulary import Vocabulary


@dataclass(frozen=True, eq=False)
class Scores:
    """Log10 probabilities for a batch of sentences."""

    word_log10: Float64s
    """Flat: each word of a sentence, then its end. An OOV word is scored as `<unk>`."""
    oov: Bools
    """Marks the entries of `word_log10` whose word the model does not know."""
    offsets: Int64s
    """Sentence `i` has the entries `offsets[i]:offsets[i + 1]`."""

    def __len__(self) -> int:
        return len(self.offsets) - 1

    @cached_property
    def sentence_log10(self) -> Float64s:
        """One total per sentence, its end and its OOV words included."""
        return np.add.reduceat(self.word_log10, self.offsets[:-1])


Reader = Callable[[Batch], Scores]
"""Scores the batches of one text, in order."""


class LanguageModel(ABC):
    """A model of sentences. Get one from `lm.load`, `lm.build` or `lm.Mixture`."""

    kind: str
    """As in a config: `ngram`, `lstm`, `mixture` and so on."""
    vocabulary: Vocabulary
    context: str = "sentence"
    """What a score is conditioned on: its `sentence`, or with `document`, earlier ones too."""
    normalised: bool = True
    """False if the scores are not probabilities, as with stupid backoff."""

    def score(self, sentences: Iterable[str], *, independent: bool = False) -> Scores:
        """Score each white-space-separated word and each sentence end.

        An empty sentence has one score: that of ending at once. A model with document context
        reads the sentences as one text, unless they are `independent`.
        """
        if isinstance(sentences, str):
            raise LMError("score() takes several sentences; for one, write score([sentence])")
        read = self._score if independent else self._reader()
        if isinstance(sentences, Batch):
            return read(sentences)
        return _concatenate([read(batch) for batch in read_batches(sentences)])

    def next_words(self, context: str = "", k: int | None = 10) -> list[tuple[str, float]]:
        """The `k` likeliest words after the start of a sentence, with their probabilities.

        `</s>` and `<unk>` are among them. With `k=None` it is the whole distribution.
        """
        if k is not None and k < 0:
            raise LMError(f"k must be 0 or more, or None for every word; got {k}")
        log10 = self._next_log10(Batch.from_sentences([context]))
        ranked = np.argsort(-log10, kind="stable")
        ranked = ranked[self.vocabulary.predictable[ranked]][:k]
        words = [self.vocabulary.words[word] for word in ranked]
        return list(zip(words, (10.0 ** log10[ranked]).tolist(), strict=True))

    def save(self, path: FilePath) -> None:
        """Write one self-contained file: native if named `*.safetensors`, otherwise ARPA."""
        if storage.is_native_name(path):
            storage.write(path, self._store())
        elif storage.SUFFIX + "." in str(path).rpartition("/")[2]:
            raise LMError(
                f"{path}: a native model is not compressed; end its name with .safetensors"
            )
        else:
            self._save_arpa(path)

    def info(self) -> dict[str, Any]:
        """Facts about the model, as `lm info --json` prints them."""
        return {"kind": self.kind, "vocabulary_size": len(self.vocabulary), "context": self.context}

    def __repr__(self) -> str:
        return f"<{self.kind} model over {len(self.vocabulary):,} words>"

    @abstractmethod
    def _score(self, batch: Batch) -> Scores:
        """Each sentence on its own."""

    def _reader(self) -> Reader:
        """With document context, this remembers the text so far."""
        return self._score

    @abstractmethod
    def _next_log10(self, context: Batch) -> Float64s:
        """Log10 P(word | the batch's one sentence) for every id of the vocabulary."""

    @abstractmethod
    def _store(self) -> storage.Stored:
        """Everything needed to restore the model. The header must have its `kind`."""

    def _save_arpa(self, path: FilePath) -> None:
        raise LMError(
            f"{path}: this {self.kind} model cannot be written as ARPA; "
            f"end the name with {storage.SUFFIX}"
        )


def scores_for(batch: Batch, word_log10: Float64s, oov: Bools) -> Scores:
    return Scores(word_log10, oov, batch.offsets + np.arange(len(batch) + 1))


def _concatenate(parts: Sequence[Scores]) -> Scores:
    return Scores(
        np.concatenate([np.empty(0), *(part.word_log10 for part in parts)]),
        np.concatenate([np.empty(0, bool), *(part.oov for part in parts)]),
        np.concatenate([[0], *(np.diff(part.offsets) for part in parts)]).cumsum(),
    )
