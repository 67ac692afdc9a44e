"""N-gram and neural language models behind one scoring interface.

The names in `__all__` are the public API. So are `lm.testing`, `lm.compat.kenlm` and
`lm.compat.pyctcdecode`; other submodules are internal.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from lm.errors import LMError, LMWarning
from lm.runtime import forking  # noqa: F401  Its hooks must be there before any thread starts.

if TYPE_CHECKING:
    from lm.apps.classifier import Classification, Classifier
    from lm.apps.generation import generate
    from lm.apps.labelled_text import Accuracy
    from lm.apps.language_id import Identification, LanguageIdentifier
    from lm.apps.prediction import predict
    from lm.apps.string_similarity import Similarity, StringIndex, similarity
    from lm.asr.ctc.decoder import Decoder, Transcript
    from lm.asr.nbest.rerank import Reranked, rerank
    from lm.asr.nbest.weights import Weights
    from lm.compat.check import Check, check
    from lm.core.adaptation.model import adapt
    from lm.core.loading import load
    from lm.core.mixture import Mixture
    from lm.core.model import LanguageModel
    from lm.core.scores import Scores
    from lm.core.word_classes.classes import Classes
    from lm.core.word_classes.clustering import cluster
    from lm.evaluate.compare import Comparison, compare
    from lm.evaluate.error_rates.wer import ErrorRate, wer
    from lm.evaluate.minimal_pairs import PairComparison, pairs
    from lm.evaluate.perplexity import Perplexity, perplexity
    from lm.experiment.from_python import train
    from lm.experiment.runner import Run
    from lm.filtering.job import filter
    from lm.filtering.report import Filtered
    from lm.io.encodings import assume_encoding
    from lm.ngram.build import build
    from lm.ngram.counting.counts import Counts, count
    from lm.ngram.editing.merge import merge
    from lm.ngram.editing.prune import prune
    from lm.text.coverage import OovRate, oov, vocab
    from lm.text.normalizing.normalizer import normalize

__version__ = "0.2.0"

__all__ = [
    "Accuracy",
    "Check",
    "Classes",
    "Classification",
    "Classifier",
    "Comparison",
    "Counts",
    "Decoder",
    "ErrorRate",
    "Filtered",
    "Identification",
    "LMError",
    "LMWarning",
    "LanguageIdentifier",
    "LanguageModel",
    "Mixture",
    "OovRate",
    "PairComparison",
    "Perplexity",
    "Reranked",
    "Run",
    "Scores",
    "Similarity",
    "StringIndex",
    "Transcript",
    "Weights",
    "adapt",
    "assume_encoding",
    "build",
    "check",
    "cluster",
    "compare",
    "count",
    "filter",
    "generate",
    "load",
    "merge",
    "normalize",
    "oov",
    "pairs",
    "perplexity",
    "predict",
    "prune",
    "rerank",
    "similarity",
    "train",
    "vocab",
    "wer",
]

# Imported on first use, so that `lm --help` does not wait for numba.
_HOMES = {
    "Accuracy": "lm.apps.labelled_text",
    "Check": "lm.compat.check",
    "Classes": "lm.core.word_classes.classes",
    "Classification": "lm.apps.classifier",
    "Classifier": "lm.apps.classifier",
    "Comparison": "lm.evaluate.compare",
    "Counts": "lm.ngram.counting.counts",
    "Decoder": "lm.asr.ctc.decoder",
    "ErrorRate": "lm.evaluate.error_rates.wer",
    "Filtered": "lm.filtering.report",
    "Identification": "lm.apps.language_id",
    "LanguageIdentifier": "lm.apps.language_id",
    "LanguageModel": "lm.core.model",
    "Mixture": "lm.core.mixture",
    "OovRate": "lm.text.coverage",
    "PairComparison": "lm.evaluate.minimal_pairs",
    "Perplexity": "lm.evaluate.perplexity",
    "Reranked": "lm.asr.nbest.rerank",
    "Run": "lm.experiment.runner",
    "Scores": "lm.core.scores",
    "Similarity": "lm.apps.string_similarity",
    "StringIndex": "lm.apps.string_similarity",
    "Transcript": "lm.asr.ctc.decoder",
    "Weights": "lm.asr.nbest.weights",
    "adapt": "lm.core.adaptation.model",
    "assume_encoding": "lm.io.encodings",
    "build": "lm.ngram.build",
    "check": "lm.compat.check",
    "cluster": "lm.core.word_classes.clustering",
    "compare": "lm.evaluate.compare",
    "count": "lm.ngram.counting.counts",
    "filter": "lm.filtering.job",
    "generate": "lm.apps.generation",
    "load": "lm.core.loading",
    "merge": "lm.ngram.editing.merge",
    "normalize": "lm.text.normalizing.normalizer",
    "oov": "lm.text.coverage",
    "pairs": "lm.evaluate.minimal_pairs",
    "perplexity": "lm.evaluate.perplexity",
    "predict": "lm.apps.prediction",
    "prune": "lm.ngram.editing.prune",
    "rerank": "lm.asr.nbest.rerank",
    "similarity": "lm.apps.string_similarity",
    "train": "lm.experiment.from_python",
    "vocab": "lm.text.coverage",
    "wer": "lm.evaluate.error_rates.wer",
}

if not TYPE_CHECKING:

    def __getattr__(name: str) -> object:
        if name == "testing":
            return import_module("lm.testing")
        if name not in _HOMES:
            raise AttributeError(f"module 'lm' has no attribute '{name}'")
        return getattr(import_module(_HOMES[name]), name)


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
