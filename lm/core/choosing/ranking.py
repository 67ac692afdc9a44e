"""Picking the best of many scores."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from lm.errors import LMError, by_interface, option
from lm.runtime.kernels import Float64s, Int64s


def check_k(k: int | None) -> None:
    if k is not None and k < 0:
        or_all = by_interface(python=", or None for all", command="")
        raise LMError(f"{option('k', flag='--top-k')} must be 0 or more{or_all}; got {k}")


def highest(scores: NDArray[Any], k: int | None) -> Int64s:
    """Where the `k` highest are, best first, without sorting the rest. Ties keep their order."""
    if not k or k >= len(scores):
        return np.argsort(-scores, kind="stable")[:k]
    best = np.flatnonzero(scores >= np.partition(scores, -k)[-k])
    return best[np.argsort(-scores[best], kind="stable")[:k]]


def shares(log10: Float64s) -> Float64s:
    """Probabilities in these proportions, which add up to one along the last axis."""
    probs = 10.0 ** (log10 - log10.max(axis=-1, keepdims=True))
    return probs / probs.sum(axis=-1, keepdims=True)
