"""Choosing a decoder's weights by the errors that it makes on dev data.

The error count is a staircase in the weights, full of lucky narrow dips. So each point of a grid is
judged by the mean over it and its neighbours, and the search walks downhill on that.
"""

from collections.abc import Callable
from functools import cache
from itertools import product

from lm.decoding.decoder import Decoder
from lm.decoding.scoring_rule import DEFAULTS

Point = tuple[int, int]

_WEIGHT_FACTOR, _BONUS_STEP = 1.25, 0.5
_MOST_STEPS = 12  # From the defaults, either way.


def tune(decoder: Decoder, errors: Callable[[Decoder], int]) -> Decoder:
    """The decoder with the best `lm_weight` and `word_bonus`. In a tie, the defaults stay."""

    def at(point: Point) -> Decoder:
        return decoder.with_weights(
            lm_weight=round(DEFAULTS.lm_weight * _WEIGHT_FACTOR ** point[0], 3),
            word_bonus=DEFAULTS.word_bonus + _BONUS_STEP * point[1],
        )

    @cache
    def errors_at(point: Point) -> int:
        return errors(at(point))

    def smoothed(point: Point) -> int:
        return sum(map(errors_at, _around(point)))

    point = 0, 0
    while True:
        allowed = [own for own in _around(point) if max(map(abs, own)) <= _MOST_STEPS]
        if (best := min(allowed, key=smoothed)) == point:
            return at(point)
        point = best


def _around(point: Point) -> list[Point]:
    """It comes first."""
    return [(point[0] + i, point[1] + j) for i, j in product((0, -1, 1), repeat=2)]
