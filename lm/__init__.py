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
    from lm.evaluate.compare import Comparison, compare
    from lm.evaluate.perplexity import Perplexity, perplexity
    from lm.loading import load
    from lm.mixture import Mixture
    from lm.model import LanguageModel, Scores
    from lm.ngram.build import build
    from lm.ngram.counts import Counts, count
    from lm.ngram.merge import merge
    from lm.ngram.prune import prune
    from lm.rescore.rerank import Reranked, rerank
    from lm.rescore.weights import Weights
    from lm.rescore.wer import ErrorRate, wer
    from lm.text.coverage import OovRate, oov, vocab
    from lm.text.encodings import assume_encoding
    from lm.text.normalizer import normalize

__version__ = "0.1.0"

__all__ = [
    "Check",
    "Classes",
    "Comparison",
    "Counts",
    "ErrorRate",
    "LMError",
    "LMWarning",
    "LanguageModel",
    "Mixture",
    "OovRate",
    "Perplexity",
    "Reranked",
    "Scores",
    "Weights",
    "assume_encoding",
    "build",
    "check",
    "cluster",
    "compare",
    "count",
    "load",
    "merge",
    "normalize",
    "oov",
    "perplexity",
    "prune",
    "rerank",
    "vocab",
    "wer",
]

# Imported on first use, so that `lm --help` does not wait for numba.
_HOMES = {
    "Check": "lm.compat.check",
    "Classes": "lm.classes",
    "Comparison": "lm.evaluate.compare",
    "Counts": "lm.ngram.counts",
    "ErrorRate": "lm.rescore.wer",
    "LanguageModel": "lm.model",
    "Mixture": "lm.mixture",
    "OovRate": "lm.text.coverage",
    "Perplexity": "lm.evaluate.perplexity",
    "Reranked": "lm.rescore.rerank",
    "Scores": "lm.model",
    "Weights": "lm.rescore.weights",
    "assume_encoding": "lm.text.encodings",
    "build": "lm.ngram.build",
    "check": "lm.compat.check",
    "cluster": "lm.clustering",
    "compare": "lm.evaluate.compare",
    "count": "lm.ngram.counts",
    "load": "lm.loading",
    "merge": "lm.ngram.merge",
    "normalize": "lm.text.normalizer",
    "oov": "lm.text.coverage",
    "perplexity": "lm.evaluate.perplexity",
    "prune": "lm.ngram.prune",
    "rerank": "lm.rescore.rerank",
    "vocab": "lm.text.coverage",
    "wer": "lm.rescore.wer",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name not in _HOMES:
            raise AttributeError(f"module 'lm' has no attribute '{name}'")
        return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
