"""The n-gram models of a decoder, with their weights, and their part of the saved folder."""

import json
import os
import shutil
from abc import ABC, abstractmethod
from collections.abc import Collection, Iterable, Sequence
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from lm.asr.ctc.models.parts import words_of
from lm.asr.hotwords.automaton import GAP, Automaton, Patterns
from lm.asr.hotwords.entries import Hotword, checked
from lm.compat import kenlm
from lm.compat.pyctcdecode import constants
from lm.compat.pyctcdecode.errors import InputError, as_value_errors
from lm.io.atomic import replacing
from lm.io.files import write_text
from lm.io.paths import FilePath, stem

ATTRIBUTES = "alpha", "beta", "unk_score_offset", "score_boundary"

_ATTRIBUTES_FILE, _UNIGRAMS_FILE = "attrs.json", "unigrams.txt"
_MODEL_SUFFIXES = ".arpa", ".bin", ".binary"


class HotwordScorer:
    def __init__(self, hotwords: Automaton) -> None:
        self.hotwords = hotwords

    @classmethod
    def build_scorer(
        cls, hotwords: Iterable[str] | None = None, weight: float = constants.DEFAULT_HOTWORD_WEIGHT
    ) -> "HotwordScorer":
        """Each word of a phrase is a hotword of its own."""
        if isinstance(hotwords, str):
            raise InputError("hotwords must be a list of strings; for one, give a list of one")
        return _scorer(frozenset(" ".join(hotwords or ()).split()), float(weight))


@lru_cache(8)
def _scorer(words: frozenset[str], weight: float) -> HotwordScorer:
    checked(map(Hotword, words), weight)
    patterns = Patterns.of_words(list(words))
    return HotwordScorer(patterns.weighted(np.full(len(words), weight), floor=0.0, ignored=GAP))


@as_value_errors()
def load_unigram_set_from_arpa(arpa_path: FilePath) -> set[str]:
    return set(kenlm.Model(arpa_path).ngrams.vocabulary)


class AbstractLanguageModel(ABC):
    """The search reads n-gram tables, so a decoder takes only the two subclasses here."""

    @property
    @abstractmethod
    def order(self) -> int: ...


class LanguageModel(AbstractLanguageModel):
    """`kenlm_model` is a `Model` of KenLM's module or of ours. Without `unigrams`, they are all of
    its words.
    """

    def __init__(
        self,
        kenlm_model: Any,
        unigrams: Collection[str] | None = None,
        alpha: float = constants.DEFAULT_ALPHA,
        beta: float = constants.DEFAULT_BETA,
        unk_score_offset: float = constants.DEFAULT_UNK_LOGP_OFFSET,
        score_boundary: bool = constants.DEFAULT_SCORE_LM_BOUNDARY,
    ) -> None:
        is_ours = isinstance(kenlm_model, kenlm.Model)
        self.kenlm_model: kenlm.Model = kenlm_model if is_ours else kenlm.Model(kenlm_model.path)
        self.unigrams = sorted({word for word in unigrams or () if word.split() == [word]})
        self.alpha, self.beta = alpha, beta
        self.unk_score_offset, self.score_boundary = unk_score_offset, score_boundary

    @property
    def order(self) -> int:
        return self.kenlm_model.order

    @property
    def members(self) -> Sequence["LanguageModel"]:
        return [self]

    def reset_params(self, **params: Any) -> None:
        """None keeps a value."""
        for name in ATTRIBUTES:
            if params.get(name) is not None:
                setattr(self, name, params[name])

    def save_to_dir(self, filepath: FilePath, unigram_encoding: str | None = None) -> None:
        folder, source = Path(filepath), Path(os.fsdecode(self.kenlm_model.path))
        model = self.kenlm_model.ngrams
        suffix = ".bin" if model.binary else ".arpa"
        is_named_so = source.suffix in _MODEL_SUFFIXES and (source.suffix == ".arpa") == (
            suffix == ".arpa"
        )
        name = source.name if is_named_so else stem(source) + suffix
        if others := [f for f in _model_files(folder) if f.name != name]:
            raise InputError(f"{others[0]}: the folder has another model; remove it first")
        if model.binary:  # Its file may have been replaced since it was loaded.
            model.check_unchanged()
            with replacing(folder / name) as copy:
                copy.write(model.binary.file.data.data)
        elif name == source.name and self.kenlm_model.is_as_in_file:
            with source.open("rb") as original, replacing(folder / name) as copy:
                shutil.copyfileobj(original, copy)
        else:
            model.save(folder / name)
        words = self.unigrams or sorted(words_of(model.vocabulary))
        with replacing(folder / _UNIGRAMS_FILE) as file:
            file.write("".join(f"{word}\n" for word in words).encode(unigram_encoding or "utf-8"))
        attributes = {name: getattr(self, name) for name in ATTRIBUTES}
        write_text(folder / _ATTRIBUTES_FILE, json.dumps(attributes, default=float))

    @classmethod
    def load_from_dir(
        cls, filepath: FilePath, unigram_encoding: str | None = None
    ) -> "LanguageModel":
        folder = Path(filepath)
        if len(models := _model_files(folder)) != 1:
            raise InputError(
                f"{folder}: expected one file that ends with {' or '.join(_MODEL_SUFFIXES)}"
            )
        attributes = json.loads((folder / _ATTRIBUTES_FILE).read_bytes())
        if not isinstance(attributes, dict) or set(attributes) != set(ATTRIBUTES):
            raise InputError(f"{folder / _ATTRIBUTES_FILE}: expected just {', '.join(ATTRIBUTES)}")
        unigrams = (folder / _UNIGRAMS_FILE).read_text(unigram_encoding or "utf-8-sig").split("\n")
        return cls(kenlm.Model(models[0]), unigrams, **attributes)


class MultiLanguageModel(AbstractLanguageModel):
    """The mean of the scores of several models."""

    def __init__(self, language_models: Sequence[LanguageModel]) -> None:
        if len(language_models) < 2:
            raise InputError("a MultiLanguageModel takes two or more models")
        self.members: list[LanguageModel] = [
            member for model in language_models for member in model.members
        ]

    @property
    def order(self) -> int:
        return max(member.order for member in self.members)

    def reset_params(self, **params: Any) -> None:
        for member in self.members:
            member.reset_params(**params)

    def save_to_dir(self, filepath: FilePath, unigram_encoding: str | None = None) -> None:
        raise InputError("pyctcdecode's folder holds one model; save each of these on its own")


def _model_files(folder: Path) -> list[Path]:
    return [
        file for file in folder.iterdir() if file.suffix in _MODEL_SUFFIXES and file.name[0] != "."
    ]
