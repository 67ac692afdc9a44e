"""Saving models. A model says what it can be saved as by the protocols that it follows."""

import logging
from typing import Any, Protocol, TypeVar, runtime_checkable

from lm.core.protocol import ModelLike
from lm.errors import LMError, option
from lm.io import native_file
from lm.io.kept_bytes import are_bytes_kept
from lm.io.native_file import SUFFIX, Stored
from lm.io.paths import FilePath, exists, is_file, is_stream, refuse_corpus
from lm.io.suffixes import check_suffix, format_suffix, promised_format

M = TypeVar("M", bound=ModelLike)

KENLM_SUFFIX = ".klm"
_KENLM, _NATIVE = "a KenLM binary", "a native model"

log = logging.getLogger(__name__)


@runtime_checkable
class Storable(Protocol):
    def to_stored(self) -> Stored:
        """All that its kind's loader needs. The header must have that `kind`."""


@runtime_checkable
class Compactable(Protocol):
    def compacted(self) -> Any:
        """A copy with its n-gram tables made compact. None if it has none."""


@runtime_checkable
class ArpaWritable(Protocol):
    def write_arpa(self, path: FilePath) -> None: ...


@runtime_checkable
class KenlmWritable(Protocol):
    def write_kenlm(self, path: FilePath, structure: str) -> None: ...


class UnstorableError(LMError):
    """The model is a user's own class, or has one among its parts."""


def save(model: ModelLike, path: FilePath, compact: bool, kenlm: str | None) -> None:
    if not isinstance(model, Storable):
        raise _unstorable(model)
    if structure := check_model_output(path, compact, kenlm):
        if not isinstance(model, KenlmWritable):
            raise LMError(
                f"{path}: a KenLM binary holds only word n-grams, not this {model.kind} model; "
                f"end the name with {SUFFIX}"
            )
        model.write_kenlm(path, structure)
        if kenlm is None and format_suffix(path) != KENLM_SUFFIX:
            log.info(f"lm: {path} is a KenLM binary ({structure}), as its name suggests")
    elif compact:
        if (smaller := compacted(model)) is None:
            raise LMError(f"only n-grams have a compact form, and this {model.kind} has none")
        native_file.write(path, stored(smaller))
    elif native_file.is_native_name(path):
        native_file.write(path, stored(model))
    elif isinstance(model, ArpaWritable):
        model.write_arpa(path)
    else:
        raise LMError(
            f"{path}: this {model.kind} model cannot be written as ARPA; end the name with {SUFFIX}"
        )


def stored(model: ModelLike) -> Stored:
    """The model as plain data, with its normalizer."""
    if not isinstance(model, Storable):
        raise _unstorable(model)
    data = model.to_stored()
    normalize = {"normalize": str(model.normalizer)} if model.normalizer else {}
    return Stored(data.header | normalize, data.arrays)


def stored_with_tokenizer(kind: str, tokenizer: Stored, model: ModelLike) -> Stored:
    """A tokenizer and the model of its units, which `Stored.part("model")` gives back."""
    inner = stored(model)
    return Stored(
        {"kind": kind, "model": inner.header} | tokenizer.header,
        tokenizer.arrays | {f"model/{name}": array for name, array in inner.arrays.items()},
    )


def compacted(model: M) -> M | None:
    smaller: M | None = model.compacted() if isinstance(model, Compactable) else None
    if smaller is not None:
        smaller.normalizer = model.normalizer
    return smaller


def check_model_output(path: FilePath, compact: bool, kenlm: str | None) -> str | None:
    """Refuse a name that does not suit a model. For a KenLM binary, give its structure."""
    refuse_corpus(path)
    if structure := _kenlm_structure(path, compact, kenlm):
        check_suffix(path, _KENLM)
    elif promised_format(path) == _NATIVE:
        native_file.check_native_output(path)
    elif compact:
        raise LMError(f"{path}: only a native model is compact; end its name with {SUFFIX}")
    else:
        check_suffix(path, "ARPA", _KENLM)  # SRILM's commands write ARPA under such a name.
    return structure


def _kenlm_structure(path: FilePath, compact: bool, kenlm: str | None) -> str | None:
    """The structure of the KenLM binary to write. None if the output is no KenLM binary."""
    suffix = format_suffix(path)
    is_named = suffix == KENLM_SUFFIX or (promised_format(path) == _KENLM and not are_bytes_kept())
    if kenlm is None and not is_named:
        return None
    if compact:
        raise LMError(
            f"{path}: only a native model is compact; for a small KenLM binary, use "
            + option("kenlm", "trie,q=8,a=255")
        )
    if native_file.is_native_name(path):
        raise LMError(f"{path}: that is the name of a native model; end it with {KENLM_SUFFIX}")
    return kenlm or ("trie" if suffix == ".trie" else "probing")


def is_arpa_file(path: FilePath) -> bool:
    """Whether it is a regular file, and its name suggests no format but ARPA."""
    is_regular = not is_stream(path) and (is_file(path) or not exists(path))
    return is_regular and promised_format(path) in (None, "ARPA")


def _unstorable(model: ModelLike) -> LMError:
    return UnstorableError(
        f"{type(model).__name__} cannot be saved, because a model file holds no code; keep its "
        "data in your own way, and make it again from that"
    )
