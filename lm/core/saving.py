"""Saving models. A model says what it can be saved as by the protocols that it follows."""

from __future__ import annotations

import logging
from pathlib import Path
from typing import TYPE_CHECKING, Protocol, runtime_checkable

from lm.errors import LMError
from lm.io import native_file
from lm.io.native_file import SUFFIX, Stored
from lm.io.paths import FilePath, exists, is_file, is_standard_stream

if TYPE_CHECKING:
    from lm.core.model import LanguageModel

KENLM_SUFFIX = ".klm"
_BINARY_SUFFIXES = ".bin", ".binary", ".trie"

log = logging.getLogger(__name__)


@runtime_checkable
class Storable(Protocol):
    def to_stored(self) -> Stored:
        """All that its kind's loader needs. The header must have that `kind`."""


@runtime_checkable
class Compactable(Protocol):
    def compacted(self) -> LanguageModel | None:
        """A copy with its n-gram tables made compact. None if it has none."""


@runtime_checkable
class ArpaWritable(Protocol):
    def write_arpa(self, path: FilePath) -> None: ...


@runtime_checkable
class KenlmWritable(Protocol):
    def write_kenlm(self, path: FilePath, structure: str) -> None: ...


class UnstorableError(LMError):
    """The model is a user's own class, or has one among its parts."""


def save(model: LanguageModel, path: FilePath, compact: bool, kenlm: str | None) -> None:
    if not isinstance(model, Storable):
        raise _unstorable(model)
    if structure := kenlm_structure(path, compact, kenlm):
        if not isinstance(model, KenlmWritable):
            raise LMError(
                f"{path}: a KenLM binary holds only word n-grams, not this {model.kind} model; "
                f"end the name with {SUFFIX}"
            )
        model.write_kenlm(path, structure)
    elif compact:
        check_compact_name(path)
        if (smaller := compacted(model)) is None:
            raise LMError(f"only n-grams have a compact form, and this {model.kind} has none")
        native_file.write(path, stored(smaller))
    elif native_file.is_native_name(path):
        native_file.write(path, stored(model))
    elif SUFFIX + "." in str(path).rpartition("/")[2]:
        raise LMError(f"{path}: a native model is not compressed; end its name with {SUFFIX}")
    elif isinstance(model, ArpaWritable):
        model.write_arpa(path)
        if Path(path).suffix in _BINARY_SUFFIXES:
            log.info(f"lm: {path} is ARPA; for a KenLM binary, add --kenlm probing")
    else:
        raise LMError(
            f"{path}: this {model.kind} model cannot be written as ARPA; end the name with {SUFFIX}"
        )


def stored(model: LanguageModel) -> Stored:
    """The model as plain data, with its normalizer."""
    if not isinstance(model, Storable):
        raise _unstorable(model)
    own = model.to_stored()
    normalize = {"normalize": str(model.normalizer)} if model.normalizer else {}
    return Stored(own.header | normalize, own.arrays)


def compacted(model: LanguageModel) -> LanguageModel | None:
    smaller = model.compacted() if isinstance(model, Compactable) else None
    if smaller is not None:
        smaller.normalizer = model.normalizer
    return smaller


def kenlm_structure(path: FilePath, compact: bool, kenlm: str | None) -> str | None:
    """That of the KenLM binary which is asked for, if one is."""
    if kenlm is None and Path(path).suffix != KENLM_SUFFIX:
        return None
    if compact:
        raise LMError(
            f"{path}: only a native model is compact; for a small KenLM binary, ask for "
            "trie,q=8,a=255"
        )
    if native_file.is_native_name(path):
        raise LMError(f"{path}: that is the name of a native model; end it with {KENLM_SUFFIX}")
    return kenlm or "probing"


def is_arpa_file(path: FilePath) -> bool:
    """Whether it is a regular file, and its name suggests no format but ARPA."""
    is_regular = not is_standard_stream(path) and (is_file(path) or not exists(path))
    suffixes = {*Path(path).suffixes[-2:]}
    return is_regular and suffixes.isdisjoint([SUFFIX, KENLM_SUFFIX, *_BINARY_SUFFIXES])


def check_compact_name(path: FilePath) -> None:
    if not native_file.is_native_name(path):
        raise LMError(f"{path}: only a native model is compact; end its name with {SUFFIX}")


def _unstorable(model: LanguageModel) -> LMError:
    return UnstorableError(
        f"{type(model).__name__} cannot be saved, because a model file holds no code; keep its "
        "data in your own way, and make it again from that"
    )
