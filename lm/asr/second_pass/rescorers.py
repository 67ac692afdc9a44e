"""The models of a second pass, and matching them with weights."""

from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from lm.asr.lists import NBest
from lm.asr.second_pass.features import Features
from lm.asr.second_pass.recordings import Recordings
from lm.asr.second_pass.scoring import HypothesisScorer
from lm.asr.weights import Weights
from lm.core.adapters import Adaptable
from lm.core.context import reads_context
from lm.core.model import LanguageModel
from lm.errors import LMError, option, warn

_UNTUNED_LM_WEIGHT = 0.3


@dataclass(frozen=True)
class Rescorers:
    """Copies that choose among the same `models` share their scores."""

    models: Mapping[str, LanguageModel]
    added: list[str]
    subtracted: list[str] = field(default_factory=list)
    combine: str = "sum"
    convert: tuple[str, ...] = ()
    context: int = 0
    """How many earlier utterances a model reads, if it can and is not subtracted."""
    _scorers: dict[Hashable, HypothesisScorer] = field(default_factory=dict)

    def features(self, lists: NBest) -> Features:
        """The context is the first pass's best, so that no score depends on the weights."""
        texts, recordings, previous = tuple(lists.said or lists.texts), None, None
        if self.context:
            recordings, best = Recordings.of(lists.utterances, lists.places), lists.first_winners
            before = [tuple(best[rows].tolist()) for rows in recordings.previous(self.context)]
            previous = tuple(before[utt] for utt in lists.spread(np.arange(len(before))))
        if (key := (texts, previous)) not in self._scorers:
            self._scorers[key] = HypothesisScorer(texts, self.models, self.convert, previous)
        features = self._scorers[key].features(lists, self.added, self.subtracted, self.combine)
        return replace(features, context=self.context, recordings=recordings)

    def with_adapters(self, adapters: Mapping[str, str]) -> "Rescorers":
        adapted: dict[str, LanguageModel] = {}
        for name, adapter in adapters.items():
            if not isinstance(model := self.models.get(name), Adaptable):
                raise LMError(
                    f"the weights take {name} for a pretrained model; give the same, or tune"
                )
            adapted[name] = model.adapted(adapter)
        return replace(self, models={**self.models, **adapted}, _scorers={}) if adapted else self

    def matched(self, weights: Weights) -> Weights:
        """The weights under the names of these models, which may have been renamed."""
        names = _new_names(weights.lm, self.added, "use")
        names |= _new_names(weights.subtract, self.subtracted, "subtract")
        return replace(
            weights,
            lm={names[name]: weight for name, weight in weights.lm.items()},
            subtract={names[name]: weight for name, weight in weights.subtract.items()},
            adapters={names.get(name, name): how for name, how in weights.adapters.items()},
            combine=self.combine,
            convert=self.convert,
            context=self.context,
        )


def require_context_reader(models: Iterable[LanguageModel]) -> None:
    if not any(map(reads_context, models)):
        raise LMError(
            f"{option('context')} needs a model that reads earlier sentences: a pretrained model, "
            "or one that was trained with document context"
        )


def guessed_weights(names: list[str], *remedies: str) -> dict[str, float]:
    tuning = f"tune it with {option('tune')} and {option('tune_ref')}"
    warn(f"the LM weight is a guess; {', or '.join([tuning, *remedies])}")
    return dict.fromkeys(names, _UNTUNED_LM_WEIGHT / len(names))


def _new_names(weighted: Iterable[str], names: list[str], verb: str) -> dict[str, str]:
    """For each name in the weights, that of the model which gets its weight."""
    old = [name for name in weighted if name not in names]
    new = [name for name in names if name not in weighted]
    if len(old) != len(new):
        expected, given = (", ".join(group) or "no model" for group in (weighted, names))
        raise LMError(f"the weights {verb} {expected}, not {given}; give the same models, or tune")
    if old:
        warn(f"the weights of {', '.join(old)} are used for {', '.join(new)}, in that order")
    return {name: name for name in weighted} | dict(zip(old, new, strict=True))
