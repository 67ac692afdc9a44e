"""The weights of the scoring rule."""

import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from numbers import Real
from typing import Any

from lm.errors import LMError, suggest

MOST_WEIGHT = 1e6
CHARACTER_COST = 2.0
"""For each character of an unknown word, in nats. On dev data, 1 to 3 did about as well."""


def check_weight(name: str, value: object) -> None:
    size: Any = abs(value) if isinstance(value, Real) else math.inf
    if not size <= MOST_WEIGHT:
        raise LMError(
            f"{name} must be a finite number, within ±{MOST_WEIGHT:,.0f}; got {value!r:.30}"
        )


@dataclass(frozen=True)
class DecoderWeights:
    lm_weight: float = 0.5
    word_bonus: float = 1.0
    oov_penalty: float = 0.0

    def __post_init__(self) -> None:
        for name, value in asdict(self).items():
            check_weight(name, value)
            object.__setattr__(self, name, float(value))
        if self.lm_weight < 0:
            raise LMError(f"lm_weight must be 0 or more; got {self.lm_weight}")

    def changed(self, weights: Mapping[str, float]) -> "DecoderWeights":
        if wrong := next((name for name in weights if name not in asdict(self)), None):
            raise LMError(f"no weight is named '{wrong}'; {suggest(wrong, asdict(self))}")
        return replace(self, **weights)


DEFAULTS = DecoderWeights()
