"""Any model, wrapped so that it adapts to the running text that it scores."""

from dataclasses import replace
from itertools import chain
from typing import Any

from lm.core import saving
from lm.core.adaptation.options import Adaptation
from lm.core.adaptation.readers import AdaptiveNetwork, reader_of
from lm.core.adaptation.tuning import tune as tuned
from lm.core.choosing.sampling import Sampler
from lm.core.loading import ModelOrPath, as_model
from lm.core.model import LanguageModel
from lm.core.model_kinds import restore_model
from lm.core.scores import Scorer, Scores
from lm.core.scoring import normalizer_of, require_probabilities, with_normalizer
from lm.core.units.piece_model import PieceModel
from lm.core.user_models import vocabulary_of
from lm.errors import LMError, warn
from lm.io.native_file import Stored
from lm.runtime.kernels import Float64s
from lm.text.batch import Batch
from lm.text.normalizing.normalizer import normalized
from lm.text.reading import Text, read_sentences
from lm.text.vocabulary import Candidates

_DEV_BYTES = 150_000


class Adapted(LanguageModel):
    """Each text starts from the stored model. A sentence on its own gets the plain scores."""

    context = "document"

    def __init__(self, model: LanguageModel, options: Adaptation) -> None:
        if "dynamic" in options.methods and not isinstance(model, AdaptiveNetwork):
            raise LMError(
                f"dynamic evaluation needs a built-in neural model, not {model.kind}; use the "
                "cache, or for a mixture, adapt its network before mixing"
            )
        self._model, self._options = model, options
        self.kind, self.vocabulary = model.kind, vocabulary_of(model)
        self.normalizer = normalizer_of(model)

    def info(self) -> dict[str, Any]:
        how = self._options.describe(is_neural=isinstance(self._model, AdaptiveNetwork))
        return self._model.info() | {"context": self.context, "adapt": how}

    def score_batch(self, batch: Batch) -> Scores:
        return self._model.score_batch(batch)

    def next_log10(self, history: list[str], candidates: Candidates) -> Float64s:
        return self._model.next_log10(history, candidates)

    def draw_word(self, history: list[str], sampler: Sampler) -> str:
        return self._model.draw_word(history, sampler)

    def document_scorer(self) -> Scorer:
        options, has_cache = self._options, "cache" in self._options.methods
        read = reader_of(self._model, options, [options] * has_cache)

        def score(batch: Batch) -> Scores:
            cache_scores = read(batch)
            if not has_cache:
                return cache_scores.scores
            return replace(cache_scores.scores, word_log10=cache_scores.log10(0, options.weight))

        return score

    def to_stored(self) -> Stored:
        header = {"kind": "adapted", "adapt": self.info()["adapt"]}
        return Stored.of_models(header, [saving.stored(self._model)])

    @classmethod
    def restore(cls, stored: Stored, device: str) -> "Adapted":
        (inner,) = stored.models()
        return cls(restore_model(inner, device), Adaptation.parse(stored.header["adapt"]))


def adapt(
    model: ModelOrPath, how: str = "cache", *, tune: Text | None = None, device: str = "auto"
) -> LanguageModel:
    """The model, learning from each text as it scores it. The model itself never changes.

    Args:
        how: `cache`, `dynamic` or both, and then any parameters, as in `cache,weight=0.1`.
        tune: Dev text, on whose start the other parameters are chosen.
        device: As for `load`, if the model is a file.
    """
    options = Adaptation.parse(how)
    return _adapted(as_model(model, device), options, tune)


def adapt_if_possible(
    name: str, model: LanguageModel, how: str, tune: Text | None
) -> LanguageModel:
    """Like `adapt`, for a comparison: each model gets only the methods that it supports."""
    options = Adaptation.parse(how)
    if "adapt" in model.info():
        return model
    if "dynamic" in options.methods and not isinstance(_network(model), AdaptiveNetwork):
        warn(f"{name} is not a built-in neural model, so it gets no dynamic evaluation")
        options = options.without("dynamic")
    return _adapted(model, options, tune) if options.methods and model.normalised else model


def _adapted(model: LanguageModel, options: Adaptation, tune: Text | None) -> LanguageModel:
    require_probabilities(model, "they cannot be adapted")
    if "adapt" in model.info():
        raise LMError(f"this model already adapts ({model.info()['adapt']}); give the plain one")
    inner = _network(model)
    tokenizer = model.tokenizer if isinstance(model, PieceModel) and inner is not model else None
    adapted = Adapted(inner, options)  # Refuses now what would fail after tuning.
    if tune is not None:
        dev = _start_of(normalized(tune, normalizer_of(model)))
        adapted = Adapted(inner, tuned(inner, options, tokenizer.split(dev) if tokenizer else dev))
    if tokenizer is None:
        return adapted
    return with_normalizer(PieceModel(tokenizer, adapted), model.normalizer)


def _network(model: LanguageModel) -> LanguageModel:
    """A network of characters or subwords adapts to those. Any other model adapts to words."""
    if isinstance(model, PieceModel) and isinstance(model.of_pieces, AdaptiveNetwork):
        return model.of_pieces
    return model


def _start_of(text: Text) -> Batch:
    """Running text, short enough to be read several times."""
    sentences, size = [], 0
    for sentence in chain.from_iterable(read_sentences(text)):
        sentences.append(sentence)
        if (size := size + len(sentence.encode())) >= _DEV_BYTES:
            break
    return Batch.from_sentences(sentences)
