"""Linear interpolation of any models, word by word."""

from collections.abc import Hashable, Iterable, Sequence
from functools import cached_property, partial
from itertools import chain
from typing import Any, Self

import numpy as np

from lm.core import saving
from lm.core.choosing.sampling import Sampler
from lm.core.forms.compatibility import require_compatible
from lm.core.forms.oov_diagnosis import UnknownWords
from lm.core.loading import ModelOrPath, as_model
from lm.core.model import LanguageModel
from lm.core.model_kinds import restore_model
from lm.core.scores import Scorer, Scores, Steps, scores_for
from lm.core.scoring import require_probabilities, shared_normalizer, stepped
from lm.core.segmenting import as_given, segmented_alike
from lm.core.user_models import vocabulary_of
from lm.errors import LMError, by_interface, option
from lm.io.native_file import Stored
from lm.io.paths import FilePath
from lm.runtime.kernels import Bools, Float64s, Int32s
from lm.text.batch import Batch
from lm.text.file_names import with_files
from lm.text.normalizing.given_text import read_normalized
from lm.text.reading import Text
from lm.text.spans import Spans
from lm.text.vocabulary import UNK, Candidates, Vocabulary

_WEIGHT_SUM_TOLERANCE = 0.011  # Lets 0.33, 0.33, 0.33 through.
_SPELT_SHARE = 0.01
_EM_TOLERANCE = 1e-7
_EM_MAX_ITERATIONS = 1000


class Mixture(LanguageModel):
    """P(word | history) = Σ weight · P_model(word | history). Weights are equal by default.

    It knows every word that any model knows. A model divides its `<unk>` probability equally
    among the words that it lacks and `<unk>` itself, so the mixture still sums to one. If another
    model scores unlisted words, a little of that is set aside for the words that no model lists.
    """

    kind = "mixture"
    vocabulary: Vocabulary

    def __init__(
        self, models: Iterable[ModelOrPath], weights: Iterable[float] | None = None
    ) -> None:
        self._combine(models, weights)
        require_compatible({f"model {n}": model for n, model in enumerate(self.models, 1)})

    @classmethod
    def unchecked(
        cls, models: Iterable[LanguageModel], weights: Iterable[float] | None = None
    ) -> Self:
        """Of models whose words may be in different forms, as in a stored file or a classifier."""
        mixture = cls.__new__(cls)
        Mixture._combine(mixture, models, weights)
        return mixture

    def _combine(self, models: Iterable[ModelOrPath], weights: Iterable[float] | None) -> None:
        is_listed = isinstance(models, Iterable) and not isinstance(models, str)
        self.models = tuple(map(as_model, models)) if is_listed else ()
        if not self.models:
            raise LMError("a mixture needs a list of one or more models, or of their files")
        for model in self.models:
            require_probabilities(model, "they cannot be mixed")
        self.models = tuple(segmented_alike(list(map(as_given, self.models)), mixes=True))
        self.weights = normalised_weights(weights, len(self.models))
        self._vocabularies = vocabularies = [vocabulary_of(model) for model in self.models]
        self.vocabulary = Vocabulary(
            chain.from_iterable(vocabularies),
            closed=all(words.closed for words in vocabularies),
            alphabet="".join(words.alphabet for words in vocabularies),
            any_word=any(words.any_word for words in vocabularies),
        )
        if any(model.context == "document" for model in self.models):
            self.context = "document"
        self.normalizer = shared_normalizer(self.models)
        self.thread_safe = all(model.thread_safe for model in self.models)
        self._spells = np.array([words.scores_unlisted for words in vocabularies])
        lacking = [self.vocabulary.id_count - words.id_count for words in vocabularies]
        self._log10_unk_shares = -np.log10(np.array(lacking) * ~self._spells + 1.0)[:, None]

    @classmethod
    def fit(cls, models: Iterable[ModelOrPath], dev: Text) -> Self:
        """Mix with the weights that give the lowest perplexity on `dev`, found by EM."""
        mixture = cls(models)
        unknown = [UnknownWords(model, f"model {n}") for n, model in enumerate(mixture.models, 1)]
        scorers = [model.document_scorer() for model in mixture.models]
        scorers = [partial(_counting, *pair) for pair in zip(unknown, scorers, strict=True)]
        parts, known_words = [], 0
        for batch in read_normalized(with_files(dev), mixture.normalizer):
            log10, oov = mixture.score_components(scorers, batch)
            parts.append(log10[:, ~oov])
            known_words += len(batch.words) - int(np.count_nonzero(oov))
        for counter in unknown:  # A small model of one domain may rightly know few of the words.
            counter.check(needs_cause=True)
        if not known_words and len(mixture.models) > 1 and not mixture.vocabulary.scores_unlisted:
            raise LMError(
                f"no model knows any word of the dev text; use another, or give {option('weights')}"
            )
        mixture.weights = tuple(maximise_likelihood(np.concatenate(parts, axis=1)).tolist())
        return mixture

    def info(self) -> dict[str, Any]:
        models = [model.info() for model in self.models]
        return super().info() | {"weights": list(self.weights), "models": models}

    def score_batch(self, batch: Batch) -> Scores:
        return self.score_with([model.score_batch for model in self.models], batch)

    def document_scorer(self) -> Scorer:
        return partial(self.score_with, [model.document_scorer() for model in self.models])

    def score_with(self, scorers: list[Scorer], batch: Batch) -> Scores:
        log10, oov = self.score_components(scorers, batch)
        return scores_for(batch, self._mix(log10), oov)

    def score_components(self, scorers: list[Scorer], batch: Batch) -> tuple[Float64s, Bools]:
        """A row of scores per model, each over the mixture's vocabulary, and the OOV flags."""
        tokens, unlisted = self.vocabulary.encode(batch)
        scores = [read(batch) for read in scorers]
        parts = np.array([s.word_log10 for s in scores]), np.array([s.oov for s in scores])
        return self._share_unk(*parts, tokens.ids[tokens.predicted] == UNK, unlisted)

    def start_state(self) -> Hashable:
        return tuple(model.start_state() for model in self.models)

    def owns_states(self, states: Sequence[Any]) -> bool:
        if not all(isinstance(s, tuple) and len(s) == len(self.models) for s in states):
            return False
        pairs = zip(self.models, zip(*states, strict=True), strict=True)
        return all(model.owns_states(column) for model, column in pairs)

    def advance(self, states: Sequence[Any], words: Spans) -> Steps:
        ids, unlisted = self.vocabulary.encode_each(words)
        pairs = zip(self.models, zip(*states, strict=True), strict=True)
        steps = [stepped(model, column, words) for model, column in pairs]
        log10, oov, following = zip(*steps, strict=True)
        shared, unknown = self._share_unk(np.array(log10), np.array(oov), ids == UNK, unlisted)
        return Steps(self._mix(shared), unknown, list(zip(*following, strict=True)))

    def _share_unk(
        self, log10: Float64s, oov: Bools, is_unk: Bools, unlisted: Bools
    ) -> tuple[Float64s, Bools]:
        log10 += (oov | is_unk) * self._log10_unk_shares
        if self._spells.any():
            # The unlisted words are endless, so they share by how probable their spelling is.
            spelt = np.log10(_SPELT_SHARE) + log10[self._spells.argmax()]
            log10[~self._spells] += np.where(unlisted, spelt, is_unk * np.log10(1 - _SPELT_SHARE))
        return log10, unlisted & oov.all(axis=0)

    def next_log10(self, history: list[str], candidates: Candidates) -> Float64s:
        if self._spells.any():
            return super().next_log10(history, candidates)
        ids = self._ids_by_model.take(candidates.ids, axis=1)
        parts = zip(self.models, self._vocabularies, ids, strict=True)
        log10 = [model.next_log10(history, Candidates(words, row)) for model, words, row in parts]
        return self._mix(np.array(log10) + (ids == UNK) * self._log10_unk_shares)

    @cached_property
    def _ids_by_model(self) -> Int32s:
        return np.array([words.find_or_unk(self.vocabulary.spans) for words in self._vocabularies])

    def draw_word(self, history: list[str], sampler: Sampler) -> str:
        """Where its words cannot all be listed, one of the models draws, if each of them can."""
        if self._spells.any() and all(words.has_list for words in self._vocabularies):
            return self.models[sampler.index(np.cumsum(self.weights))].draw_word(history, sampler)
        return super().draw_word(history, sampler)

    def _mix(self, log10: Float64s) -> Float64s:
        with np.errstate(divide="ignore"):
            weighted = log10 * np.log(10) + np.log(self.weights)[:, None]
        mixed: Float64s = np.logaddexp.reduce(weighted, axis=0) / np.log(10)
        return mixed

    def compacted(self) -> LanguageModel | None:
        compact = [saving.compacted(as_given(model)) for model in self.models]
        parts = [new or old for new, old in zip(compact, self.models, strict=True)]
        return Mixture.unchecked(parts, self.weights) if any(compact) else None

    def write_arpa(self, path: FilePath) -> None:
        raise LMError(
            f"{path}: a mixture cannot be written as ARPA; end the name with .safetensors, "
            "or merge n-gram models into one with "
            + by_interface(
                python="lm.merge", command="`lm mix -o NAME.arpa`", config="merge = true"
            )
        )

    def to_stored(self) -> Stored:
        header = {"kind": self.kind, "weights": self.weights}
        return Stored.of_models(header, map(saving.stored, map(as_given, self.models)))

    @classmethod
    def restore(cls, stored: Stored, device: str) -> Self:
        parts = (restore_model(part, device) for part in stored.models())
        return cls.unchecked(parts, stored.header["weights"])


def _counting(unknown: UnknownWords, read: Scorer, batch: Batch) -> Scores:
    unknown.add(batch, scores := read(batch))
    return scores


def normalised_weights(weights: Iterable[float] | None, count: int) -> tuple[float, ...]:
    values = [1 / count] * count if weights is None else [float(weight) for weight in weights]
    if len(values) != count:
        raise LMError(f"got {len(values)} weight(s) for {count} model(s); give one for each")
    total = sum(values)
    if not (min(values) >= 0 and abs(total - 1) <= _WEIGHT_SUM_TOLERANCE):
        raise LMError(f"mixture weights must be 0 or more and add up to 1; got {values}")
    # Dividing by a sum that is 1 but for rounding would change saved weights on every load.
    return tuple(values if abs(total - 1) < 1e-12 else (value / total for value in values))


def em_step(weights: Float64s, probs: Float64s) -> Float64s:
    """Each model's new weight is its average share of the words' probability."""
    shares: Float64s = (probs / (weights @ probs)).mean(axis=1)
    return weights * shares


def maximise_likelihood(log10: Float64s) -> Float64s:
    log10 = log10[:, np.isfinite(log10.max(axis=0))]
    if not log10.size:
        raise LMError("no model gives any word of the dev text a probability; use another text")
    probs = 10.0 ** (log10 - log10.max(axis=0))
    weights = np.full(len(probs), 1 / len(probs))
    for _ in range(_EM_MAX_ITERATIONS):
        previous, weights = weights, em_step(weights, probs)
        if np.abs(weights - previous).max() < _EM_TOLERANCE:
            break
    return weights
