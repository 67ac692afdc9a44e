"""Paired bootstrap intervals (Efron 1979; Bisani and Ney 2004), and the noise of training."""

import math
import statistics
from collections.abc import Callable, Sequence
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


def across_seeds(differences: Sequence[float], intervals: Sequence[Interval]) -> Interval:
    """The interval of a mean difference, from each seed's difference and its interval.

    The sample of text and the seeds are independent sources of noise, so their margins add in
    squares. That of the seeds is from Student's t.
    """
    if len(differences) == 1:
        return intervals[0]
    from scipy.special import stdtrit

    mean, count = statistics.fmean(differences), len(differences)
    margin = stdtrit(count - 1, 0.975) * statistics.stdev(differences) / math.sqrt(count)
    low, high = np.mean(intervals, axis=0).tolist()
    return Interval(mean - math.hypot(mean - low, margin), mean + math.hypot(high - mean, margin))


def summarised(key: str, values: Sequence[float | None]) -> dict[str, Any]:
    """A figure's keys in the results. With several seeds, it is their mean."""
    known = [value for value in values if value is not None]
    if len(values) == 1 or len(known) < len(values):
        return {key: values[0] if len(values) == 1 else None}
    spread = {f"{key}_spread": statistics.stdev(known), f"{key}_by_seed": known}
    return {key: statistics.fmean(known)} | spread


def with_spread(figures: dict[str, Any], key: str, form: str) -> str:
    spread = figures.get(f"{key}_spread")
    return format(figures[key], form) + ("" if spread is None else f" ± {spread:{form}}")
