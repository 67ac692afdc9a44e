"""How a model adapts, as in `cache,dynamic,weight=0.1`."""

import math
from dataclasses import dataclass, replace
from itertools import chain
from typing import Any

from lm.errors import LMError, check_choice, option
from lm.text.commas import split_options

METHODS = "cache", "dynamic"

_PARAMETERS = {
    "weight": ("cache", 0, 0.99),
    "span": ("cache", 1, 100_000),
    "sharpness": ("cache", 0, 1000),
    "rate": ("dynamic", 0, 1),
    "decay": ("dynamic", 0, 0.1),
}
"""The method that each parameter belongs to, and its range."""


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
    """After each step, the weights move back to the trained ones by this fraction."""
    fixed: frozenset[str] = frozenset()
    """The parameters that the user set, and that tuning keeps."""

    @classmethod
    def parse(cls, text: str) -> "Adaptation":
        if not isinstance(text, str):
            raise LMError(f"say how to adapt in a string, such as 'cache,dynamic'; got {text!r}")
        names, options = split_options(text)
        for name in names or [""]:
            check_choice("way to adapt", name, METHODS)
        numbers = {name: _number(name, value, names) for name, value in options.items()}
        methods = tuple(name for name in METHODS if name in names)
        return cls(methods, fixed=frozenset(numbers), **numbers)

    def describe(self, *, is_neural: bool) -> str:
        """As `parse` reads it."""
        used = [name for name, (method, *_) in _PARAMETERS.items() if method in self.methods]
        numbers = (f"{n}={getattr(self, n):g}" for n in used if is_neural or n != "sharpness")
        return ",".join([*self.methods, *numbers])

    def without(self, method: str) -> "Adaptation":
        return replace(self, methods=tuple(name for name in self.methods if name != method))


def check_adapting(how: str | None, **options: object) -> None:
    """Refuse, before any model is loaded, a wrong `how` or an option that is useless without it."""
    if how is not None:
        Adaptation.parse(how)
    elif unused := [name for name, value in options.items() if value is not None]:
        raise LMError(
            f"there is nothing to {unused[0]} without {option('adapt')}; "
            f"add {option('adapt', 'cache')}"
        )


def methods_of(info: dict[str, Any]) -> list[str]:
    """The methods by which a model or any part of it adapts, according to its `info`."""
    used = {*info.get("adapt", "").split(","), *chain(*map(methods_of, info.get("models", [])))}
    return [name for name in METHODS if name in used]


def _number(name: str, text: str, methods: list[str]) -> float:
    check_choice("adaptation parameter", name, _PARAMETERS)
    method, least, most = _PARAMETERS[name]
    if method not in methods:
        raise LMError(f"'{name}' is a parameter of '{method}'; add that, or leave it out")
    try:
        value = float(text)
    except ValueError:
        value = math.nan
    if not least <= value <= most:
        raise LMError(f"'{name}' must be a number from {least:,} to {most:,}; got '{text}'")
    return value
