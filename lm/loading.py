"""Recognising a model file by its content."""

from pathlib import Path

from lm import storage
from lm.errors import LMError
from lm.files import FilePath, check_input
from lm.mixture import restore_mixture
from lm.model import LanguageModel
from lm.ngram.arpa_reader import read_arpa
from lm.ngram.class_model import ClassNgramModel
from lm.ngram.model import NgramModel


def load(path: FilePath, *, device: str = "auto") -> LanguageModel:
    """Open an ARPA file, compressed or not, or a native model of any kind.

    `device` is where a neural model runs: `auto`, `cpu`, `cuda`, `cuda:1` or `mps`.
    """
    check_input(path)
    if not is_native(Path(path)):
        return read_arpa(path)
    try:
        return _restore(storage.read(path), device)
    except (KeyError, TypeError, ValueError) as error:
        reason = f"{error} is missing or unknown" if isinstance(error, KeyError) else error
        raise LMError(
            f"{path}: the model is damaged or cut off ({reason}); copy it again"
        ) from error


def is_native(path: Path) -> bool:
    try:
        if path.is_file():  # Looking into a pipe would eat its first bytes.
            with path.open("rb") as file:
                return storage.is_native_content(file.read(16))
    except OSError as error:
        raise LMError(f"{path}: cannot be read: {error.strerror}") from error
    return False


def _restore(stored: storage.Stored, device: str) -> LanguageModel:
    match stored.header["kind"]:
        case "ngram":
            return NgramModel.restore(stored)
        case "class-ngram":
            return ClassNgramModel.restore(stored)
        case "mixture":
            return restore_mixture(stored, lambda part: _restore(part, device))
        case "lstm":
            from lm.neural.model import NeuralModel

            return NeuralModel.restore(stored, device)
        case kind:
            raise LMError(f"this release has no models of kind '{kind}'; upgrade wordodds")
