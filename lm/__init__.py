"""N-gram and neural language models behind one scoring interface.

The names in `__all__` are the public API. Everything in submodules is internal.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from lm.errors import LMError, LMWarning

if TYPE_CHECKING:
    from lm.apps.classifier import Classification, Classifier
    from lm.apps.generation import generate
    from lm.apps.labelled import Accuracy
    from lm.apps.languages import Identification, LanguageIdentifier
    from lm.apps.prediction import predict
    from lm.apps.strings import Similarity, StringIndex, similarity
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
    "Accuracy",
    "Check",
    "Classes",
    "Classification",
    "Classifier",
    "Comparison",
    "Counts",
    "ErrorRate",
    "Identification",
    "LMError",
    "LMWarning",
    "LanguageIdentifier",
    "LanguageModel",
    "Mixture",
    "OovRate",
    "Perplexity",
    "Reranked",
    "Scores",
    "Similarity",
    "StringIndex",
    "Weights",
    "assume_encoding",
    "build",
    "check",
    "cluster",
    "compare",
    "count",
    "generate",
    "load",
    "merge",
    "normalize",
    "oov",
    "perplexity",
    "predict",
    "prune",
    "rerank",
    "similarity",
    "vocab",
    "wer",
]

# Imported on first use, so that `lm --help` does not wait for numba.
_HOMES = {
    "Accuracy": "lm.apps.labelled",
    "Check": "lm.compat.check",
    "Classes": "lm.classes",
    "Classification": "lm.apps.classifier",
    "Classifier": "lm.apps.classifier",
    "Comparison": "lm.evaluate.compare",
    "Counts": "lm.ngram.counts",
    "ErrorRate": "lm.rescore.wer",
    "Identification": "lm.apps.languages",
    "LanguageIdentifier": "lm.apps.languages",
    "LanguageModel": "lm.model",
    "Mixture": "lm.mixture",
    "OovRate": "lm.text.coverage",
    "Perplexity": "lm.evaluate.perplexity",
    "Reranked": "lm.rescore.rerank",
    "Scores": "lm.model",
    "Similarity": "lm.apps.strings",
    "StringIndex": "lm.apps.strings",
    "Weights": "lm.rescore.weights",
    "assume_encoding": "lm.text.encodings",
    "build": "lm.ngram.build",
    "check": "lm.compat.check",
    "cluster": "lm.clustering",
    "compare": "lm.evaluate.compare",
    "count": "lm.ngram.counts",
    "generate": "lm.apps.generation",
    "load": "lm.loading",
    "merge": "lm.ngram.merge",
    "normalize": "lm.text.normalizer",
    "oov": "lm.text.coverage",
    "perplexity": "lm.evaluate.perplexity",
    "predict": "lm.apps.prediction",
    "prune": "lm.ngram.prune",
    "rerank": "lm.rescore.rerank",
    "similarity": "lm.apps.strings",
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
