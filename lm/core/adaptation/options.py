"""How a model adapts, as in `cache,dynamic,weight=0.1`."""

import math
from dataclasses import dataclass, replace
from itertools import chain
from typing import Any

from lm.errors import LMError, suggest
from lm.text.commas import split_commas

METHODS = "cache", "dynamic"

_NUMBERS = {
    "weight": ("cache", 0, 0.99),
    "span": ("cache", 1, 100_000),
    "sharpness": ("cache", 0, 1000),
    "rate": ("dynamic", 0, 1),
    "decay": ("dynamic", 0, 0.1),
}
"""Each one's method, and its range."""


@dataclass(frozen=True)
class Adaptation:
    methods: tuple[str, ...]
    weight: float = 0.1
    """The cache's share of the probability."""
    span: float = 1000
    """How many tokens a neural cache holds. In a word cache, a word fades by 1/e over so many."""
    sharpness: float = 16
    """Multiplies the cosines by which a neural cache weighs its tokens."""
    rate: float = 1e-4
    decay: float = 4e-3
    """The share of their way back that the weights go after each step."""
    given: frozenset[str] = frozenset()
    """The numbers that the user set, and that tuning keeps."""

    @classmethod
    def parse(cls, text: str) -> "Adaptation":
        if not isinstance(text, str):
            raise LMError(f"say how to adapt in a string, such as 'cache,dynamic'; got {text!r}")
        parts = [part.partition("=") for part in split_commas(text)]
        names = [name for name, equals, _ in parts if not equals]
        if wrong := [name for name in names if name not in METHODS] or [""] * (not names):
            raise LMError(f"unknown way to adapt '{wrong[0]}'; {suggest(wrong[0], METHODS)}")
        numbers = {name: _number(name, value, names) for name, equals, value in parts if equals}
        methods = tuple(name for name in METHODS if name in names)
        return cls(methods, given=frozenset(numbers), **numbers)

    def describe(self, *, is_neural: bool) -> str:
        """As `parse` reads it."""
        used = [name for name, (method, *_) in _NUMBERS.items() if method in self.methods]
        numbers = (f"{n}={getattr(self, n):g}" for n in used if is_neural or n != "sharpness")
        return ",".join([*self.methods, *numbers])

    def without(self, method: str) -> "Adaptation":
        return replace(self, methods=tuple(own for own in self.methods if own != method))


def methods_of(info: dict[str, Any]) -> list[str]:
    """Those by which a model or any part of it adapts, going by its `info`."""
    found = {*info.get("adapt", "").split(","), *chain(*map(methods_of, info.get("models", [])))}
    return [name for name in METHODS if name in found]


def _number(name: str, text: str, methods: list[str]) -> float:
    if name not in _NUMBERS:
        raise LMError(f"unknown number '{name}' for adapting; {suggest(name, _NUMBERS)}")
    method, least, most = _NUMBERS[name]
    if method not in methods:
        raise LMError(f"'{name}' is a number of '{method}'; add that, or leave it out")
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    if not least <= value <= most:
        raise LMError(f"'{name}' must be a number from {least:,} to {most:,}; got '{text}'")
    return value
