"""What a kind's trainer is given, and the trainers that need no one kind of model."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from pkgutil import resolve_name

from lm.core.adaptation.model import adapt
from lm.core.loading import load
from lm.core.mixture import Mixture
from lm.core.model import LanguageModel
from lm.core.model_kinds import KINDS
from lm.core.scoring import with_normalizer
from lm.core.settings import (
    AdaptedSettings,
    DataSettings,
    FileSettings,
    MixtureSettings,
    ModelSettings,
)
from lm.errors import LMError
from lm.runtime.workspace import Workspace
from lm.text.corpus import Corpus, read_corpus
from lm.text.coverage import count_words
from lm.text.normalizing.normalizer import normalized
from lm.text.reading import Text
from lm.text.vocabulary import Vocabulary


class DivergenceError(LMError):
    """The loss has grown instead of falling."""


@dataclass
class TrainingData:
    """What the models of one run share. Each part is read once, and only if a model needs it."""

    settings: DataSettings
    memory: str | None

    @property
    def train(self) -> Text:
        files = [Path(file) for file in self.settings.train or []]
        return normalized(files, self.settings.normalizer)

    @property
    def dev(self) -> Text:
        return normalized(self.settings.dev or [], self.settings.normalizer)

    @cached_property
    def workspace(self) -> Workspace:
        return Workspace.within(self.memory)

    @property
    def corpus(self) -> Corpus:
        """The training text as word ids. Counting may empty it, so each model gets its own list."""
        return Corpus(self._corpus.vocabulary, list(self._corpus.parts))

    @cached_property
    def _corpus(self) -> Corpus:
        data = self.settings
        listed = self.vocabulary if data.vocab else None
        return read_corpus(
            self.train, listed, self.workspace, max_words=data.vocab_size, min_count=data.min_count
        )

    @cached_property
    def vocabulary(self) -> Vocabulary:
        data = self.settings
        if data.vocab:
            return Vocabulary.of(data.vocab)
        if "_corpus" in vars(self):
            return self.corpus.vocabulary
        return Vocabulary.ranked(count_words(self.train)[0], data.vocab_size, data.min_count)


@dataclass(frozen=True)
class Outputs:
    """Where training reports to."""

    best: Path
    """The best model so far, as an ordinary model file."""
    checkpoint: Path
    """All that is needed to go on after a stop."""
    curves: Path
    """A folder for TensorBoard events."""
    progress: Callable[[float, str], None]
    """Called after each step with the share of the budget spent and a short status."""
    record: Callable[[ModelSettings], None] = lambda _: None
    """Called before the first step with the settings, once all are chosen."""
    is_hopeless: Callable[[float, float], bool] = lambda *_: False
    """Called with the share of the budget and each dev loss. True ends the training."""


@dataclass(frozen=True)
class TrainingJob:
    data: TrainingData
    models: Mapping[str, LanguageModel]
    """Those that are finished, by name."""
    seed: int
    device: str
    outputs: Outputs | None
    """None in the further processes of `torchrun`, which only help."""


def train_model(settings: ModelSettings, job: TrainingJob) -> LanguageModel:
    model: LanguageModel = resolve_name(KINDS[settings.kind].trainer)(settings, job)
    return with_normalizer(model, model.normalizer or job.data.settings.normalizer)


def train_mixture(settings: MixtureSettings, job: TrainingJob) -> LanguageModel:
    if settings.merge:
        return resolve_name(KINDS["merged"].trainer)(settings, job)
    parts, dev = [job.models[name] for name in settings.of], job.data.settings.dev
    if dev and settings.needs_dev:
        return Mixture.fit(parts, dev)  # Which normalizes the dev text itself.
    return Mixture(parts, settings.weights)


def train_adapted(settings: AdaptedSettings, job: TrainingJob) -> LanguageModel:
    dev = job.data.settings.dev if settings.tune else None
    return adapt(job.models[settings.of], settings.adapt, tune=dev)


def open_file(settings: FileSettings, _: TrainingJob) -> LanguageModel:
    return load(settings.path, device="cpu")
