"""What surrounds the fast paths of every subclass, so that all callers get the same guarantees."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Iterable
from functools import wraps
from typing import TYPE_CHECKING, Any

from lm.core.answer_checks import FAST_PATHS
from lm.core.scoring import next_log10_of_words
from lm.runtime.kernels import Float64s
from lm.text.vocabulary import Candidates

if TYPE_CHECKING:
    from lm.core.model import LanguageModel

Method = Callable[..., Any]


def guard(cls: type[LanguageModel]) -> None:
    """Check the answers of the methods that a user wrote, and let ours take a list of words."""
    if "next_log10" in vars(cls) and _is_ours(cls.next_log10):
        cls.next_log10 = _taking_words(cls.next_log10)  # type: ignore[method-assign]
    for name in FAST_PATHS:
        if not _is_ours(method := inspect.getattr_static(cls, name)):  # It may be a mixin's.
            setattr(cls, name, _checking(name, method))


def _is_ours(method: object) -> bool:
    return (getattr(method, "__module__", None) or "").startswith("lm.")


def _checking(name: str, method: Any) -> Method:
    @wraps(method, assigned=["__name__", "__doc__"], updated=[])
    def checked(self: LanguageModel, *arguments: Any, **keywords: Any) -> Any:
        bound = method.__get__(self, type(self)) if hasattr(method, "__get__") else method
        (check, types), answer = FAST_PATHS[name], bound(*arguments, **keywords)
        if keywords or len(arguments) != len(types) or not all(map(isinstance, arguments, types)):
            return answer  # No tool calls it like this, so it is the user's call.
        return check(self, f"{type(self).__name__}.{name}", answer, *arguments)

    return checked


def _taking_words(method: Method) -> Method:
    @wraps(method)
    def next_log10(self: LanguageModel, history: list[str], candidates: Iterable[str]) -> Float64s:
        if isinstance(candidates, Candidates):
            return method(self, history, candidates)
        return next_log10_of_words(self, history, candidates)

    return next_log10
