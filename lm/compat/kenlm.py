"""KenLM's Python module, over our models: `from lm.compat import kenlm`.

The names, arguments and results are KenLM's. Scores are log10.
"""

import os
import struct
import sys
from collections.abc import Iterator
from contextlib import nullcontext
from enum import IntEnum
from functools import cached_property, total_ordering
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path
from typing import Any, NamedTuple

from lm.compat.installing import MODULES
from lm.core.loading import load
from lm.errors import LMError
from lm.io.file_types import is_kenlm_binary
from lm.io.files import file_digest
from lm.io.kept_bytes import keeping_bytes
from lm.io.paths import FilePath, Stamp, is_file, stamp
from lm.ngram.model import NgramModel
from lm.text.vocabulary import UNK

__all__ = [
    "ARPALoadComplain",
    "Config",
    "FullScoreReturn",
    "LanguageModel",
    "LoadMethod",
    "Model",
    "State",
]

LoadMethod = IntEnum(
    "LoadMethod", "LAZY POPULATE_OR_LAZY POPULATE_OR_READ READ PARALLEL_READ", start=0
)
ARPALoadComplain = IntEnum("ARPALoadComplain", "ALL EXPENSIVE NONE", start=0)

_TOKEN = struct.Struct("dii")


class Config:
    """Accepted and unused: a binary or native file is always mapped, and loading prints nothing."""

    load_method = LoadMethod.POPULATE_OR_READ
    arpa_complain = ARPALoadComplain.ALL
    show_progress = True


class FullScoreReturn(NamedTuple):
    log_prob: float
    ngram_length: int
    oov: bool


@total_ordering
class State:
    """A history, which the model's methods overwrite."""

    __slots__ = ("owner", "rows")

    def __init__(self) -> None:
        self.rows = b""
        self.owner: int | None = None  # The fingerprint of the model that last wrote it.

    def __eq__(self, other: object) -> bool:
        return isinstance(other, State) and self.rows == other.rows

    def __lt__(self, other: "State") -> bool:
        return self.rows < other.rows

    def __hash__(self) -> int:
        return hash(self.rows)


class _Unreadable(LMError, OSError):
    """KenLM raises OSError."""


class Model:
    """A word n-gram model, from an ARPA file, a KenLM binary or a native file."""

    def __init__(self, path: FilePath | bytes, config: Config | None = None) -> None:
        name = os.fsdecode(path)
        file_stamp = _stamp_of(name)
        try:
            with keeping_bytes() if is_kenlm_binary(name) else nullcontext():
                model = load(name, device="cpu")
        except LMError as error:
            raise _Unreadable(str(error)) from error
        if not isinstance(model, NgramModel):
            raise _Unreadable(f"{name}: not a word n-gram model; use lm.load, and its step method")
        self._hold(model, os.fsencode(Path(name).absolute()), file_stamp)

    def _hold(self, model: NgramModel, path: bytes, file_stamp: Stamp | None) -> None:
        self.ngrams, self.path, self.order, self._stamp = model, path, model.order, file_stamp
        self._owner, self._check_unchanged = model.fingerprint, model.check_unchanged
        stepper = model.new_stepper(as_kenlm=True)
        self._start, self._step, self._lines = stepper.start, stepper.step, stepper.lines

    def __contains__(self, word: str | bytes) -> bool:
        self._check_unchanged()
        return self._step(b"", word)[3] != UNK

    @property
    def is_as_in_file(self) -> bool:
        """Whether `path` still names the file that was loaded, and that is unchanged."""
        return self._stamp is not None and _stamp_of(self.path) == self._stamp

    @cached_property
    def _digest(self) -> bytes:
        return bytes.fromhex(file_digest(os.fsdecode(self.path)))

    def __getstate__(self) -> tuple[Any, ...]:
        """As in KenLM, the pickle names the file. If that has changed, it holds the model."""
        # The file is checked again, since it may change while its digest is computed.
        is_named = self.is_as_in_file and self._digest and self.is_as_in_file
        return self.path, self._stamp, self._digest if is_named else self.ngrams

    def __setstate__(self, state: tuple[Any, ...]) -> None:
        path, file_stamp, content = state
        if isinstance(content, NgramModel):
            self._hold(content, path, None)
            return
        Model.__init__(self, path)
        if not self.is_as_in_file or (self._stamp != file_stamp and self._digest != content):
            raise _Unreadable(
                f"{os.fsdecode(path)}: this file has changed since the model was pickled; put the "
                "old one back, or load the new one with kenlm.Model"
            )

    def __repr__(self) -> str:
        return f"<Model from {Path(os.fsdecode(self.path)).name}>"

    def score(self, sentence: str | bytes, bos: bool = True, eos: bool = True) -> float:
        """`bos` starts from `<s>`, and `eos` also scores `</s>`."""
        self._check_unchanged()
        return self._lines.total(sentence, bos, eos)

    def full_scores(
        self, sentence: str | bytes, bos: bool = True, eos: bool = True
    ) -> Iterator[tuple[float, int, bool]]:
        """For each word: its score, the length of the n-gram found, and whether it is unknown."""
        self._check_unchanged()
        tokens, _ = self._lines.tokens(sentence, bos, eos)
        for log10, length, word in _TOKEN.iter_unpack(tokens):
            yield log10, length, word <= UNK

    def perplexity(self, sentence: str | bytes) -> float:
        words = (sentence.encode() if isinstance(sentence, str) else sentence).split()
        return 10 ** (-self.score(sentence) / (len(words) + 1))

    def BeginSentenceWrite(self, state: State) -> None:
        self._check_unchanged()
        state.rows, state.owner = self._start, self._owner

    def NullContextWrite(self, state: State) -> None:
        self._check_unchanged()
        state.rows, state.owner = b"", None

    def BaseScore(self, in_state: State, word: str, out_state: State) -> float:
        if in_state.owner != self._owner and in_state.owner is not None:
            raise _foreign_state()
        log10, out_state.rows, _, _ = self._step(in_state.rows, word)
        out_state.owner = self._owner
        return log10

    def BaseFullScore(self, in_state: State, word: str, out_state: State) -> FullScoreReturn:
        if in_state.owner != self._owner and in_state.owner is not None:
            raise _foreign_state()
        log10, out_state.rows, length, word_id = self._step(in_state.rows, word)
        out_state.owner = self._owner
        return FullScoreReturn(log10, length, word_id == UNK)


LanguageModel = Model


def install() -> bool:
    """Make `import kenlm` give this module, and `import pyctcdecode` give ours, unless the real
    package is installed. Returns whether `import kenlm` now gives this module.
    """
    for name in MODULES:
        spec = None if name in sys.modules else find_spec(name)
        # A folder of that name, such as a clone of KenLM, has no origin and does not count.
        if name not in sys.modules and (spec is None or spec.origin is None):
            package = import_module(f"{__package__}.{name}").__name__
            for loaded, module in sys.modules.copy().items():
                if f"{loaded}.".startswith(f"{package}."):
                    sys.modules[name + loaded.removeprefix(package)] = module
    return sys.modules.get("kenlm") is sys.modules[__name__]


def _foreign_state() -> LMError:
    return LMError("this state belongs to another model; start with this one's BeginSentenceWrite")


def _stamp_of(path: str | bytes) -> Stamp | None:
    return stamp(Path(os.fsdecode(path)).stat()) if is_file(path) else None
