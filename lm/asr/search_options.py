"""What `lm.decode` and `lm.transcribe` share: each model's role, and the weights to start with."""

import logging
from collections.abc import Mapping
from dataclasses import dataclass, replace

from lm.asr.ctc.models.parts import is_searchable, searchable_part, unit_of
from lm.asr.fusion.scorer import can_step
from lm.asr.second_pass.rescorers import Rescorers, guessed_weights, require_context_reader
from lm.asr.weights import NO_MODEL, SearchWeights, Weights, check_choices, subtracting
from lm.asr.workflow import given_weights
from lm.core.model import LanguageModel
from lm.errors import LMError, by_interface, option
from lm.io.paths import FilePath
from lm.ngram.model import NgramModel

DEFAULT_NBEST = 20

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class SearchOptions:
    is_tuned: bool
    saved: Weights | None
    by_hand: Mapping[str, float]
    hotword_scale: float | None

    @classmethod
    def of(
        cls,
        is_tuned: bool,
        weights: Weights | FilePath | None,
        hotword_scale: float | None,
        **named: float | None,
    ) -> "SearchOptions":
        by_hand = {name: weight for name, weight in named.items() if weight is not None}
        # The OOV penalty is not tuned, so it may be set beside `tune`.
        is_set = hotword_scale is not None or any(
            n != "oov_penalty" or not is_tuned for n in by_hand
        )
        saved = given_weights(weights, is_tuned, is_set)
        if saved and not saved.search:
            other = by_interface(python="lm.rerank", command="lm rescore")
            raise LMError(f"these weights are for the stored lists of {other}; tune on emissions")
        return cls(is_tuned, saved, by_hand, hotword_scale)

    def roles(
        self, models: Mapping[str, LanguageModel], prefers_ngrams: bool
    ) -> tuple[LanguageModel | None, dict[str, LanguageModel]]:
        """The model for the search, and those that rescore. Saved weights keep their roles."""
        names = [name for name, model in models.items() if can_step(model)]
        if prefers_ngrams:
            names.sort(key=lambda name: _slowness(models[name]))
        name, others, saved = next(iter(names), ""), dict(models), self.saved
        search_model = models.get(name)
        is_table = bool(search_model and is_searchable(search_model))
        if (
            search_model
            and saved
            and (name in saved.lm or (not is_table and len(saved.lm) == len(models)))
        ):
            # These weights are from when a network could only rescore.
            search_model = None if is_table else searchable_part(search_model)
            name = f"the n-grams of {name}" if search_model else ""
        elif search_model:
            del others[name]
        if saved and bool(saved.lm) != bool(others):
            passes = "two passes" if saved.lm else "one pass"
            raise LMError(f"these weights are for {passes}; give the same models, or tune")
        if others:
            rescorers = " and ".join(others)
            log.info(f"lm: the search uses {name or 'no model'}, and {rescorers} will rescore it")
        return search_model, others

    def search_weights(
        self, defaults: SearchWeights, has_model: bool, subtracts: bool, recogniser: str = ""
    ) -> SearchWeights:
        """`defaults` are those with a model. `recogniser` is as in `Weights`."""
        if subtracts and not has_model:
            raise LMError(f"{option('subtract')} needs a model in the search to be subtracted from")
        if (saved := self.saved) and saved.search:
            if saved.recogniser != recogniser:
                kind = "Whisper" if saved.recogniser else "a CTC model"
                raise LMError(f"these weights are for {kind}; tune them for this recogniser")
            return subtracting(saved.search, subtracts, saved.search.subtract_weight)
        if has_model and not (self.is_tuned or "lm_weight" in self.by_hand):
            tuning = f"{option('tune')} and {option('tune_ref')}"
            log.info(f"lm: the weights are defaults; {tuning} would fit them to your data")
        if not has_model:
            defaults = NO_MODEL if self.is_tuned else replace(defaults, word_bonus=0.0)
        chosen = defaults.changed(self.by_hand)
        return subtracting(chosen, subtracts, self.by_hand.get("subtract_weight"))

    def start(
        self,
        search: SearchWeights,
        others: Mapping[str, LanguageModel],
        context: int | None = None,
        recogniser: str = "",
    ) -> tuple[Weights, Rescorers | None]:
        """The weights of both passes before any tuning, and the second pass."""
        is_guess = others and not (self.is_tuned or self.saved)
        guessed = guessed_weights(list(others)) if is_guess else {}
        start = self.saved or Weights(guessed, hotword_scale=self.hotword_scale)
        start = replace(start, search=search, recogniser=recogniser)
        context = start.context if context is None else context
        check_choices(start.combine, start.convert, context)
        if context:
            require_context_reader(others.values())
        settings = start.combine, start.convert, context
        return start, Rescorers(others, list(others), [], *settings) if others else None


def _slowness(model: LanguageModel) -> int:
    """An n-gram model of words or characters needs no final scoring."""
    if isinstance(model, NgramModel) or (unit_of(model) == "char" and is_searchable(model)):
        return 0
    return 1 if is_searchable(model) else 2 if searchable_part(model) else 3
