"""Recognising a model file by its content."""

import os
from collections.abc import Iterable, Mapping, Sequence
from functools import partial

from lm import storage
from lm.errors import LMError
from lm.mixture import restore_mixture
from lm.model import LanguageModel
from lm.ngram.arpa_reader import read_arpa
from lm.ngram.class_model import ClassNgramModel
from lm.ngram.model import NgramModel
from lm.paths import FilePath, check_file, short_names
from lm.spelt import SpeltModel
from lm.text.normalizer import Normalizer

Models = (
    LanguageModel
    | FilePath
    | Iterable[LanguageModel | FilePath]
    | Mapping[str, LanguageModel | FilePath]
)
"""Models or their files: one, several, or several by name."""


def load(path: FilePath, *, device: str = "auto") -> LanguageModel:
    """Open an ARPA file, compressed or not, or a native model of any kind.

    `device` is where a neural model runs: `auto`, `cpu`, `cuda`, `cuda:1` or `mps`.
    """
    check_file(path)
    if not storage.is_native(path):
        return read_arpa(path)
    return storage.restored(path, partial(_restore, device=device))


def named_models(models: Models, device: str) -> dict[str, LanguageModel]:
    if isinstance(models, Mapping):
        named = dict(models)
    else:
        listed = [models] if isinstance(models, LanguageModel | str | os.PathLike) else list(models)
        named = dict(zip(model_names(listed), listed, strict=True))
    if not named:
        raise LMError("give one or more models")
    return {
        n: m if isinstance(m, LanguageModel) else load(m, device=device) for n, m in named.items()
    }


def model_names(models: Sequence[LanguageModel | FilePath]) -> list[str]:
    """A file is named as by `short_names`, and a model by its kind, numbered if that repeats."""
    if not all(isinstance(model, LanguageModel | str | os.PathLike) for model in models):
        raise LMError("a model must be a file, or what lm.load or lm.build return")
    files = iter(short_names([m for m in models if not isinstance(m, LanguageModel)]))
    names = [model.kind if isinstance(model, LanguageModel) else next(files) for model in models]
    return [f"{name} {i}" if names.count(name) > 1 else name for i, name in enumerate(names, 1)]


def _restore(stored: storage.Stored, device: str) -> LanguageModel:
    model = _restore_kind(stored, device)
    return model._reading(Normalizer.of(stored.header.get("normalize")) or model.normalizer)


def _restore_kind(stored: storage.Stored, device: str) -> LanguageModel:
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
