"""What training starts from: the text as ids, and a network that is within the limits."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import IO, Any

import torch

from lm.core.model import LanguageModel
from lm.core.scoring import with_normalizer
from lm.core.settings import Settings
from lm.core.training import TrainingJob
from lm.core.units.piece_model import PieceModel
from lm.core.units.token_model import TokenModel
from lm.errors import LMError
from lm.io import native_file
from lm.neural.model import NeuralModel
from lm.neural.outputs.word_groups import WordGroups
from lm.neural.predictor import Predictor
from lm.neural.settings import Choices, NeuralSettings
from lm.neural.torch_state import seeded
from lm.neural.training import torchrun
from lm.neural.training.batching import TokenFile
from lm.neural.training.fine_tuning import Splitter, check_unknown, continued, open_base, with_words
from lm.neural.training.output_choice import plan_layout, read_word_classes, with_output_chosen
from lm.neural.training.recipe import choose
from lm.neural.training.word_vectors import start_from_file, with_vector_width
from lm.runtime.memory import available, spell_size
from lm.text.batch import Batch
from lm.text.chinese import refuse_unsegmented
from lm.text.coverage import count_words
from lm.text.normalizing.normalizer import Normalizer
from lm.text.normalizing.options import Normalize
from lm.text.reading import Text, read_sentences
from lm.text.tokenizers.tokenizer import Tokenizer
from lm.text.tokenizers.tokenizer_files import open_encoder
from lm.text.tokenizers.tokens import TokenSplitter
from lm.text.vocabulary import BOS, UNK, Vocabulary

_MAX_TOKENIZER_BYTES = 20_000_000  # In unsegmented text, every line is a new word.

_LIMITS = {
    "size": 65_536,
    "embedding_size": 65_536,
    "layers": 1000,
    "window": 65_536,
    "ngram_vectors": 100_000_000,
    "classes": 1_000_000,
    "batch_tokens": 1_048_576,
    "accumulate": 4096,
    "bptt": 65_536,
}
_TRAINING_COPIES = 5  # The weights, their gradients, their average, and AdamW's two moments.


@dataclass(frozen=True)
class Job:
    settings: NeuralSettings
    text: Text
    """It is read more than once."""
    vocabulary: Vocabulary | None
    """The words of a new word model, or those to add to an old one. By default, the text's."""
    seed: int
    device: str
    normalizer: Normalizer | None = None
    """What has been done to the text."""

    @classmethod
    def of(cls, settings: NeuralSettings, job: TrainingJob) -> "Job":
        """A new word model has the vocabulary that the run's models share."""
        data, keeps_words = job.data, settings.start_from and not settings.add_words
        vocabulary = data.vocabulary if settings.unit == "word" and not keeps_words else None
        return cls(settings, data.train, vocabulary, job.seed, job.device, data.settings.normalizer)


@dataclass(frozen=True)
class Start:
    """What the training loop needs: a text, a network, and ways to make a model of the network."""

    text: TokenFile
    predictor: Any
    """A `Predictor`, or a module that is called like one, with `settings` and a `device`."""
    scorer: Callable[[Any], LanguageModel]
    """Makes the model to evaluate. With a tokenizer, that model reads pieces."""
    in_words: Callable[[Any], LanguageModel]
    """Makes the model to keep."""
    chosen: Choices
    """The settings that were chosen, not given."""
    tokenizer: Splitter | None = None
    dev_bytes: int = 150_000
    """How much of the dev text to evaluate on."""
    words: Sequence[str] = ()
    """The spelling of each id, if training uses that."""

    def in_units(self, batch: Batch) -> Batch:
        return _in_units(self.tokenizer, batch)


def _in_units(tokenizer: Splitter | None, batch: Batch) -> Batch:
    return tokenizer.split(batch) if tokenizer else batch


def check_settings(
    settings: NeuralSettings, device: str, normalize: Normalize
) -> Normalizer | None:
    """Refuse now what would fail in training. Return the normalizer of any model to fine-tune."""
    torchrun.own_device(device)
    check_limits(settings, settings.train)
    if not (path := settings.start_from):
        if isinstance(settings.classes, str):
            read_word_classes(settings.classes)
        with_vector_width(settings)
        return None
    open_base(settings)
    normalizer = native_file.restored(
        path, lambda base: Normalizer.stored(base.header.get("normalize"))
    )
    if normalizer and normalizer != Normalizer.of(normalize, normalizer.rules):
        raise LMError(f'{path}: as for this model, set data.normalize = "{normalizer}"')
    return normalizer


def prepare(job: Job, file: IO[bytes], chosen: Choices | None = None) -> Start:
    """The ids are written to `file`. Without `chosen`, a new network's open settings are chosen."""
    settings, base, device = job.settings, None, torchrun.own_device(job.device)
    if settings.start_from:
        tokenizer, base = open_base(settings)
        vocabulary = base.vocabulary
        if settings.add_words:
            vocabulary = with_words(vocabulary, _words(job))
    elif settings.unit == "word":
        tokenizer, vocabulary = None, _words(job)
    else:
        counts, sentences = count_words(job.text, _MAX_TOKENIZER_BYTES)
        if settings.tokenizer:
            tokenizer = TokenSplitter.learn(open_encoder(settings.tokenizer), counts, sentences)
        else:
            tokenizer = Tokenizer.learn(counts, settings.unit, settings.subwords)
        vocabulary = tokenizer.pieces
    batches = (_in_units(tokenizer, batch) for batch in read_sentences(job.text))
    text = TokenFile.write(file, batches, vocabulary)

    if base:
        check_unknown(settings, text.counts[UNK] / len(text), tokenizer is None)
        with seeded(job.seed):
            predictor = continued(base.predictor, settings, vocabulary.id_count)
    else:
        settings = with_vector_width(settings)
        if chosen is None:
            chosen = torchrun.from_first(choose(settings, text.counts, device))
        with seeded(job.seed):
            predictor = _new(settings.with_choices(chosen), vocabulary, text, device)

    def in_words(predictor: Predictor) -> LanguageModel:
        model = NeuralModel(vocabulary, predictor)
        if isinstance(tokenizer, TokenSplitter):
            return with_normalizer(TokenModel(tokenizer, model), job.normalizer)
        return with_normalizer(PieceModel(tokenizer, model) if tokenizer else model, job.normalizer)

    scorer = partial(NeuralModel, vocabulary)
    words = vocabulary.words if predictor.settings.affix_rate else ()
    return Start(text, predictor.to(device), scorer, in_words, chosen or {}, tokenizer, words=words)


def _words(job: Job) -> Vocabulary:
    refuse_unsegmented(next(read_sentences(job.text)))
    return job.vocabulary or Vocabulary.ranked(count_words(job.text)[0])


def _new(
    settings: NeuralSettings, vocabulary: Vocabulary, text: TokenFile, device: torch.device
) -> Predictor:
    settings = with_output_chosen(settings, vocabulary.id_count)
    layout = plan_layout(settings, vocabulary, text)
    _check_memory(settings, layout, device)
    predictor = Predictor(settings, layout)
    counts = torch.from_numpy(text.counts + 1.0)
    counts[BOS] = 0
    with torch.no_grad():
        predictor.words.start_as_unigram(counts / counts.sum())
    if settings.word_vectors:
        start_from_file(predictor.words, settings.word_vectors, vocabulary, text.counts)
    return predictor


def check_limits(*tables: Settings) -> None:
    """The settings themselves have no such limits, because they also describe stored models."""
    for key, value in (pair for table in tables for pair in table):
        if key in _LIMITS and isinstance(value, int) and value > _LIMITS[key]:
            raise LMError(f"{key} = {value:,} is above the limit of {_LIMITS[key]:,}; lower it")


def _check_memory(settings: NeuralSettings, layout: WordGroups, device: torch.device) -> None:
    """A network for a GPU is first built in main memory."""
    with torch.device("meta"):
        count = sum(weight.numel() for weight in Predictor(settings, layout).parameters())
    if (needed := 4 * count * (_TRAINING_COPIES if device.type == "cpu" else 1)) > available():
        raise LMError(
            f"training this network of {count:,} weights takes {spell_size(needed)} of memory, "
            f"and {spell_size(available())} is free; lower its size or layers, or data.vocab_size"
        )
