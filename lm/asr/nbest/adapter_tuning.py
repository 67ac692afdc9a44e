"""Choosing, on dev lists, how each pretrained model is shown the text."""

import logging
from collections.abc import Mapping

from lm.asr.nbest.hypothesis_errors import Graded
from lm.asr.nbest.list_scoring import ListScorer
from lm.core.adapters import Adaptable, keeping_scores
from lm.core.forms.conversions import converted
from lm.core.model import LanguageModel
from lm.errors import LMError

_SAMPLED_REFERENCES = 200

log = logging.getLogger(__name__)


def choose_adapters(
    models: Mapping[str, LanguageModel], dev: Graded, convert: tuple[str, ...]
) -> dict[str, str]:
    """By name, for the models that have adapters."""
    adaptable = {name: model for name, model in models.items() if isinstance(model, Adaptable)}
    return {name: _best_adapter(name, model, dev, convert) for name, model in adaptable.items()}


def with_adapters(
    models: Mapping[str, LanguageModel], adapters: Mapping[str, str]
) -> dict[str, LanguageModel]:
    adapted = dict(models)
    for name, adapter in adapters.items():
        if not isinstance(model := models.get(name), Adaptable):
            raise LMError(f"the weights take {name} for a pretrained model; give the same, or tune")
        adapted[name] = model.adapted(adapter)
    return adapted


def _best_adapter(name: str, model: Adaptable, dev: Graded, convert: tuple[str, ...]) -> str:
    """A pass over all the lists is dear, so the group under which some references are likeliest
    gets the only one. Within it, the adapter that gives the fewest errors wins.
    """
    from lm.asr.nbest.weight_tuning import tune  # scipy is slow to import.

    references = [dev.references[utt] for utt in dev.lists.utterances if utt in dev.references]
    sample = references[:: -(-len(references) // _SAMPLED_REFERENCES)]

    def likelihood(adapter: str) -> float:
        own = model.adapted(adapter)
        with keeping_scores():
            scores = own.score(converted(sample, convert, [own]), independent=True)
        log.info(f"{name} with {adapter}: log10 {scores.word_log10.mean():.3f} a reference word")
        return float(scores.word_log10.sum())

    def errors(adapter: str) -> int:
        scorer = ListScorer(dev.lists, {name: model.adapted(adapter)}, convert)
        features = scorer.features([name], [], "sum")
        rate = dev.rate(
            dev.lists.winners(features.total(features.vector(tune(dev, features).best)))
        )
        log.info(f"{name} with {adapter}: dev {dev.metric.name} {rate.wer:.2f}%")
        return rate.errors

    groups = model.adapter_choices()
    group = max(groups, key=lambda own: max(map(likelihood, own))) if groups[1:] else groups[0]
    return min(group, key=errors) if group[1:] else group[0]
