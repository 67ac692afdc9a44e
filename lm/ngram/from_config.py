"""The trainers of the n-gram kinds, for `lm.train`."""

from lm.core.model import LanguageModel
from lm.core.settings import MixtureSettings
from lm.core.training import TrainingData, TrainingJob
from lm.core.word_classes.classes import Classes
from lm.core.word_classes.clustering import cluster_corpus
from lm.ngram.build import from_corpus, from_counts, from_pieces
from lm.ngram.build_options import BuildOptions
from lm.ngram.counting.counts import Counts, on_vocabulary, read_counts
from lm.ngram.editing.merge import merge
from lm.ngram.editing.prune import prune
from lm.ngram.settings import ClassNgramSettings, EstimatedSettings, NgramSettings, PrunedSettings
from lm.text.tokenizers.tokenizer_files import open_encoder
from lm.text.vocabulary import Vocabulary


def train_ngram(settings: NgramSettings, job: TrainingJob) -> LanguageModel:
    data, options = job.data, _options(settings, job.data)
    if settings.counts:
        return from_counts(_counts(settings.counts, data), options)
    if settings.unit != "word":
        return from_pieces(data.train, options, data.workspace)
    return from_corpus(data.corpus, options, data.workspace)


def train_class_ngram(settings: ClassNgramSettings, job: TrainingJob) -> LanguageModel:
    data = job.data
    if isinstance(settings.classes, str):
        classes = Classes.read(settings.classes)
    else:
        classes = cluster_corpus(data.corpus, settings.classes)
    return from_corpus(data.corpus, _options(settings, data, classes), data.workspace)


def train_pruned(settings: PrunedSettings, job: TrainingJob) -> LanguageModel:
    history = job.models[settings.history] if settings.history else None
    model, memory = job.models[settings.of], job.data.memory
    return prune(model, settings.threshold, size=settings.size, history=history, memory=memory)


def train_merged(settings: MixtureSettings, job: TrainingJob) -> LanguageModel:
    dev = job.data.settings.dev if settings.needs_dev else None  # Merging normalizes it.
    parts = [job.models[name] for name in settings.of]
    return merge(parts, settings.weights, dev=dev, vocab=settings.vocab, memory=job.data.memory)


def _options(
    settings: EstimatedSettings, data: TrainingData, classes: Classes | None = None
) -> BuildOptions:
    dev = data.dev if settings.needs_dev else None
    shared = settings.model_dump(include={"closed", "unit", "subwords"})
    encoder = open_encoder(settings.tokenizer) if settings.tokenizer else None
    return BuildOptions(settings.steps(), dev, classes, encoder=encoder, **shared)


def _counts(files: list[str], data: TrainingData) -> Counts:
    """The counts on the run's vocabulary. With no text and no word list, they supply it."""
    limits, counts = data.settings, read_counts(files, data.workspace)
    if limits.vocab or limits.train:
        return on_vocabulary(counts, data.vocabulary)
    if limits.vocab_size or limits.min_count > 1:
        words = Vocabulary.ranked(counts.unigrams(), limits.vocab_size, limits.min_count)
        return counts.limited_to(words)
    return counts
