"""sclite's alternatives in a reference, as in `{ it's / it is / @ }`, where `@` is no word."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from lm.errors import LMError
from lm.evaluate.error_rates.metric import ALTERNATIVES, Metric
from lm.runtime.kernels import Int64s


def has_alternatives(text: str) -> bool:
    return " / " in text and bool(ALTERNATIVES.search(text))


def closest_reading(reference: str, hypothesis: str, metric: Metric) -> str:
    """The reference with those of its alternatives that leave the hypothesis the fewest errors."""
    if not has_alternatives(reference):
        return reference
    slots = _slots(reference)
    space = [" "] * (metric.unit == "char")

    def tokens(text: str) -> list[str]:
        return [*space, *units] if (units := metric.split(text)) else []

    words = np.array(tokens(hypothesis), str)
    gap = len(reference) + len(words) + 1  # As in `align`, a substitution costs one more.
    start = np.arange(len(words) + 1) * gap
    # What the rest costs after each slot, by the number of hypothesis words that are left.
    remaining = [start]
    for slot in slots[:0:-1]:
        costs = [_extended(remaining[-1], tokens(text)[::-1], words[::-1], gap) for text in slot]
        remaining.append(np.min(costs, axis=0))
    chosen, so_far = [], start
    for slot, rest in zip(slots, remaining[::-1], strict=True):
        costs = [_extended(so_far, tokens(text), words, gap) for text in slot]
        best = int(np.argmin((np.array(costs) + rest[::-1]).min(axis=1)))
        chosen.append(slot[best])
        so_far = costs[best]
    return " ".join(" ".join(chosen).split())


def _slots(reference: str) -> list[list[str]]:
    """The choices at each place. Plain text is a place with one choice."""
    slots = []
    for number, part in enumerate(ALTERNATIVES.split(reference)):
        choices = part.split(" / ") if number % 2 else [part]
        slots.append(["" if number % 2 and text.strip() == "@" else text for text in choices])
    if has_alternatives(" ".join(slot[0] for slot in slots)):
        raise LMError(
            f"the reference {reference[:60]!r} has alternatives inside others; list them all in "
            "one pair of braces"
        )
    return slots


def _extended(costs: Int64s, tokens: Sequence[str], words: NDArray[np.str_], gap: int) -> Int64s:
    """The row of the table of edit distances after these tokens of the reference."""
    insertions = np.arange(len(costs)) * gap
    for token in tokens:
        diagonal = costs[:-1] + (words != token) * (gap + 1)
        costs = costs + gap
        costs[1:] = np.minimum(costs[1:], diagonal)
        costs = np.minimum.accumulate(costs - insertions) + insertions
    return costs
