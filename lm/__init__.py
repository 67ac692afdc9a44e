"""N-gram and neural language models behind one scoring interface.

The names in `__all__` are the public API. Everything in submodules is internal.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from lm.errors import LMError, LMWarning

if TYPE_CHECKING:
    from lm.classes import Classes
    from lm.clustering import cluster
    from lm.compat.check import Check, check
    from lm.evaluate.perplexity import Perplexity, perplexity
    from lm.loading import load
    from lm.mixture import Mixture
    from lm.model import LanguageModel, Scores
    from lm.ngram.build import build
    from lm.ngram.counts import Counts, count
    from lm.ngram.merge import merge
    from lm.ngram.prune import prune
    from lm.text.coverage import OovRate, oov, vocab

__version__ = "0.1.0"

__all__ = [
    "Check",
    "Classes",
    "Counts",
    "LMError",
    "LMWarning",
    "LanguageModel",
    "Mixture",
    "OovRate",
    "Perplexity",
    "Scores",
    "build",
    "check",
    "cluster",
    "count",
    "load",
    "merge",
    "oov",
    "perplexity",
    "prune",
    "vocab",
]

# Imported on first use, so that `lm --help` does not wait for numba.
_HOMES = {
    "Check": "lm.compat.check",
    "Classes": "lm.classes",
    "Counts": "lm.ngram.counts",
    "LanguageModel": "lm.model",
    "Mixture": "lm.mixture",
    "OovRate": "lm.text.coverage",
    "Perplexity": "lm.evaluate.perplexity",
    "Scores": "lm.model",
    "build": "lm.ngram.build",
    "check": "lm.compat.check",
    "cluster": "lm.clustering",
    "count": "lm.ngram.counts",
    "load": "lm.loading",
    "merge": "lm.ngram.merge",
    "oov": "lm.text.coverage",
    "perplexity": "lm.evaluate.perplexity",
    "prune": "lm.ngram.prune",
    "vocab": "lm.text.coverage",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name not in _HOMES:
            raise AttributeError(f"module 'lm' has no attribute '{name}'")
        return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
