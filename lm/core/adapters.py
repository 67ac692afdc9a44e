"""Models that can rewrite text to suit themselves, and keeping the scores of slow ones."""

from contextlib import AbstractContextManager
from contextvars import ContextVar
from typing import Protocol, runtime_checkable

from lm.core.model import LanguageModel
from lm.errors import setting

_KEEPING = ContextVar("keeping scores", default=False)


@runtime_checkable
class Adaptable(Protocol):
    def adapter_choices(self) -> list[list[str]]:
        """The adapters that tuning may choose. Those of one group cost one pass between them."""

    def adapted(self, adapter: str) -> LanguageModel: ...


def keeping_scores() -> AbstractContextManager[None]:
    """Within this block, a model that is slow to run keeps its scores on disk."""
    return setting(_KEEPING, True)


def are_scores_kept() -> bool:
    return _KEEPING.get()
