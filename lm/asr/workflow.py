"""From utterances to the result: tuning, the first pass, and any second pass.

Every way to recognise speech comes through here, as a `FirstPass`.
"""

import logging
from dataclasses import replace

from lm.asr.first_pass import FirstPass
from lm.asr.result import Reranked
from lm.asr.second_pass.rescorers import Rescorers
from lm.asr.tuning import Tuned, tune_adapters, tune_search, tune_second_pass
from lm.asr.weights import SearchWeights, Weights
from lm.errors import LMError, option, warn
from lm.evaluate.error_rates.wer import ErrorRate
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
    search = _tuned_search(dev, weights.search) if weights.search else None
    tuned = Tuned(weights)
    if rescorers:
        graded = dev.references.grade(dev.lists(search, "listing for the second pass"))
        rescorers = tune_adapters(rescorers, graded)
        tuned = tune_second_pass(graded, rescorers.features(graded.lists))
    if search:  # Without the models, the search is all that is left.
        tuned = Tuned(replace(tuned.best, search=search))
        if test.references and (search.lm_weight or rescorers):
            plain = _tuned_search(dev, NO_MODEL) if search.lm_weight else search
            tuned = Tuned(tuned.best, Weights({}, search=plain))
    return rank(test, rescorers, tuned)


def rank(utterances: FirstPass, rescorers: Rescorers | None, tuned: Tuned) -> Reranked:
    """Run both passes. With references, also run them without the models."""

    def run(weights: Weights, job: str, size: int | None = None) -> Reranked:
        lists = utterances.lists(weights.search, job, size).using(weights.first_pass)
        if not (rescorers and weights.lm):
            return Reranked(utterances, lists, weights)
        features = rescorers.features(lists)
        features.vector(weights)  # Refuses weights that were tuned for other scores.
        return Reranked(utterances, lists, replace(weights, adapters=features.adapters), features)

    result, control = run(tuned.best, "decoding"), None
    if tuned.without_models and utterances.references:
        control = run(tuned.without_models, "decoding without the models", 1)
    return replace(result, control=control, weights_without_models=tuned.without_models)


def warn_if_tuned_on(dev: FirstPass, test: FirstPass) -> None:
    """Ids alone prove nothing: two sets may each number their utterances from 1."""
    if shared := len(dev.baseline.items() & test.baseline.items()):
        warn(
            f"{shared:,} utterance(s) are also in the tuning {dev.source}, so the WER is optimistic"
        )


def _tuned_search(dev: FirstPass, start: SearchWeights) -> SearchWeights:
    references = dev.references
    assert references
    rates: dict[SearchWeights, ErrorRate] = {}

    def errors(weights: SearchWeights) -> int:
        lists = dev.lists(weights, f"tuning, trial {len(rates) + 1}", 1)
        rates[weights] = references.rate(lists.transcripts(lists.first_winners))
        return rates[weights].errors

    best = tune_search(errors, start)
    log.info(
        f"tuned {'' if start.lm_weight else 'without a model '}in {len(rates)} trials: the dev "
        f"{dev.metric.name} is {rates[best].wer:.2f}%, and the {dev.row_names[0]} one is "
        f"{references.rate(dev.baseline).wer:.2f}%"
    )
    return best
