"""Recognising a model file by its content."""

from functools import partial

from lm import storage
from lm.errors import LMError
from lm.files import FilePath, check_input
from lm.mixture import restore_mixture
from lm.model import LanguageModel
from lm.ngram.arpa_reader import read_arpa
from lm.ngram.class_model import ClassNgramModel
from lm.ngram.model import NgramModel
from lm.spelt import SpeltModel


def load(path: FilePath, *, device: str = "auto") -> LanguageModel:
    """Open an ARPA file, compressed or not, or a native model of any kind.

    `device` is where a neural model runs: `auto`, `cpu`, `cuda`, `cuda:1` or `mps`.
    """
    check_input(path)
    if not storage.is_native(path):
        return read_arpa(path)
    return storage.restored(path, partial(_restore, device=device))


def _restore(stored: storage.Stored, device: str) -> LanguageModel:
    match stored.header["kind"]:
        case "ngram":
            return NgramModel.restore(stored)
        case "class-ngram":
            return ClassNgramModel.restore(stored)
        case "mixture":
            return restore_mixture(stored, partial(_restore, device=device))
        case "spelt":
            return SpeltModel.restore(stored, partial(_restore, device=device))
        case "checkpoint":
            raise LMError(
                "this is a training checkpoint, not a model; use it with lm train --resume"
            )
        case "feedforward" | "rnn" | "lstm" | "gru" | "transformer":
            from lm.neural.model import NeuralModel

            return NeuralModel.restore(stored, device)
        case kind:
            raise LMError(f"this release has no models of kind '{kind}'; upgrade wordodds")
