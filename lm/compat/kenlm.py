"""KenLM's Python module, over our models: `from lm.compat import kenlm`.

The names, arguments and results are KenLM's. Scores are log10.
"""

import math
import os
import sys
from collections.abc import Iterator
from contextlib import nullcontext
from enum import IntEnum
from functools import total_ordering
from importlib.util import find_spec
from pathlib import Path
from typing import Any, NamedTuple, cast

from lm.core.loading import load
from lm.errors import LMError
from lm.io.file_types import is_kenlm_binary
from lm.io.kept_bytes import escaped, keeping_bytes
from lm.io.paths import FilePath
from lm.ngram.arpa.writer import LOG10_ZERO
from lm.ngram.model import NgramModel
from lm.ngram.stepping import Rows
from lm.text.vocabulary import EOS, UNK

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

    __slots__ = ("rows",)

    def __init__(self) -> None:
        self.rows: Rows = ()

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
        try:
            with keeping_bytes() if is_kenlm_binary(name) else nullcontext():
                model = load(name, device="cpu")
        except LMError as error:
            raise _Unreadable(str(error)) from error
        if not isinstance(model, NgramModel):
            raise _Unreadable(f"{name}: not a word n-gram model; use lm.load, and its step method")
        self.path, self.order = os.fsencode(Path(name).absolute()), model.order
        self._ids, self._start = model.vocabulary.ids, model.stepper.start
        self._step = model.stepper.step

    def __contains__(self, word: str | bytes) -> bool:
        return self._id(word) != UNK

    def __reduce__(self) -> tuple[Any, ...]:
        return Model, (self.path,)

    def __repr__(self) -> str:
        return f"<Model from {Path(os.fsdecode(self.path)).name}>"

    def score(self, sentence: str | bytes, bos: bool = True, eos: bool = True) -> float:
        """`bos` starts from `<s>`, and `eos` also scores `</s>`."""
        return sum([log10 for log10, _, _ in self.full_scores(sentence, bos, eos)], 0.0)

    def full_scores(
        self, sentence: str | bytes, bos: bool = True, eos: bool = True
    ) -> Iterator[tuple[float, int, bool]]:
        """For each word: its score, the length of the n-gram found, and whether it is unknown."""
        state = self._start if bos else ()
        for word in [*map(self._id, _split(sentence)), *[EOS] * bool(eos)]:
            log10, state, length = self._step(state, word)
            yield LOG10_ZERO if log10 == -math.inf else log10, length, word == UNK

    def perplexity(self, sentence: str | bytes) -> float:
        return 10 ** (-self.score(sentence) / (len(_split(sentence)) + 1))

    def BeginSentenceWrite(self, state: State) -> None:
        state.rows = self._start

    def NullContextWrite(self, state: State) -> None:
        state.rows = ()

    def BaseScore(self, in_state: State, word: str, out_state: State) -> float:
        log10, out_state.rows, _ = self._step(in_state.rows, self._id(word))
        return LOG10_ZERO if log10 == -math.inf else log10

    def BaseFullScore(self, in_state: State, word: str, out_state: State) -> FullScoreReturn:
        log10, out_state.rows, length = self._step(in_state.rows, found := self._id(word))
        return FullScoreReturn(LOG10_ZERO if log10 == -math.inf else log10, length, found == UNK)

    def _id(self, word: str | bytes) -> int:
        try:
            return self._ids.get(word if isinstance(word, str) else word.decode(), UNK)
        except UnicodeDecodeError:
            return self._ids.get(escaped(cast(bytes, word)).decode(), UNK)


LanguageModel = Model


def install() -> bool:
    """Make `import kenlm` give this module, unless there is a real one. Says whether it does."""
    if "kenlm" not in sys.modules:
        found = find_spec("kenlm")
        if found is None or found.origin is None:  # A mere folder of that name is no module.
            sys.modules["kenlm"] = sys.modules[__name__]
    return sys.modules.get("kenlm") is sys.modules[__name__]


def _split(sentence: str | bytes) -> list[bytes]:
    return (sentence.encode() if isinstance(sentence, str) else sentence).split()
