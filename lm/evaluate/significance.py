"""Paired bootstrap intervals (Efron 1979; Bisani and Ney 2004)."""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from lm.runtime.kernels import Float64s

_RESAMPLES = 2000
_AT_ONCE = 100
_MAX_ROWS = 5000  # Beyond this, neighbouring rows are drawn together, which bounds the time.


class Interval(NamedTuple):
    """Holds the true value with 95% confidence."""

    low: float
    high: float


def bootstrap(table: NDArray[Any], statistic: Callable[[Float64s], Float64s]) -> Interval:
    """`table` has a row of figures that add up for each sentence or utterance.

    `statistic` takes many rows of column totals, and gives a value for each. The same table
    always gives the same interval.
    """
    starts = np.arange(0, len(table), -(-len(table) // _MAX_ROWS))
    rows, random = np.add.reduceat(table, starts).astype(float), np.random.default_rng(0)
    values = []
    for _ in range(_RESAMPLES // _AT_ONCE):
        drawn = random.integers(len(rows), size=(_AT_ONCE, len(rows)))
        values.append(statistic(np.column_stack([column[drawn].sum(axis=1) for column in rows.T])))
    return Interval(*np.percentile(np.concatenate(values), [2.5, 97.5]).tolist())
