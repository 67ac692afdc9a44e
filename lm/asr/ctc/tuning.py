"""Choosing a decoder's weights by the errors that it makes on dev data.

The error count is a staircase in the weights, full of lucky narrow dips. So each point of a grid is
judged by the mean over it and its neighbours, and the search walks downhill on that.
"""

from collections.abc import Callable
from functools import cache
from itertools import product

from lm.asr.ctc.decoder import Decoder
from lm.asr.ctc.weights import DEFAULTS

Point = tuple[int, int]

_WEIGHT_FACTOR, _BONUS_STEP = 1.25, 0.5
_MOST_STEPS = 12  # From the defaults, either way.


def tune(decoder: Decoder, errors: Callable[[Decoder], int], uses_model: bool = True) -> Decoder:
    """The decoder with the best `lm_weight` and `word_bonus`. In a tie, the defaults stay.

    Unless it `uses_model`, only the bonus is tuned, from 0, and the model has no weight.
    """

    def at(point: Point) -> Decoder:
        if not uses_model:
            return decoder.with_weights(
                lm_weight=0, oov_penalty=0, word_bonus=_BONUS_STEP * point[1]
            )
        return decoder.with_weights(
            lm_weight=round(DEFAULTS.lm_weight * _WEIGHT_FACTOR ** point[0], 3),
            word_bonus=DEFAULTS.word_bonus + _BONUS_STEP * point[1],
        )

    @cache
    def errors_at(point: Point) -> int:
        return errors(at(point))

    def around(point: Point) -> list[Point]:
        """It comes first."""
        steps = product((0, -1, 1) if uses_model else (0,), (0, -1, 1))
        return [(point[0] + i, point[1] + j) for i, j in steps]

    def smoothed(point: Point) -> int:
        return sum(map(errors_at, around(point)))

    point = 0, 0
    while True:
        allowed = [near for near in around(point) if max(map(abs, near)) <= _MOST_STEPS]
        if (best := min(allowed, key=smoothed)) == point:
            return at(point)
        point = best
