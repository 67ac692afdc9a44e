"""From utterances to the result: tuning, the first pass, and any second pass.

Every way to recognise speech comes through here, as a `FirstPass`.
"""

import logging
from collections.abc import Callable
from dataclasses import replace
from functools import cache

from lm.asr.first_pass import FirstPass
from lm.asr.references import Graded
from lm.asr.result import Reranked
from lm.asr.second_pass.rescorers import Rescorers
from lm.asr.tuning import Tuned, tune_adapters, tune_scale, tune_search, tune_second_pass
from lm.asr.weights import SearchWeights, Weights
from lm.errors import LMError, option, warn
from lm.evaluate.error_rates.error_rate import ErrorRate
from lm.io.paths import FilePath

NO_MODEL = SearchWeights(0, 0, 0)

log = logging.getLogger(__name__)


def given_weights(
    weights: Weights | FilePath | None, is_tuned: bool, by_hand: bool
) -> Weights | None:
    """Weights are tuned, or saved, or set by hand, and never two of those."""
    if is_tuned and (weights is not None or by_hand):
        raise LMError(f"{option('tune')} chooses the weights; leave it out to set them yourself")
    if weights is not None and by_hand:
        raise LMError(
            f"{option('weights')} holds all the weights; leave it out to set them yourself"
        )
    return weights if isinstance(weights, Weights | None) else Weights.read(weights)


def unpaired_tuning() -> LMError:
    return LMError(f"{option('tune')} and {option('tune_ref')} go together; give both")


def recognise(
    test: FirstPass, dev: FirstPass | None, rescorers: Rescorers | None, weights: Weights
) -> Reranked:
    """With `dev`, the weights are tuned, and those of any search start from `weights`."""
    if dev is None:
        if rescorers:
            weights = rescorers.matched(weights)
            rescorers = rescorers.with_adapters(weights.adapters)
        return rank(test, rescorers, Tuned(weights))
    if not dev.references:
        raise unpaired_tuning()
    warn_if_tuned_on(dev, test)
    tuned = Tuned(weights)
    if weights.search:
        tuned = _with_scale(dev, None, weights, lambda start: Tuned(_tuned_search(dev, start)))
    if rescorers:
        listed = dev.references.grade(dev.lists(tuned.best, "listing for the second pass"))
        rescorers = tune_adapters(rescorers, listed)
        if weights.search:
            tuned = _tuned_second_pass(listed, rescorers, tuned.best)
        else:
            tuned = tune_rescoring(dev, rescorers, listed)
    elif not weights.search:
        tuned = _with_scale(dev, None, weights, Tuned)
    if search := tuned.best.search:  # Without the models, the search is all that is left.
        tuned = Tuned(tuned.best)
        if test.references and (search.lm_weight or rescorers):
            plain = Weights({}, search=search, hotword_scale=tuned.best.hotword_scale)
            if search.lm_weight:
                plain = _tuned_search(dev, replace(plain, search=NO_MODEL))
            tuned = Tuned(tuned.best, plain)
    return rank(test, rescorers, tuned)


def tune_rescoring(dev: FirstPass, rescorers: Rescorers, listed: Graded | None = None) -> Tuned:
    """The weights for stored lists, with the scale of any hotwords.

    `listed` is the dev lists without tuned weights, if they have been made.
    """

    def tune(start: Weights) -> Tuned:
        assert dev.references
        if listed and start.hotword_scale is None:
            return _tuned_second_pass(listed, rescorers, start)
        lists = dev.lists(start, "listing for the second pass")
        return _tuned_second_pass(dev.references.grade(lists), rescorers, start)

    return _with_scale(dev, rescorers, Weights({}), tune)


def _tuned_second_pass(dev: Graded, rescorers: Rescorers, start: Weights) -> Tuned:
    best, plain = tune_second_pass(dev, rescorers.features(dev.lists))
    kept = {"search": start.search, "hotword_scale": start.hotword_scale}
    return Tuned(replace(best, **kept), plain and replace(plain, **kept))  # type: ignore[arg-type]


def _with_scale(
    dev: FirstPass, rescorers: Rescorers | None, start: Weights, tune: Callable[[Weights], Tuned]
) -> Tuned:
    """`tune` the other weights, then the hotwords' scale, and if that has changed, them again."""
    if not (dev.hotwords and dev.hotwords.has_automatic and dev.references):
        return tune(start)
    default, rate = dev.hotwords.scale(start), dev.references.rate
    tuned = tune(replace(start, hotword_scale=default))

    @cache
    def rate_at(scale: float) -> ErrorRate:
        weights = replace(tuned.best, hotword_scale=scale)
        return rate(_ranked(dev, rescorers, weights, f"tuning hotwords, scale {scale:g}", 1).best)

    scale = tune_scale(lambda scale: rate_at(scale).errors, default)
    log.info(
        f"the hotwords' scale is {scale:g}: the dev {dev.metric.name} is "
        f"{rate_at(scale).wer:.2f}%, and at a scale of 0 it is {rate_at(0.0).wer:.2f}%"
    )
    if not scale:
        warn("on the dev set, the hotwords without a weight only do harm, so their scale is 0")
    return tuned if scale == default else tune(replace(tuned.best, hotword_scale=scale))


def rank(utterances: FirstPass, rescorers: Rescorers | None, tuned: Tuned) -> Reranked:
    """Run both passes. With references, also run them without the models, and the hotwords."""
    result, control, unbiased = _ranked(utterances, rescorers, tuned.best, "decoding"), None, None
    if tuned.without_models and utterances.references:
        job = "decoding without the models"
        control = _ranked(utterances, rescorers, tuned.without_models, job, 1)
    if utterances.hotwords and utterances.references:
        job = "decoding without the hotwords"
        unbiased = _ranked(utterances.without_hotwords(), rescorers, tuned.best, job)
    return replace(
        result,
        control=control,
        weights_without_models=tuned.without_models,
        without_hotwords=unbiased,
    )


def _ranked(
    utterances: FirstPass,
    rescorers: Rescorers | None,
    weights: Weights,
    job: str,
    size: int | None = None,
) -> Reranked:
    lists = utterances.lists(weights, job, size).using(weights.first_pass)
    if not (rescorers and weights.lm):
        return Reranked(utterances, lists, weights)
    features = rescorers.features(lists)
    features.vector(weights)  # Refuses weights that were tuned for other scores.
    return Reranked(utterances, lists, replace(weights, adapters=features.adapters), features)


def warn_if_tuned_on(dev: FirstPass, test: FirstPass) -> None:
    """Ids alone prove nothing: two sets may each number their utterances from 1."""
    if shared := len(dev.baseline.items() & test.baseline.items()):
        warn(
            f"{shared:,} utterance(s) are also in the tuning {dev.source}, so the WER is optimistic"
        )


def _tuned_search(dev: FirstPass, weights: Weights) -> Weights:
    references, start = dev.references, weights.search
    assert references
    assert start
    rates: dict[SearchWeights, ErrorRate] = {}

    def errors(search: SearchWeights) -> int:
        lists = dev.lists(replace(weights, search=search), f"tuning, trial {len(rates) + 1}", 1)
        rates[search] = references.rate(lists.transcripts(lists.first_winners))
        return rates[search].errors

    best = tune_search(errors, start)
    log.info(
        f"tuned {'' if start.lm_weight else 'without a model '}in {len(rates)} trials: the dev "
        f"{dev.metric.name} is {rates[best].wer:.2f}%, and the {dev.row_names[0]} one is "
        f"{references.rate(dev.baseline).wer:.2f}%"
    )
    return replace(weights, search=best)
