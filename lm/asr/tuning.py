"""Choosing the weights that give the fewest errors on dev data.

The error count is a staircase in the weights, full of lucky narrow dips. So each pass is tuned on a
smoothed count, which favours the middle of a wide optimum. A search must run again for each trial,
so it gets a coarse grid. A second pass only reweighs its scores, so it gets a continuous optimiser.
"""

import logging
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache
from itertools import product
from typing import NamedTuple

import numpy as np

from lm.asr.lists import NBest
from lm.asr.references import Graded
from lm.asr.second_pass.features import Features
from lm.asr.second_pass.rescorers import Rescorers
from lm.asr.weights import SUBTRACTED_SHARE, SearchWeights, Weights
from lm.core.adapters import Adaptable, keeping_scores
from lm.core.forms.conversions import converted
from lm.runtime.kernels import Bools, Float64s, Int64s

GridPoint = tuple[int, int]

_WEIGHT_FACTOR, _BONUS_STEP = 1.25, 0.5
_MOST_STEPS = 12  # From the defaults, either way.
_SCALES = (0.0, 0.125, 0.25, 0.35, 0.5, 0.7, 1.0, 1.4, 2.0, 2.8)
_SHARES = (0.0, 0.125, SUBTRACTED_SHARE, 0.375, 0.5, 0.75)
_SHARPNESS = 4.0  # The spread that scores are scaled to. Higher is closer to the staircase.
_STARTS = (0.1, 0.5, 2.0)  # In units of the first pass's spread, as is the limit.
_BONUS_STARTS = (0.0, 2.0, -2.0)
_LIMIT = 100.0
_TINY = 1e-9
_SAMPLED_REFERENCES = 200

log = logging.getLogger(__name__)


class Tuned(NamedTuple):
    best: Weights
    without_models: Weights | None = None
    """The word bonus and the lists' own scores are tuned. The OOV penalty needs a model too."""


def tune_search(
    errors: Callable[[SearchWeights], int], start: SearchWeights, word_cost: float = 0.0
) -> SearchWeights:
    """The LM weight and the word bonus, and then the share of the first that is subtracted.

    Subtracting favours long texts, by about `word_cost` for each word, so the bonus moves with it.
    """
    errors = cache(errors)
    best = _descend(errors, start)
    if not start.subtract_weight:
        return best

    def with_share(share: float) -> SearchWeights:
        weight = round(share * best.lm_weight, 3)
        bonus = best.word_bonus - word_cost * (weight - best.subtract_weight)
        return replace(best, subtract_weight=weight, word_bonus=round(bonus, 3))

    share = _smoothed_best(lambda s: errors(with_share(s)), _SHARES, SUBTRACTED_SHARE)
    return best if share == SUBTRACTED_SHARE else _descend(errors, with_share(share))


def _descend(errors: Callable[[SearchWeights], int], start: SearchWeights) -> SearchWeights:
    """Go downhill on a grid, judging each point by the errors of it and its neighbours.

    In a tie, the `start` stays. With an LM weight of 0, only the word bonus moves.
    """

    def weights_at(point: GridPoint) -> SearchWeights:
        return replace(
            start,
            lm_weight=round(start.lm_weight * _WEIGHT_FACTOR ** point[0], 3),
            subtract_weight=round(start.subtract_weight * _WEIGHT_FACTOR ** point[0], 3),
            word_bonus=start.word_bonus + _BONUS_STEP * point[1],
        )

    def errors_at(point: GridPoint) -> int:
        return errors(weights_at(point))

    def around(point: GridPoint) -> list[GridPoint]:
        """The point itself comes first."""
        steps = product((0, -1, 1) if start.lm_weight else (0,), (0, -1, 1))
        return [(point[0] + i, point[1] + j) for i, j in steps]

    point = 0, 0
    while True:
        allowed = [near for near in around(point) if max(map(abs, near)) <= _MOST_STEPS]
        if (best := min(allowed, key=lambda near: sum(map(errors_at, around(near))))) == point:
            return weights_at(point)
        point = best


def tune_scale(errors: Callable[[float], int], default: float) -> float:
    """The hotwords' scale that has the fewest errors, where its neighbours count half as much.

    In a tie, the one nearest to the default wins. So if no hotword is spoken in the dev set, the
    scale falls only as far as is needed to end the false alarms.
    """
    return _smoothed_best(errors, _SCALES, default)


def _smoothed_best(
    errors: Callable[[float], int], values: Sequence[float], default: float
) -> float:
    counts = np.pad([errors(value) for value in values], 1, mode="edge")
    smoothed, start = np.convolve(counts, [1, 2, 1], "valid"), values.index(default)
    return values[min(range(len(values)), key=lambda i: (smoothed[i], abs(i - start)))]


def tune_second_pass(dev: Graded, features: Features) -> Tuned:
    """Minimise the errors that are expected when hypotheses are drawn in proportion to exp(score).

    Scores are first scaled to a fixed spread, so the units of the first pass do not matter. The
    first pass stays unless it is beaten, and models get a weight only if they beat what can be had
    without them.
    """
    from scipy.optimize import minimize  # It is slow to import.

    lists = dev.lists
    centred = _centre(lists, np.column_stack([lists.with_bonuses, features.columns]))
    spreads = centred.std(axis=0)
    free = spreads[1:] > _TINY
    for column in range(features.unsigned + 2, centred.shape[1]):  # Some repeat the first pass.
        free[column - 1] &= np.linalg.matrix_rank(centred[:, [0, column]], rtol=1e-4) > 1
    spreads[spreads <= _TINY] = 1
    units = spreads[0] / spreads[1:]
    signed, errors = np.arange(len(free)) >= features.unsigned, dev.errors
    starts = free & ~signed
    starts[len(features.models) : features.unsigned - 1] = False  # Subtract nothing at first.

    def risk(scaled: Float64s) -> float:
        scores = _centre(lists, features.total(scaled * units)[:, None])[:, 0]
        return expected_errors(lists.offsets, errors, scores)

    def errors_with(weights: Weights) -> int:
        return int(errors[features.winners(weights)].sum())

    def fitted(movable: Bools, points: list[Float64s]) -> Float64s:
        bounds = list(zip(-_LIMIT * (movable & signed), _LIMIT * movable, strict=True))
        fits = [minimize(risk, point, bounds=bounds) for point in points]
        return np.asarray(min(fits, key=lambda fit: fit.fun).x)

    def weights_at(scaled: Float64s) -> Weights:
        return features.weights(scaled * units)

    bonus = free & (np.arange(len(free)) == features.unsigned)
    plain = fitted(free & signed, [start * bonus for start in _BONUS_STARTS])
    baseline = min(weights_at(np.zeros(len(free))), weights_at(plain), key=errors_with)
    full = weights_at(fitted(free, [start * starts for start in _STARTS]))
    if errors_with(full) > errors_with(baseline):
        full = weights_at(fitted(free, [plain + start * starts for start in _STARTS]))
    uses_models = any(full.lm.values()) or any(full.subtract.values())
    return Tuned(min(baseline, full, key=errors_with) if uses_models else baseline, baseline)


def _centre(lists: NBest, values: Float64s) -> Float64s:
    """Only differences within a list matter."""
    means = np.add.reduceat(values, lists.offsets[:-1]) / np.diff(lists.offsets)[:, None]
    return values - lists.spread(means)


def expected_errors(offsets: Int64s, errors: Int64s, scores: Float64s) -> float:
    """List `i` has the rows `offsets[i]:offsets[i + 1]`, and its scores have a mean of zero."""
    firsts = offsets[:-1]
    below_best = scores - np.maximum.reduceat(scores, firsts).repeat(np.diff(offsets))
    odds = np.exp(below_best * (_SHARPNESS / max(float(scores.std()), _TINY)))
    return float((np.add.reduceat(odds * errors, firsts) / np.add.reduceat(odds, firsts)).sum())


def tune_adapters(rescorers: Rescorers, dev: Graded) -> Rescorers:
    """Choose how each pretrained model is shown the text."""
    return rescorers.with_adapters(
        {
            name: _best_adapter(name, model, dev, rescorers)
            for name, model in rescorers.models.items()
            if isinstance(model, Adaptable)
        }
    )


def _best_adapter(name: str, model: Adaptable, dev: Graded, others: Rescorers) -> str:
    """Scoring all the lists is slow, so it is done only for the group of adapters under which some
    references are likeliest. Within that group, the adapter that gives the fewest errors wins.
    """
    references, convert = list(dev.references.texts.values()), others.convert
    context = others.context * (name not in others.subtracted)
    sample = references[:: -(-len(references) // _SAMPLED_REFERENCES)]

    def likelihood(adapter: str) -> float:
        adapted = model.adapted(adapter)
        with keeping_scores():
            scores = adapted.score(converted(sample, convert, [adapted]), independent=True)
        log.info(f"{name} with {adapter}: log10 {scores.word_log10.mean():.3f} a reference word")
        return float(scores.word_log10.sum())

    def errors(adapter: str) -> int:
        alone = Rescorers({name: model.adapted(adapter)}, [name], convert=convert, context=context)
        features = alone.features(dev.lists)
        rate = dev.rate(features.winners(tune_second_pass(dev, features).best))
        log.info(f"{name} with {adapter}: dev {dev.references.metric.name} {rate.wer:.2f}%")
        return rate.errors

    groups = model.adapter_choices()
    if len(groups) > 1:
        groups = [max(groups, key=lambda adapters: max(map(likelihood, adapters)))]
    return min(groups[0], key=errors) if len(groups[0]) > 1 else groups[0][0]
