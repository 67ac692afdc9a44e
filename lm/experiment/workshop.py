"""Making one model of any kind from its settings."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property, partial
from pathlib import Path
from typing import Any

from lm.classes import Classes
from lm.clustering import cluster_corpus
from lm.experiment.folder import RunFolder
from lm.experiment.schema import Config
from lm.loading import load
from lm.mixture import Mixture
from lm.model import LanguageModel
from lm.ngram.build import from_corpus, from_counts
from lm.ngram.counts import Counts
from lm.ngram.merge import merge
from lm.ngram.prune import prune
from lm.text.corpus import Corpus, read_corpus
from lm.text.vocabulary import Vocabulary

Progress = Callable[[str, float, str], None]
"""Takes a model's name, the share of its budget spent, and a short status."""


@dataclass
class Workshop:
    """Reads the training text once, and only if a model needs it."""

    config: Config
    folder: RunFolder
    progress: Progress

    def make(self, name: str, made: Mapping[str, LanguageModel]) -> LanguageModel:
        settings, data = self.config.models[name], self.config.data
        dev = data.dev if settings.needs_dev else None
        parts = [made[part] for part in settings.parts]
        match settings.kind:
            case "file":
                return load(settings.path, device="cpu")
            case "ngram" if settings.counts:
                counts = self._counts(settings.counts)
                return from_counts(counts, settings.steps(), closed=settings.closed, dev=dev)
            case "ngram" | "class-ngram":
                options = {
                    "closed": settings.closed,
                    "dev": dev,
                    "classes": self._classes(settings),
                }
                return from_corpus(self._corpus, settings.steps(), **options)
            case "pruned":
                history = made.get(settings.history)
                return prune(parts[0], settings.threshold, size=settings.size, history=history)
            case "mixture" if settings.merge:
                return merge(parts, settings.weights, dev=dev, vocab=settings.vocab)
            case "mixture":
                return Mixture.fit(parts, dev) if dev else Mixture(parts, settings.weights)
        return self._train(name, settings)

    @cached_property
    def _corpus(self) -> Corpus:
        data = self.config.data
        vocabulary = Vocabulary.of(data.vocab) if data.vocab else None
        files = [Path(file) for file in data.train or []]
        return read_corpus(files, vocabulary, max_words=data.vocab_size, min_count=data.min_count)

    def _counts(self, files: list[str]) -> Counts:
        """On the experiment's vocabulary. With no text and no word list, the counts supply it."""
        data, counts = self.config.data, Counts.read(*files)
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

    def _train(self, name: str, settings: Any) -> LanguageModel:
        from lm.neural.trainer import Outputs, train

        config, checkpoint = self.config, self.folder.checkpoint(name)
        checkpoint.parent.mkdir(exist_ok=True)
        outputs = Outputs(checkpoint, self.folder.curves(name), partial(self.progress, name))
        return train(
            self._corpus, config.data.dev or [], settings, outputs, config.seed, config.device
        )
