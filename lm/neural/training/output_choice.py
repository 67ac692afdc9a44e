"""Choosing an output layer, and the groups that it divides the vocabulary into."""

import math

import numpy as np

from lm.core.word_classes.classes import Classes
from lm.core.word_classes.clustering import cluster_corpus
from lm.errors import LMError, warn
from lm.neural.outputs.word_groups import WordGroups
from lm.neural.settings import NeuralSettings
from lm.neural.training.batching import TokenFile
from lm.neural.training.schedule import SAMPLED_SHARE
from lm.runtime.kernels import Int64s
from lm.text.corpus import Corpus
from lm.text.spans import Spans
from lm.text.vocabulary import RESERVED, Vocabulary

MAX_FULL_VOCABULARY = 15_000
"""Above this, the default output is the adaptive one."""

_SAMPLES = 1024
_HEAD_WORDS = 2000
_BAND_GROWTH = 4
_MAX_CLUSTERED_TOKENS = 20_000_000


def with_output_chosen(settings: NeuralSettings, id_count: int) -> NeuralSettings:
    """Where the settings name no output layer, take the quickest that suits the vocabulary."""
    if settings.output:
        return settings
    train = settings.train
    if id_count > MAX_FULL_VOCABULARY and not train.samples:
        return settings.model_copy(update={"output": "adaptive"})
    if id_count > 3 * _SAMPLES and not train.samples:
        train = train.model_copy(update={"samples": _SAMPLES})
    return settings.model_copy(update={"output": "full", "train": train})


def words_per_softmax(settings: NeuralSettings, id_count: int) -> int:
    """About how many logits training computes for a token."""
    settings = with_output_chosen(settings, id_count)
    if settings.output == "full":
        samples = min(id_count, settings.train.samples or id_count)
        return round(SAMPLED_SHARE * samples + (1 - SAMPLED_SHARE) * id_count / 2)
    return min(id_count, _HEAD_WORDS * 3 // 2)


def plan_layout(settings: NeuralSettings, vocabulary: Vocabulary, text: TokenFile) -> WordGroups:
    counts = text.counts
    if settings.output == "adaptive":
        return WordGroups.from_labels(_bands(counts))
    if settings.output != "class":
        return WordGroups.undivided(len(counts))
    if isinstance(settings.classes, str):
        names = _listed_classes(settings.classes, vocabulary)
    elif settings.cluster:
        names = _learnt_classes(settings.classes, vocabulary, text)
    else:
        return WordGroups.from_labels(_frequency_classes(counts, settings.classes))

    labels = np.full(len(counts), -1)
    labels[vocabulary.find(Spans.of(names))] = np.unique([*names.values()], return_inverse=True)[1]
    left_out = labels < 0
    labels[left_out] = labels.max() + 1 + _frequency_classes(counts[left_out])
    return WordGroups.from_labels(labels)


def _ranks(counts: Int64s) -> Int64s:
    return np.argsort(np.argsort(-counts, kind="stable"))


def _bands(counts: Int64s) -> Int64s:
    """Ranks up to 2,000, then up to 8,000, and so on. A small vocabulary has a smaller head."""
    head = min(_HEAD_WORDS, math.ceil(len(counts) / _BAND_GROWTH))
    ends = head * _BAND_GROWTH ** np.arange(16)
    return np.searchsorted(ends[1.5 * ends <= len(counts)], _ranks(counts), side="right")


def _frequency_classes(counts: Int64s, classes: int | None = None) -> Int64s:
    """Equal shares of √count, which makes the expected work least (Zweig and Makarychev 2013)."""
    ranks = _ranks(counts)
    weights = np.sqrt(np.sort(counts)[::-1] + 1.0)
    before = (weights.cumsum() - weights) / weights.sum()
    return (before * (classes or math.isqrt(len(counts)))).astype(np.int64)[ranks]


def read_word_classes(path: str) -> dict[str, str]:
    names: dict[str, str] = {}
    for name, _, words in Classes.read(path).members:
        if len(words) > 1 or names.setdefault(words[0], name) != name:
            raise LMError(
                f"{path}: '{' '.join(words)}' is a phrase or is in two classes; an output layer "
                "needs exactly one class for each word"
            )
    return names


def _listed_classes(path: str, vocabulary: Vocabulary) -> dict[str, str]:
    known = set(vocabulary)
    names = {word: name for word, name in read_word_classes(path).items() if word in known}
    if not names:
        raise LMError(f"{path}: none of its words is in the model's vocabulary; check the unit")
    if missing := len(known - set(names) - set(RESERVED)):
        warn(f"{path}: {missing:,} word(s) have no class, and are grouped by frequency")
    return names


def _learnt_classes(classes: int | None, vocabulary: Vocabulary, text: TokenFile) -> dict[str, str]:
    corpus = Corpus(vocabulary, [text.first(_MAX_CLUSTERED_TOKENS).ids])
    classes = classes or math.isqrt(np.count_nonzero(corpus.word_counts()) - 2)
    return {word: name for name, _, (word,) in cluster_corpus(corpus, classes).members}
