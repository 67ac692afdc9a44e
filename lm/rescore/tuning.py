"""Choosing the weights that give the fewest errors on dev lists.

The error count is a staircase in the weights, full of lucky narrow dips. So we minimise a smooth
stand-in, the errors expected when hypotheses are drawn in proportion to exp(score), which favours
the middle of a wide optimum. Scores are first scaled to a fixed spread, so the result does not
depend on the units of the first pass.
"""

import numpy as np
from scipy.optimize import minimize

from lm.kernels import Bools, Float64s
from lm.rescore.nbest import NBest
from lm.rescore.wer import Graded

_SHARPNESS = 4.0  # The spread that scores are scaled to. Higher is closer to the staircase.
_STARTS = (0.1, 0.5, 2.0)  # In units of the first pass's spread, as is the limit.
_LIMIT = 100.0


def tune(dev: Graded, features: Float64s, signed: Bools) -> Float64s:
    """Weights for the columns of `features`, which are added to the first pass.

    Only `signed` columns may get a negative weight. All weights are zero unless that is beaten.
    """
    lists = dev.lists
    centred = _centre(lists, np.column_stack([lists.first_pass, features]))
    spreads = centred.std(axis=0)
    varies = spreads > 1e-9
    spreads[~varies] = 1
    first_pass, scaled = centred[:, 0] / spreads[0], centred[:, 1:] / spreads[1:]

    def risk(weights: Float64s) -> float:
        return _expected_errors(dev, first_pass + scaled @ weights)

    limits = _LIMIT * varies[1:]
    bounds = list(zip(-limits * signed, limits, strict=True))
    fits = [minimize(risk, start * (varies[1:] & ~signed), bounds=bounds) for start in _STARTS]
    best = min(fits, key=lambda fit: fit.fun).x * spreads[0] / spreads[1:]
    best = np.array([float(f"{weight:.4g}") for weight in best])  # As printed, so as reused.

    tuned = dev.rate(lists.winners(lists.first_pass + features @ best))
    return best if tuned.errors < dev.first_pass.errors else np.zeros_like(best)


def _centre(lists: NBest, values: Float64s) -> Float64s:
    """Only differences within a list matter."""
    means = np.add.reduceat(values, lists.offsets[:-1]) / np.diff(lists.offsets)[:, None]
    return values - lists.spread(means)


def _expected_errors(dev: Graded, scores: Float64s) -> float:
    firsts = dev.lists.offsets[:-1]
    below_best = scores - dev.lists.spread(np.maximum.reduceat(scores, firsts))
    odds = np.exp(below_best * (_SHARPNESS / max(float(scores.std()), 1e-9)))
    return float((np.add.reduceat(odds * dev.errors, firsts) / np.add.reduceat(odds, firsts)).sum())
