"""The question that every model answers: given sentences, how probable is each word?"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import groupby
from typing import Any, NamedTuple, Self

import numpy as np

from lm.core.ranking import check_k, highest
from lm.core.sampling import Sampler
from lm.errors import LMError, warn
from lm.io import native_file
from lm.io.paths import FilePath
from lm.runtime.kernels import Bools, Float64s, Int64s
from lm.runtime.threads import threaded_map
from lm.text.batch import Batch
from lm.text.normalizing.normalizer import Normalizer
from lm.text.reading import read_batches
from lm.text.spans import Spans
from lm.text.vocabulary import EOS, Vocabulary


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


class Steps(NamedTuple):
    """For each of several histories and its next word."""

    log10: Float64s
    oov: Bools
    states: list[Any]


class LanguageModel(ABC):
    """A model of sentences. Get one from `lm.load`, `lm.build` or `lm.Mixture`."""

    kind: str
    """As in a config: `ngram`, `lstm`, `mixture` and so on."""
    vocabulary: Vocabulary
    context: str = "sentence"
    """What a score is conditioned on: its `sentence`, or with `document`, earlier ones too."""
    normalised: bool = True
    """False if the scores are not probabilities, as with stupid backoff."""
    normalizer: Normalizer | None = None
    """What was done to its training text, and so is done to text before `_score` sees it."""
    _threadable: bool = False
    """Whether batches gain from being scored on several threads, and may be."""

    def score(self, sentences: Iterable[str], *, independent: bool = False) -> Scores:
        """Score each white-space-separated word and each sentence end.

        An empty sentence has one score: that of ending at once. A model with document context
        reads the sentences as one text, unless they are `independent`. One that was trained with
        `normalize` scores the words and the sentence ends that normalising finds in each.
        """
        if isinstance(sentences, str):
            raise LMError("score() takes several sentences; for one, write score([sentence])")
        batches = [sentences] if isinstance(sentences, Batch) else read_batches(sentences)
        return _concatenate([scores for _, scores in self._scored_lines(batches, independent)])

    def next_words(self, context: str = "", k: int | None = 10) -> list[tuple[str, float]]:
        """The `k` likeliest words after the start of a sentence, with their probabilities.

        `</s>` and `<unk>` are among them. With `k=None` it is the whole distribution.
        """
        check_k(k)
        return self._ranked(context, np.flatnonzero(self.vocabulary.predictable), k)

    def start_state(self) -> Hashable:
        """The state before a sentence's first word. Equal states give equal scores from then on."""
        return self._start

    def step(self, state: Hashable, word: str) -> tuple[float, Hashable]:
        """The word's log10 probability, and the state after it. `</s>` ends the sentence."""
        log10, states = self.step_batch([state], [word])
        return log10.item(), states[0]

    def step_batch(
        self, states: Sequence[Hashable], words: Sequence[str]
    ) -> tuple[Float64s, list[Hashable]]:
        """`step` for each pair of a state and a word, in less time."""
        spans = Spans.of_each(words)
        if len(states) != len(spans):
            raise LMError(f"got {len(states)} state(s) for {len(spans)} word(s); give one for each")
        if not len(spans):
            return np.empty(0), []
        if not self._owns(states):
            raise foreign_state()
        steps = self._steps(states, spans)
        return steps.log10, steps.states

    def save(self, path: FilePath, *, compact: bool = False) -> None:
        """Write one self-contained file: native if named `*.safetensors`, otherwise ARPA.

        `compact` rounds an n-gram model's values to 8 bits, for a native file a third the size.
        """
        if compact:
            check_compact_name(path)
        if native_file.is_native_name(path):
            if (model := self._compacted() if compact else self) is None:
                raise LMError(f"only n-grams have a compact form, and this {self.kind} has none")
            native_file.write(path, model._stored_with(self.normalizer))
        elif native_file.SUFFIX + "." in str(path).rpartition("/")[2]:
            raise LMError(
                f"{path}: a native model is not compressed; end its name with .safetensors"
            )
        else:
            self._save_arpa(path)

    def info(self) -> dict[str, Any]:
        """Facts about the model, as `lm info --json` prints them."""
        facts = {
            "kind": self.kind,
            "vocabulary_size": len(self.vocabulary),
            "context": self.context,
        }
        return facts | {"normalize": str(self.normalizer)} if self.normalizer else facts

    def __repr__(self) -> str:
        return f"<{self.kind} model over {len(self.vocabulary):,} words>"

    @abstractmethod
    def _score(self, batch: Batch) -> Scores:
        """Each sentence on its own."""

    def _reader(self) -> Reader:
        """With document context, this remembers the text so far."""
        return self._score

    def _scored(
        self, batches: Iterable[Batch], independent: bool = False
    ) -> Iterator[tuple[Batch, Scores]]:
        """The batches of one text, each with its scores. It never reads on past an empty batch,
        which marks a pause, before all the earlier ones have been answered.
        """
        read = self._score if independent else self._reader()
        each: Any = threaded_map if self._threadable else map
        for has_text, burst in groupby(batches, bool):
            if has_text:
                yield from each(lambda batch: (batch, read(batch)), burst)

    def _scored_lines(
        self, batches: Iterable[Batch], independent: bool = False
    ) -> Iterator[tuple[Batch, Scores]]:
        """Like `_scored` for text as the user has it, with an entry of the scores for each line."""
        if self.normalizer:
            batches = map(self.normalizer.by_line, batches)
        for batch, scores in self._scored(batches, independent):
            if batch.records is not None:
                scores = replace(scores, offsets=scores.offsets[batch.records])
            yield batch, scores

    def _context(self, text: str) -> str:
        """The words of the sentence that is open at the end of the text."""
        if self.normalizer is None:
            return text
        return self.normalizer(f"{text} <unk>")[-1].removesuffix("<unk>")

    def _reading(self, normalizer: Normalizer | None) -> Self:
        self.normalizer = normalizer
        return self

    @abstractmethod
    def _next_log10(self, context: Batch) -> Float64s:
        """Log10 P(word | the batch's one sentence) for every id of the vocabulary."""

    def _next_log10_of(self, context: Batch, ids: Int64s) -> Float64s:
        """For some of the ids, which saves time in a model that must try each word."""
        return self._next_log10(context)[ids]

    def _ranked(self, context: str, ids: Int64s, k: int | None) -> list[tuple[str, float]]:
        log10 = self._next_log10_of(Batch.from_sentences([self._context(context)]), ids)
        best = highest(log10, k)
        words = self.vocabulary.spans.take(ids[best]).strings()
        return list(zip(words, (10.0 ** log10[best]).tolist(), strict=True))

    def _draw(self, words: list[str], sampler: Sampler) -> str:
        """A random word to follow these, at the start of a sentence."""
        log10 = self._next_log10(Batch.from_sentences([" ".join(words)]))
        return self.vocabulary.words[sampler.word(log10)]

    @cached_property
    def _start(self) -> Hashable:
        return self._first_state()

    @abstractmethod
    def _first_state(self) -> Hashable: ...

    @abstractmethod
    def _owns(self, states: Sequence[Any]) -> bool:
        """Whether each has the form of this model's states, so that `_advance` can trust it."""

    @abstractmethod
    def _advance(self, states: Sequence[Any], words: Spans) -> Steps:
        """With sentence context, the state after `</s>` is not used."""

    def _steps(self, states: Sequence[Any], words: Spans) -> Steps:
        steps = self._advance(states, words)
        if self.context == "sentence":
            for i in np.flatnonzero(self.vocabulary.find(words) == EOS):
                steps.states[i] = self._start
        return steps

    @abstractmethod
    def _store(self) -> native_file.Stored:
        """Everything needed to restore the model. The header must have its `kind`."""

    def _stored_with(self, normalizer: Normalizer | None) -> native_file.Stored:
        stored = self._store()
        own = {"normalize": str(normalizer)} if normalizer else {}
        return native_file.Stored(stored.header | own, stored.arrays)

    def _compacted(self) -> "LanguageModel | None":
        """With its n-gram tables made compact. None if it has none."""
        return None

    def _save_arpa(self, path: FilePath) -> None:
        raise LMError(
            f"{path}: this {self.kind} model cannot be written as ARPA; "
            f"end the name with {native_file.SUFFIX}"
        )


def shared_normalizer(models: Iterable[LanguageModel]) -> Normalizer | None:
    """For models that must read the same words. One without is taken to suit the others' text."""
    found = {model.normalizer for model in models if model.normalizer}
    if not found:
        return None
    oldest, *others = sorted(found, key=lambda own: (own.rules, str(own)))
    for other in others:
        if not oldest.differs_only_in_rules(other):
            raise LMError(
                f"the models normalize text differently ({oldest} and {other}); train them alike"
            )
    if others:
        warn(
            f"the models were trained with different versions of the normalizing rules, and all "
            f"get version {oldest.rules}; to train another like that, add rules={oldest.rules}"
        )
    return oldest


def foreign_state() -> LMError:
    return LMError("this is not one of the model's states; get one from start_state() or step()")


def check_compact_name(path: FilePath) -> None:
    if not native_file.is_native_name(path):
        raise LMError(f"{path}: only a native model is compact; end its name with .safetensors")


def scores_for(batch: Batch, word_log10: Float64s, oov: Bools) -> Scores:
    return Scores(word_log10, oov, batch.offsets + np.arange(len(batch) + 1))


def _concatenate(parts: Sequence[Scores]) -> Scores:
    if len(parts) == 1:
        return parts[0]
    return Scores(
        np.concatenate([np.empty(0), *(part.word_log10 for part in parts)]),
        np.concatenate([np.empty(0, bool), *(part.oov for part in parts)]),
        np.concatenate([[0], *(np.diff(part.offsets) for part in parts)]).cumsum(),
    )
