"""Recognising a model file by its content."""

import os
from collections.abc import Callable, Iterable, Mapping
from pathlib import Path
from pkgutil import resolve_name
from typing import Any, TypeVar

from lm.core.model import LanguageModel, require_model
from lm.core.model_kinds import KINDS, Kind, restore_model
from lm.errors import LMError, by_interface, explaining_missing_packages
from lm.io import native_file
from lm.io.encodings import assume_model_encoding
from lm.io.paths import FilePath, check_file, is_folder, short_names
from lm.runtime.memory import Memory, budget
from lm.runtime.workspace import LEAST_MEMORY, Workspace

ModelOrPath = LanguageModel | FilePath
Models = ModelOrPath | Iterable[ModelOrPath] | Mapping[str, ModelOrPath]
"""Models or their files: one, several, or several by name."""

T = TypeVar("T")

_NOT_MODELS = {
    "checkpoint": ("a training checkpoint", "lm.train(..., resume=True)", "lm train --resume"),
    "classifier": ("a classifier", "lm.Classifier.read", "lm classify"),
    "langid": ("a set of language profiles", "lm.LanguageIdentifier.read", "lm langid"),
}
"""For each other kind of native file: what it is, and the function and the command that use it."""


@explaining_missing_packages()
def load(
    path: FilePath, *, device: str = "auto", memory: Memory = None, encoding: str | None = None
) -> LanguageModel:
    """Open an ARPA file, a KenLM binary, a native model of any kind, or a pretrained one.

    A pretrained model is `hf:NAME` on the Hugging Face hub, or its folder.

    `device` is where a neural model runs: `auto`, `cpu`, `cuda`, `cuda:1` or `mps`.

    With `memory`, such as `2G`, what does not fit of an ARPA or native file goes to temporary
    files, from which `prune`, `merge` and `save` can work.

    `encoding` is that of another tool's ARPA file or KenLM binary, if it is not UTF-8.
    """
    if not isinstance(path, str | os.PathLike):
        raise LMError(f"lm.load takes the name of a file, not {type(path).__name__}")
    space = None if memory is None else Workspace.within(memory)

    def restore(stored: native_file.Stored) -> LanguageModel:
        if (kind := stored.header["kind"]) in _NOT_MODELS:
            raise LMError(_is_not(kind, "a model"))
        return restore_model(stored, device)

    with assume_model_encoding(encoding):
        if kind := recognised_kind(path):
            return resolve_name(kind.reader)(path, device, space)
        check_file(path)
        if native_file.is_native(path):
            return native_file.restored(path, restore, space)
        kind = next(kind for kind in KINDS.values() if kind.reader and not kind.recogniser)
        return resolve_name(kind.reader)(path, device, space)


def as_model(model: ModelOrPath, device: str = "auto") -> LanguageModel:
    """For the public functions, which take a model or its file."""
    if isinstance(model, str | os.PathLike):
        return load(model, device=device)
    require_model(model)
    return model


def load_within(model: ModelOrPath, memory: Memory, device: str = "cpu") -> LanguageModel:
    """Like `as_model`, within a memory budget, which by default is a share of the free memory.

    Without `memory` a native file is only mapped, since the system can take those pages back.
    """
    if not isinstance(model, str | os.PathLike):
        return as_model(model)
    if memory is None and not native_file.is_native(model):
        memory = max(LEAST_MEMORY, budget(None))
    return load(model, device=device, memory=memory)


def recognised_kind(path: FilePath) -> Kind | None:
    """The kind that claims this name, folder or file, if any does."""
    kinds = (kind for kind in KINDS.values() if kind.recogniser)
    return next((kind for kind in kinds if resolve_name(kind.recogniser)(path)), None)


def open_as(path: FilePath, kind: str, restore: Callable[[native_file.Stored], T]) -> T:
    """Open a native file that holds something other than a model."""
    expected = _NOT_MODELS[kind][0]

    def checked(stored: native_file.Stored) -> T:
        if stored.header["kind"] != kind:
            raise LMError(f"{path}: {_is_not(stored.header['kind'], expected)}")
        return restore(stored)

    check_file(path)
    if not native_file.is_native(path):
        raise LMError(f"{path}: this is not {expected}; check the order of the arguments")
    return native_file.restored(path, checked)


def _is_not(kind: str, expected: str) -> str:
    """The message for a native file of this kind, where something else was expected."""
    if kind not in _NOT_MODELS:
        return f"this is a model, not {expected}; check the path"
    what, python, command = _NOT_MODELS[kind]
    use = by_interface(python=python, command=command, config=command)
    return f"this is {what}, not {expected}; use it with {use}"


def named_models(models: Models, device: str) -> dict[str, LanguageModel]:
    return {name: as_model(model, device) for name, model in unopened_models(models).items()}


def unopened_models(models: Models) -> dict[str, ModelOrPath]:
    """Each model or file by its name, checked but not yet loaded.

    A file is named as by `short_names`, and a model by its kind, numbered if that repeats.
    """
    listed = listed_models(models)
    if isinstance(models, Mapping):
        return dict(models)
    files = iter(short_names([m for m in listed if not isinstance(m, LanguageModel)]))
    names = [model.kind if isinstance(model, LanguageModel) else next(files) for model in listed]
    names = [f"{name} {i}" if names.count(name) > 1 else name for i, name in enumerate(names, 1)]
    return dict(zip(names, listed, strict=True))


def listed_models(models: Any) -> list[ModelOrPath]:
    """One, several or several by name, as a list. Each must be a model or a path."""
    is_one = isinstance(models, LanguageModel | str) or not isinstance(models, Iterable)
    listed = [models] if is_one else [*(models.values() if isinstance(models, Mapping) else models)]
    if not listed:
        raise LMError("give one or more models")
    for model in listed:
        if not isinstance(model, str | os.PathLike):
            require_model(model)
    return listed


def with_folders_opened(models: Models) -> Models:
    """A folder, such as a run's, stands for the model files directly in it."""
    if isinstance(models, Mapping):
        return models
    opened: list[ModelOrPath] = []
    for model in listed_models(models):
        if isinstance(model, LanguageModel) or not is_folder(model) or recognised_kind(model):
            opened.append(model)
        elif files := [file for file in sorted(Path(model).iterdir()) if _is_model_name(file)]:
            opened += files
        else:
            raise LMError(f"{model}: this folder has no *.safetensors, *.arpa or *.klm file")
    return opened


def _is_model_name(file: Path) -> bool:
    return native_file.is_native_name(file) or bool({".arpa", ".klm"} & {*file.suffixes[-2:]})
