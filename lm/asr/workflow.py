"""From utterances to the result: tuning, the first pass, and any second pass.

Every way to recognise speech comes through here, as a `FirstPass`.
"""

import logging
from collections.abc import Callable
from dataclasses import asdict, replace
from functools import cache

from lm.asr.first_pass import FirstPass
from lm.asr.pool import Pool
from lm.asr.references import Graded
from lm.asr.result import Reranked
from lm.asr.second_pass.rescorers import Rescorers
from lm.asr.tuning import Tuned, tune_adapters, tune_scale, tune_search, tune_second_pass
from lm.asr.weights import NO_MODEL, SearchWeights, Weights
from lm.errors import LMError, option, warn
from lm.evaluate.error_rates.error_rate import ErrorRate
from lm.io.paths import FilePath

_POOLED_TEXTS, _MOST_PASSES = 50, 5
_UNIGRAM_COST = 6.5  # Of a usual word, in nats.
_HARMFUL_HOTWORDS = (
    "on the dev set, the hotwords without a weight only do harm, so their scale is 0"
)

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
    if weights.search:
        tuned = _tuned_passes(dev, rescorers, weights, test.has_control and bool(test.references))
    elif rescorers:
        listed = _listed(dev, weights)
        rescorers = tune_adapters(rescorers, listed)
        tuned = tune_rescoring(dev, rescorers, listed)
    else:
        tuned = _with_scale(dev, None, weights, Tuned)
    return rank(test, rescorers and rescorers.with_adapters(tuned.best.adapters), tuned)


def _tuned_passes(
    dev: FirstPass, rescorers: Rescorers | None, start: Weights, has_control: bool
) -> Tuned:
    """A search, and then any second pass. Without the models, the search is all that is left."""
    if dev.pool:
        best = _tuned_slow_search(dev, dev.pool, start)
    else:
        best = _with_scale(dev, None, start, lambda each: Tuned(_tuned_search(dev, each))).best
    if rescorers:
        listed = _listed(dev, best)
        best = _tuned_second_pass(listed, tune_adapters(rescorers, listed), best).best
    assert best.search
    if not (has_control and (best.search.lm_weight or rescorers)):
        return Tuned(best)
    plain = Weights({}, search=best.search, hotword_scale=best.hotword_scale)
    if best.search.lm_weight:
        plain = _tuned_search(dev, replace(plain, search=NO_MODEL))
    return Tuned(best, plain)


def _listed(dev: FirstPass, weights: Weights) -> Graded:
    assert dev.references
    return dev.references.grade(dev.lists(weights, "listing for the second pass"))


def tune_rescoring(dev: FirstPass, rescorers: Rescorers, listed: Graded | None = None) -> Tuned:
    """The weights for stored lists, with the scale of any hotwords.

    `listed` is the dev lists without tuned weights, if they have been made.
    """

    def tune(start: Weights) -> Tuned:
        is_made = listed and start.hotword_scale is None
        return _tuned_second_pass(
            listed if listed and is_made else _listed(dev, start), rescorers, start
        )

    return _with_scale(dev, rescorers, Weights({}), tune)


def _tuned_second_pass(dev: Graded, rescorers: Rescorers, start: Weights) -> Tuned:
    best, plain = tune_second_pass(dev, rescorers.features(dev.lists))
    kept = {key: getattr(start, key) for key in ("search", "hotword_scale", "recogniser")}
    return Tuned(replace(best, **kept), plain and replace(plain, **kept))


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
        return rate(_ranked(dev, rescorers, weights, f"tuning hotwords, scale {scale:g}", 1).chosen)

    scale = tune_scale(lambda scale: rate_at(scale).errors, default)
    log.info(
        f"the hotwords' scale is {scale:g}: the dev {dev.metric.name} is "
        f"{rate_at(scale).wer:.2f}%, and at a scale of 0 it is {rate_at(0.0).wer:.2f}%"
    )
    if not scale:
        warn(_HARMFUL_HOTWORDS)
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

    best = tune_search(errors, start, _UNIGRAM_COST)
    log.info(
        f"tuned {'' if start.lm_weight else 'without a model '}in {len(rates)} trials: the dev "
        f"{dev.metric.name} is {rates[best].wer:.2f}%, and the {dev.row_names[0]} one is "
        f"{references.rate(dev.baseline).wer:.2f}%"
    )
    return replace(weights, search=best)


def _tuned_slow_search(dev: FirstPass, pool: Pool, weights: Weights) -> Weights:
    """As in minimum error rate training (Och, 2003): choose the weights on all the hypotheses that
    have been found, search again with those, and stop when they stay the same.
    """
    references, start = dev.references, weights.search
    assert references
    assert start
    default = dev.hotwords.scale(weights) if dev.hotwords else 1.0
    is_scaled = bool(dev.hotwords and dev.hotwords.has_automatic)
    baseline = references.rate(dev.baseline)
    word_cost = 0.0 if weights.recogniser else _UNIGRAM_COST

    def with_these(search: SearchWeights, scale: float) -> Weights:
        return replace(weights, search=search, hotword_scale=scale if is_scaled else None)

    def rate(search: SearchWeights, scale: float) -> ErrorRate:
        return references.rate(pool.best(search, scale))

    def improved(scale: float) -> tuple[SearchWeights, float]:
        search = tune_search(lambda each: rate(each, scale).errors, start, word_cost)
        return search, tune_scale(lambda s: rate(search, s).errors, default) if is_scaled else scale

    # A first pass with lower weights finds what the recogniser prefers by itself.
    lower = {name: weight / 3 for name, weight in asdict(start).items()}
    trials = [(start.changed(lower), default / 3), (start, default)]
    for number, (search, scale) in enumerate(trials, 1):
        dev.lists(with_these(search, scale), f"tuning, pass {number}", _POOLED_TEXTS)
        if number > 1 and (best := improved(scale)) not in trials and number < _MOST_PASSES:
            trials.append(best)
    log.info(
        f"tuned in {len(trials)} passes: the dev {dev.metric.name} is {rate(*best).wer:.2f}%, and "
        f"the {dev.row_names[0]} one is {baseline.wer:.2f}%"
    )
    if not best[1]:
        warn(_HARMFUL_HOTWORDS)
    if weights.recogniser and not dev.hotwords and rate(*best).errors >= baseline.errors:
        log.info("lm: the model does not help the search on the dev set, so its weight is 0")
        return replace(weights, search=NO_MODEL)
    return with_these(*best)
