"""What training starts from: the text as ids, and a new network or one to fine-tune."""

from dataclasses import dataclass
from typing import IO, Any, ClassVar, Protocol

import torch

from lm.core.model import LanguageModel
from lm.core.piece_model import PieceModel
from lm.core.scoring import with_normalizer
from lm.core.training import TrainingJob
from lm.errors import LMError, warn
from lm.io import native_file
from lm.io.native_file import Stored
from lm.io.paths import FilePath
from lm.neural.model import NeuralModel
from lm.neural.networks import NETWORKS
from lm.neural.predictor import Predictor
from lm.neural.settings import NeuralSettings
from lm.neural.training import torchrun
from lm.neural.training.output_choice import plan_layout, read_word_classes, with_output_chosen
from lm.neural.training.token_file import TokenFile
from lm.text.batch import Batch
from lm.text.chinese import warn_if_unsegmented
from lm.text.coverage import count_words
from lm.text.normalizing.normalizer import Normalize, Normalizer
from lm.text.reading import Text, read_sentences
from lm.text.tokenizers.tokenizer import Tokenizer
from lm.text.vocabulary import BOS, UNK, Vocabulary

_MAX_TOKENIZER_BYTES = 20_000_000  # In unsegmented text, every line is a new word.
_SUSPICIOUS_OOV_RATE = 0.2


@dataclass(frozen=True)
class Job:
    settings: NeuralSettings
    text: Text
    """It is read more than once."""
    vocabulary: Vocabulary | None
    """The words of a new word model. By default, all that the text has."""
    seed: int
    device: str
    normalizer: Normalizer | None = None
    """What has been done to the text."""

    @classmethod
    def of(cls, settings: NeuralSettings, job: TrainingJob) -> "Job":
        """A new word model has the vocabulary that the run's models share."""
        data, is_shared = job.data, settings.unit == "word" and not settings.start_from
        vocabulary = data.vocabulary if is_shared else None
        return cls(settings, data.train, vocabulary, job.seed, job.device, data.settings.normalizer)


class Start(Protocol):
    """What the training loop needs: a text, a network, and ways to make a model of that."""

    @property
    def text(self) -> TokenFile: ...

    @property
    def predictor(self) -> Any:
        """A `Predictor`, or a module that is called like one, with `settings` and a `device`."""

    @property
    def measure(self) -> str:
        """The name of the figure that `scorer` gives on the dev text."""

    @property
    def dev_bytes(self) -> int:
        """How much of the dev text to evaluate on."""

    def in_units(self, batch: Batch) -> Batch:
        """The text as `scorer` takes it."""

    def scorer(self, predictor: Any) -> LanguageModel:
        """The model to evaluate."""

    def in_words(self, predictor: Any) -> LanguageModel:
        """The model to keep."""


@dataclass(frozen=True)
class NetworkStart:
    tokenizer: Tokenizer | None
    vocabulary: Vocabulary
    """What the network predicts: words, or the tokenizer's pieces."""
    text: TokenFile
    predictor: Predictor
    normalizer: Normalizer | None

    dev_bytes: ClassVar = 150_000

    @property
    def measure(self) -> str:
        return "dev ppl" if self.tokenizer is None else "dev ppl per piece"

    def in_units(self, batch: Batch) -> Batch:
        return _in_units(self.tokenizer, batch)

    def scorer(self, predictor: Predictor) -> NeuralModel:
        return NeuralModel(self.vocabulary, predictor)

    def in_words(self, predictor: Predictor) -> LanguageModel:
        model = self.scorer(predictor)
        whole = PieceModel(self.tokenizer, model) if self.tokenizer else model
        return with_normalizer(whole, self.normalizer)


def _in_units(tokenizer: Tokenizer | None, batch: Batch) -> Batch:
    return tokenizer.split(batch) if tokenizer else batch


def check_settings(
    settings: NeuralSettings, device: str, normalize: Normalize
) -> Normalizer | None:
    """Find now what would stop training later. Return the normalizer of any model to fine-tune."""
    torchrun.own_device(device)
    if not (path := settings.start_from):
        if isinstance(settings.classes, str):
            read_word_classes(settings.classes)
        return None
    _open_base(settings)
    own = native_file.restored(path, lambda base: Normalizer.stored(base.header.get("normalize")))
    if own and own != Normalizer.of(normalize, own.rules):
        raise LMError(f'{path}: as for this model, set data.normalize = "{own}"')
    return own


def prepare(job: Job, file: IO[bytes]) -> NetworkStart:
    """The ids are written to `file`."""
    settings, base = job.settings, None
    if settings.start_from:
        tokenizer, base = _open_base(settings)
        vocabulary = base.vocabulary
    elif settings.unit == "word":
        warn_if_unsegmented(next(read_sentences(job.text)))
        tokenizer, vocabulary = None, job.vocabulary or Vocabulary.ranked(count_words(job.text)[0])
    else:
        counts, _ = count_words(job.text, _MAX_TOKENIZER_BYTES)
        tokenizer = Tokenizer.learn(counts, settings.unit, settings.subwords)
        vocabulary = tokenizer.pieces
    batches = (_in_units(tokenizer, batch) for batch in read_sentences(job.text))
    text = TokenFile.write(file, batches, vocabulary)

    torch.manual_seed(job.seed)
    predictor = _continued(base, settings, text) if base else _new(settings, vocabulary, text)
    return NetworkStart(
        tokenizer, vocabulary, text, predictor.to(torchrun.own_device(job.device)), job.normalizer
    )


def _new(settings: NeuralSettings, vocabulary: Vocabulary, text: TokenFile) -> Predictor:
    settings = with_output_chosen(settings, vocabulary.id_count)
    predictor = Predictor(settings, plan_layout(settings, vocabulary, text))
    counts = torch.from_numpy(text.counts + 1.0)
    counts[BOS] = 0
    with torch.no_grad():
        predictor.words.start_as_unigram(counts / counts.sum())
    return predictor


def _continued(base: NeuralModel, settings: NeuralSettings, text: TokenFile) -> Predictor:
    if (unknown := text.counts[UNK] / len(text)) > _SUSPICIOUS_OOV_RATE:
        warn(f"{settings.start_from} lacks {unknown:.0%} of the text's tokens, and cannot add any")
    old = base.predictor
    changes = {key: value for key, value in settings if key in settings.training_keys}
    predictor = Predictor(old.settings.model_copy(update=changes), old.layout)
    predictor.load_state_dict(old.state_dict())
    return predictor


def _open_base(settings: NeuralSettings) -> tuple[Tokenizer | None, NeuralModel]:
    """The model to fine-tune, if the settings do not ask for another shape."""
    path = settings.start_from or ""
    tokenizer, base = open_model(path, "cpu")
    asked = {"kind": settings.kind} | settings.model_dump(exclude_defaults=True)
    for key, value in asked.items():
        stored = getattr(base.predictor.settings, key, None)
        if key not in settings.training_keys and value != stored:
            raise LMError(f"{path}: this model has {key} = {stored!r}, which cannot be changed")
    if settings.train.samples and base.predictor.settings.output != "full":
        raise LMError(f"{path}: train.samples needs a full softmax, which this model lacks")
    return tokenizer, base


def open_model(path: FilePath, device: str) -> tuple[Tokenizer | None, NeuralModel]:
    def restore(stored: Stored) -> tuple[Tokenizer | None, NeuralModel]:
        tokenizer, inner = PieceModel.unpack(stored) if PieceModel.holds(stored) else (None, stored)
        if inner.header["kind"] not in NETWORKS:
            raise LMError(f"{path}: this is not a neural model, so it cannot be fine-tuned")
        return tokenizer, NeuralModel.restore(inner, device)

    if not native_file.is_native(path):
        raise LMError(f"{path}: this is not a neural model, so it cannot be fine-tuned")
    return native_file.restored(path, restore)
