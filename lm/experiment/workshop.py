"""Making one model of any kind from its settings."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from lm.core.loading import load
from lm.core.mixture import Mixture
from lm.core.model import LanguageModel
from lm.core.word_classes.classes import Classes
from lm.core.word_classes.clustering import cluster_corpus
from lm.experiment.schema import Config
from lm.ngram.build import from_corpus, from_counts, from_pieces
from lm.ngram.counting.counts import Counts, read_counts
from lm.ngram.editing.merge import merge
from lm.ngram.editing.prune import prune
from lm.runtime.workspace import Workspace
from lm.text.corpus import Corpus, read_corpus
from lm.text.coverage import count_words
from lm.text.normalizing.normalizer import normalized
from lm.text.reading import Text
from lm.text.vocabulary import Vocabulary

if TYPE_CHECKING:
    from lm.neural.training.initialization import Job


@dataclass
class Workshop:
    """Reads the training text only if a model needs it, and holds it only for n-grams."""

    config: Config

    def make(self, name: str, made: Mapping[str, LanguageModel]) -> LanguageModel:
        """Any model but a neural one."""
        model = self._make(self.config.models[name], made)
        return model._reading(model.normalizer or self.config.data.normalizer)

    def _make(self, settings: Any, made: Mapping[str, LanguageModel]) -> LanguageModel:
        dev = self.dev if settings.needs_dev else None
        raw_dev = self.config.data.dev if settings.needs_dev else None  # Mixing normalizes it.
        parts = [made[part] for part in settings.parts]
        match settings.kind:
            case "file":
                return load(settings.path, device="cpu")
            case "ngram" if settings.counts:
                counts = self._counts(settings.counts)
                return from_counts(counts, settings.steps(), closed=settings.closed, dev=dev)
            case "ngram" if settings.unit != "word":
                units = settings.unit, settings.subwords
                return from_pieces(self._train, settings.steps(), self._space, *units, dev=dev)
            case "ngram" | "class-ngram":
                options = {
                    "closed": settings.closed,
                    "dev": dev,
                    "classes": self._classes(settings),
                }
                return from_corpus(self._corpus, settings.steps(), self._space, **options)
            case "pruned":
                history = made.get(settings.history)
                return prune(parts[0], settings.threshold, size=settings.size, history=history)
            case "mixture" if settings.merge:
                return merge(parts, settings.weights, dev=raw_dev, vocab=settings.vocab)
        return Mixture.fit(parts, raw_dev) if raw_dev else Mixture(parts, settings.weights)

    def job(self, name: str) -> "Job":
        """What a neural model is trained from."""
        from lm.neural.training.initialization import Job

        config, settings = self.config, self.config.models[name]
        shared = settings.unit == "word" and not settings.start_from
        vocabulary = self._vocabulary() if shared else None
        return Job(
            settings, self._train, vocabulary, config.seed, config.device, config.data.normalizer
        )

    @property
    def dev(self) -> Text:
        return normalized(self.config.data.dev or [], self.config.data.normalizer)

    @property
    def _train(self) -> Text:
        data = self.config.data
        return normalized([Path(file) for file in data.train or []], data.normalizer)

    def _vocabulary(self) -> Vocabulary:
        data = self.config.data
        if data.vocab:
            return Vocabulary.of(data.vocab)
        return Vocabulary.ranked(count_words(self._train)[0], data.vocab_size, data.min_count)

    @cached_property
    def _space(self) -> Workspace:
        return Workspace.within(self.config.memory)

    @cached_property
    def _corpus(self) -> Corpus:
        data = self.config.data
        vocabulary = Vocabulary.of(data.vocab) if data.vocab else None
        return read_corpus(
            self._train,
            vocabulary,
            self._space,
            max_words=data.vocab_size,
            min_count=data.min_count,
        )

    def _counts(self, files: list[str]) -> Counts:
        """On the experiment's vocabulary. With no text and no word list, the counts supply it."""
        data, counts = self.config.data, read_counts(files, self._space)
        if data.vocab:
            return counts.limited_to(Vocabulary.of(data.vocab))
        if data.train:
            return counts.limited_to(self._corpus.vocabulary)
        if data.vocab_size or data.min_count > 1:
            return counts.limited_to(
                Vocabulary.ranked(counts.unigrams(), data.vocab_size, data.min_count)
            )
        return counts

    def _classes(self, settings: Any) -> Classes | None:
        if settings.kind == "ngram":
            return None
        if isinstance(settings.classes, str):
            return Classes.read(settings.classes)
        return cluster_corpus(self._corpus, settings.classes)
