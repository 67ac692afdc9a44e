"""The estimator's options, checked and expanded to one `Step` for each order."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Integral

from lm.errors import LMError, check_choice, option
from lm.ngram.estimation.smoothing import METHODS
from lm.ngram.trie.levels import check_order

MAX_GTMAX = 10_000
DEFAULT_GTMAX = (1, 7)
PLAN_KEYS = {"smoothing", "interpolate", "cutoffs", "prune", "add", "discount", "gtmax", "weights"}

_LEAST_UNIFORM_WEIGHT = 1e-7  # Keeps unseen words possible without disturbing given weights.


@dataclass(frozen=True)
class Step:
    """How one order is estimated."""

    smoothing: str
    interpolate: bool
    cutoff: int = 1
    """N-grams with a lower count are not listed."""
    value: float | None = None
    """The method's own setting."""
    prune: int = 0
    """N-grams that occur this often or less leave their probability to the order below."""


def plan(
    order: int,
    smoothing: str = "modified-kn",
    *,
    interpolate: bool | None = None,
    cutoffs: int | Sequence[int] = 1,
    prune: int | Sequence[int] = 0,
    add: float | None = None,
    discount: float | None = None,
    gtmax: int | Sequence[int] | None = None,
    weights: Sequence[float] | None = None,
) -> list[Step]:
    check_order(order)
    check_choice("smoothing", smoothing, METHODS)
    method = METHODS[smoothing]
    if interpolate is None:
        interpolate = method.forms[0]
    if interpolate not in method.forms:
        raise LMError(f"{smoothing} has no {'interpolated' if interpolate else 'backoff'} form")
    options = {"add": add, "discount": discount, "gtmax": gtmax, "weights": weights}
    for name, value in options.items():
        if value is not None and name != method.option:
            owner = next(key for key, other in METHODS.items() if other.option == name)
            raise LMError(f"{option(name)} is a setting of {owner} smoothing, not of {smoothing}")
    for name, amount in ("add", add), ("discount", discount):
        if amount is not None and not 0 < amount < math.inf:
            raise LMError(f"{option(name)} must be above 0; got {amount}")

    values: Sequence[float | None] = [discount] * order
    if method.option == "add":
        values = [add or 1.0] * order
    elif method.option == "gtmax":
        limits = DEFAULT_GTMAX[:order] if gtmax is None else gtmax
        values = _per_order("gtmax", limits, order, 0, MAX_GTMAX)
    elif method.option == "weights":
        values = shares_from_weights([1 / order] * order if weights is None else weights, order)
    minimums = _cutoffs(cutoffs, order)
    thresholds = _per_order("prune", prune, order, 0, 10**18)
    if thresholds != sorted(thresholds):
        raise LMError(
            f"{option('prune')} must not fall from one order to the next; got {thresholds}"
        )
    if any(thresholds) and max(minimums) > 1:
        raise LMError(
            f"{option('prune')} and {option('cutoffs')} are two rules for the same job; give one"
        )
    each = zip(minimums, values, thresholds, strict=True)
    return [Step(smoothing, interpolate, *settings) for settings in each]


def check_keeps_words(steps: Sequence[Step], needed_by: str) -> None:
    if steps[0].prune:
        raise LMError(
            f"{option('prune')} would drop words, which {needed_by}; start it with 0, as in "
            f"{option('prune', [0, 1])}"
        )


def shares_from_weights(weights: Sequence[float], order: int) -> list[float]:
    """Jelinek-Mercer weights, unigram first, as each order's share of what reaches it.

    One weight more than the order puts that of the uniform distribution in front.
    """
    all_weights = [0.0, *weights] if len(weights) == order else list(weights)
    adds_up = abs(sum(all_weights) - 1) <= 0.011
    if len(all_weights) != order + 1 or min(all_weights) < 0 or not adds_up:
        raise LMError(
            f"{option('weights')} must be {order} numbers, unigram first, that are 0 or more and "
            f"add up to 1; got {list(weights)}"
        )
    all_weights[0] = max(all_weights[0], _LEAST_UNIFORM_WEIGHT * (all_weights[1] or 1))
    return [all_weights[n] / sum(all_weights[: n + 1]) for n in range(1, order + 1)]


def _cutoffs(cutoffs: int | Sequence[int], order: int) -> list[int]:
    values = list(cutoffs) if isinstance(cutoffs, Sequence) else [cutoffs]
    if 0 in values and all(isinstance(value, Integral) and value >= 0 for value in values):
        raise LMError(
            f"{option('cutoffs')} are the least counts that are kept, so 1 or more; for KenLM's "
            f"thresholds, give {option('prune', list(map(int, values)))}"
        )
    minimums = _per_order("cutoffs", cutoffs, order, 1, 10**18)
    digits = list(str(values[0]))
    if len(values) == 1 and 2 < len(digits) <= order and digits == sorted(digits):
        raise LMError(
            f"the cut-off would be {values[0]:,} for every order; did you mean {','.join(digits)}? "
            f"If not, write {values[0]},{values[0]}"
        )
    return minimums


def _per_order(
    name: str, setting: int | Sequence[int], order: int, least: int, most: int
) -> list[int]:
    """The last value serves all higher orders."""
    values = list(setting) if isinstance(setting, Sequence) else [setting]
    if not 1 <= len(values) <= order:
        raise LMError(f"{option(name)} takes 1 to {order} values, unigram first; got {len(values)}")
    if not all(isinstance(value, Integral) and least <= value <= most for value in values):
        raise LMError(
            f"{option(name)} takes whole numbers from {least} to {most:.0e}; got {values}"
        )
    return values + values[-1:] * (order - len(values))
