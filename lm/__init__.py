"""N-gram and neural language models behind one scoring interface.

The names in `__all__` are the public API. Everything in submodules is internal.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from lm.errors import LMError, LMWarning

if TYPE_CHECKING:
    from lm.evaluate.perplexity import Perplexity, perplexity
    from lm.loading import load
    from lm.mixture import Mixture
    from lm.model import LanguageModel, Scores
    from lm.ngram.build import build

__version__ = "0.1.0"

__all__ = [
    "LMError",
    "LMWarning",
    "LanguageModel",
    "Mixture",
    "Perplexity",
    "Scores",
    "build",
    "load",
    "perplexity",
]

# Imported on first use, so that `lm --help` does not wait for numba.
_HOMES = {
    "LanguageModel": "lm.model",
    "Mixture": "lm.mixture",
    "Perplexity": "lm.evaluate.perplexity",
    "Scores": "lm.model",
    "build": "lm.ngram.build",
    "load": "lm.loading",
    "perplexity": "lm.evaluate.perplexity",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name not in _HOMES:
            raise AttributeError(f"module 'lm' has no attribute '{name}'")
        return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
