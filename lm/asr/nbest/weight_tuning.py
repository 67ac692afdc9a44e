"""Choosing the weights that give the fewest errors on dev lists.

The error count is a staircase in the weights, full of lucky narrow dips. So we minimise a smooth
stand-in, the errors expected when hypotheses are drawn in proportion to exp(score), which favours
the middle of a wide optimum. Scores are first scaled to a fixed spread, so the result does not
depend on the units of the first pass.
"""

from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize

from lm.asr.nbest.features import Features
from lm.asr.nbest.hypothesis_errors import Graded
from lm.asr.nbest.nbest import NBest
from lm.asr.nbest.weights import Weights
from lm.runtime.kernels import Bools, Float64s, Int64s

_SHARPNESS = 4.0  # The spread that scores are scaled to. Higher is closer to the staircase.
_STARTS = (0.1, 0.5, 2.0)  # In units of the first pass's spread, as is the limit.
_BONUS_STARTS = (0.0, 2.0, -2.0)
_LIMIT = 100.0
_TINY = 1e-9


class Tuned(NamedTuple):
    best: Weights
    without_models: Weights
    """The word bonus and the lists' own scores are tuned. The OOV penalty needs a model too."""


def tune(dev: Graded, features: Features) -> Tuned:
    """The first pass stays unless it is beaten, and models get a weight only if they beat what
    can be had without them.
    """
    lists = dev.lists
    centred = _centre(lists, np.column_stack([lists.first_pass, features.columns]))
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
        return _expected_errors(lists, errors, scores)

    def errors_with(weights: Weights) -> int:
        return int(errors[lists.winners(features.total(features.vector(weights)))].sum())

    def fitted(movable: Bools, points: list[Float64s]) -> Float64s:
        bounds = list(zip(-_LIMIT * (movable & signed), _LIMIT * movable, strict=True))
        fits = [minimize(risk, point, bounds=bounds) for point in points]
        return np.asarray(min(fits, key=lambda fit: fit.fun).x)

    def weights_at(scaled: Float64s) -> Weights:
        return features.weights(scaled * units)

    bonus = free & (np.arange(len(free)) == features.unsigned)
    plain = fitted(free & signed, [start * bonus for start in _BONUS_STARTS])
    baseline = min(weights_at(np.zeros(len(free))), weights_at(plain), key=errors_with)
    found = weights_at(fitted(free, [start * starts for start in _STARTS]))
    if errors_with(found) > errors_with(baseline):
        found = weights_at(fitted(free, [plain + start * starts for start in _STARTS]))
    uses_models = any(found.lm.values()) or any(found.subtract.values())
    return Tuned(min(baseline, found, key=errors_with) if uses_models else baseline, baseline)


def _centre(lists: NBest, values: Float64s) -> Float64s:
    """Only differences within a list matter."""
    means = np.add.reduceat(values, lists.offsets[:-1]) / np.diff(lists.offsets)[:, None]
    return values - lists.spread(means)


def _expected_errors(lists: NBest, errors: Int64s, scores: Float64s) -> float:
    firsts = lists.offsets[:-1]
    below_best = scores - lists.spread(np.maximum.reduceat(scores, firsts))
    odds = np.exp(below_best * (_SHARPNESS / max(float(scores.std()), _TINY)))
    return float((np.add.reduceat(odds * errors, firsts) / np.add.reduceat(odds, firsts)).sum())
