"""Recognising a model file by its content."""

import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import TypeVar

from lm.core.mixture import Mixture
from lm.core.model import LanguageModel
from lm.core.piece_model import PieceModel
from lm.errors import LMError
from lm.io import native_file
from lm.io.paths import FilePath, check_file, is_folder, short_names
from lm.ngram.class_based.model import ClassNgramModel
from lm.ngram.model import NgramModel
from lm.text.normalizing.normalizer import Normalizer

Models = (
    LanguageModel
    | FilePath
    | Iterable[LanguageModel | FilePath]
    | Mapping[str, LanguageModel | FilePath]
)
"""Models or their files: one, several, or several by name."""

T = TypeVar("T")

_NOT_MODELS = {
    "checkpoint": ("a training checkpoint", "use it with lm train --resume"),
    "classifier": ("a classifier", "use it with lm classify, or lm.Classifier.read"),
    "langid": (
        "a set of language profiles",
        "use it with lm langid, or lm.LanguageIdentifier.read",
    ),
}


def load(path: FilePath, *, device: str = "auto") -> LanguageModel:
    """Open an ARPA file, compressed or not, or a native model of any kind.

    `device` is where a neural model runs: `auto`, `cpu`, `cuda`, `cuda:1` or `mps`.
    """
    check_file(path)
    if not native_file.is_native(path):
        return NgramModel.from_arpa(path)
    return native_file.restored(path, partial(restore_model, device=device))


def open_as(path: FilePath, kind: str, restore: Callable[[native_file.Stored], T]) -> T:
    """For a native file that holds something other than a model."""

    def checked(stored: native_file.Stored) -> T:
        if stored.header["kind"] != kind:
            what, use = _NOT_MODELS.get(stored.header["kind"], ("a model", "check the path"))
            raise LMError(f"{path}: this is {what}, not {_NOT_MODELS[kind][0]}; {use}")
        return restore(stored)

    check_file(path)
    if not native_file.is_native(path):
        raise LMError(
            f"{path}: this is not {_NOT_MODELS[kind][0]}; check the order of the arguments"
        )
    return native_file.restored(path, checked)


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


def with_folders_opened(models: Models) -> Models:
    """A folder, such as a run's, stands for the model files directly in it."""
    if isinstance(models, Mapping | LanguageModel):
        return models
    listed = [models] if isinstance(models, str | os.PathLike) else list(models)
    found: list[LanguageModel | FilePath] = []
    for model in listed:
        if not (isinstance(model, str | os.PathLike) and is_folder(model)):
            found.append(model)
        elif files := [file for file in sorted(Path(model).iterdir()) if _is_model_name(file)]:
            found += files
        else:
            raise LMError(f"{model}: this folder has no *.safetensors or *.arpa file")
    return found


def _is_model_name(file: Path) -> bool:
    return native_file.is_native_name(file) or ".arpa" in file.suffixes[-2:]


def model_names(models: Sequence[LanguageModel | FilePath]) -> list[str]:
    """A file is named as by `short_names`, and a model by its kind, numbered if that repeats."""
    if not all(isinstance(model, LanguageModel | str | os.PathLike) for model in models):
        raise LMError("a model must be a file, or what lm.load or lm.build return")
    files = iter(short_names([m for m in models if not isinstance(m, LanguageModel)]))
    names = [model.kind if isinstance(model, LanguageModel) else next(files) for model in models]
    return [f"{name} {i}" if names.count(name) > 1 else name for i, name in enumerate(names, 1)]


def restore_model(stored: native_file.Stored, device: str) -> LanguageModel:
    model = _restore_kind(stored, device)
    return model._reading(Normalizer.stored(stored.header.get("normalize")) or model.normalizer)


def _restore_kind(stored: native_file.Stored, device: str) -> LanguageModel:
    match stored.header["kind"]:
        case "ngram":
            return NgramModel.restore(stored)
        case "class-ngram":
            return ClassNgramModel.restore(stored)
        case "mixture":
            return Mixture(
                (restore_model(m, device) for m in stored.models()), stored.header["weights"]
            )
        case "spelt":
            return PieceModel.restore(stored, partial(restore_model, device=device))
        case kind if kind in _NOT_MODELS:
            raise LMError(f"this is {_NOT_MODELS[kind][0]}, not a model; {_NOT_MODELS[kind][1]}")
        case "feedforward" | "rnn" | "lstm" | "gru" | "transformer":
            from lm.neural.model import NeuralModel

            return NeuralModel.restore(stored, device)
        case kind:
            raise LMError(f"this release has no models of kind '{kind}'; upgrade wordodds")
