"""N-best lists in memory."""

import re
from collections import Counter
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from lm.errors import LMError
from lm.evaluate.error_rates.transcripts import tidy
from lm.runtime.kernels import Float64s, Int64s

Lists = Mapping[str, Iterable[tuple[str, float | Mapping[str, float]]]]
"""Each utterance's hypotheses: a text, and its score or its named scores."""

TOTAL = "score"
_LARGEST_SCORE = 1e100  # So that sums and squares stay finite.
_ACOUSTIC = ("acoustic", "am", "ac", "asr")


class Word(NamedTuple):
    """A word of a transcript."""

    text: str
    start: int
    """Its first frame."""
    end: int
    """The frame after its last label."""
    confidence: float
    """From 0 to 1: the product of its labels' probabilities, each at its best frame."""


class Place(NamedTuple):
    """Where an utterance was said."""

    recording: str
    start: float | None
    """A time or a running number."""


class Hypothesis(NamedTuple):
    utterance: str
    text: str
    scores: dict[str, float]
    """Natural logs, of which higher is better. One that is left out is 0."""


@dataclass(frozen=True)
class NBest:
    """Utterance `i` has the hypotheses `offsets[i]:offsets[i + 1]`, at least one."""

    utterances: list[str]
    offsets: Int64s
    texts: list[str]
    scores: dict[str, Float64s]
    scales: dict[str, float]
    """What the first pass multiplies each of `scores` by."""
    references: dict[str, str] = field(default_factory=dict)
    """Those that came with the lists."""
    spare: dict[str, dict[int, float]] = field(default_factory=dict)
    """Scores, by row, that get no weight unless one is given: ranks, and Moses' sparse features."""
    has_sparse: bool = False
    """A feature that no hypothesis has counts as 0."""
    format: str = ""
    first_is_answer: bool = False
    """The recogniser chose each list's first hypothesis, by a score that the lists do not hold."""
    words: list[list[Word]] | None = None
    """Each hypothesis's, where the first pass gives their times."""
    places: dict[str, Place] = field(default_factory=dict)
    """By utterance, where the lists have a column for the recording."""
    said: list[str] | None = None
    """The texts before any hotwords were respelt. Models score these."""
    bonuses: Float64s | None = None
    """What hotwords add to each hypothesis, unless the first pass has that in its score."""

    @classmethod
    def of(cls, hypotheses: Iterable[Hypothesis], *, sparse: bool = False) -> "NBest":
        """The first pass is the score named `score`, or without one, the sum of all.

        With `sparse`, a score that only some hypotheses have is a spare one.
        """
        lists: dict[str, list[Hypothesis]] = {}
        for hypothesis in hypotheses:
            lists.setdefault(hypothesis.utterance, []).append(hypothesis)
        rows = [row for group in lists.values() for row in group]
        if not rows:
            raise ValueError("no hypotheses found")
        names = list(dict.fromkeys(name for row in rows for name in row.scores)) or [TOTAL]
        spare: dict[str, dict[int, float]] = {}
        if sparse:
            counts = Counter(name for row in rows for name in row.scores)
            names = [name for name in names if counts[name] == len(rows) and "~" not in name]
            for number, row in enumerate(rows):
                for name in row.scores.keys() - names:
                    spare.setdefault(name, {})[number] = row.scores[name]
        return cls(
            utterances=list(lists),
            offsets=np.cumsum([0, *map(len, lists.values())]),
            texts=tidy(row.text for row in rows),
            scores={name: np.array([row.scores.get(name, 0.0) for row in rows]) for name in names},
            scales={name: float(name == TOTAL or TOTAL not in names) for name in names},
            spare=spare,
            has_sparse=sparse,
        )

    @classmethod
    def from_lists(cls, lists: Lists) -> "NBest":
        hypotheses = []
        for utt, pairs in lists.items():
            try:
                listed = [Hypothesis(utt, text, _named(scores)) for text, scores in pairs]
            except (TypeError, ValueError) as error:
                raise LMError(f"utterance '{utt}': expected (text, score) pairs: {error}") from None
            hypotheses += listed or [Hypothesis(utt, "", {})]
        if not hypotheses:
            raise LMError("the n-best lists are empty")
        return cls.of(hypotheses)

    @cached_property
    def first_pass(self) -> Float64s:
        return np.sum([scale * self.scores[name] for name, scale in self.scales.items()], axis=0)

    @property
    def with_bonuses(self) -> Float64s:
        return self.first_pass if self.bonuses is None else self.first_pass + self.bonuses

    @property
    def first_winners(self) -> Int64s:
        return self.offsets[:-1] if self.first_is_answer else self.winners(self.first_pass)

    @property
    def adjustable(self) -> list[str]:
        """All the scores but one, whose weight stays fixed and so sets the others' units."""
        preferred = [name for name in self.scores if name.lower() in _ACOUSTIC]
        counted = [name for name in (*preferred, *self.scores) if self.scales[name]]
        fixed = TOTAL if TOTAL in self.scores else counted[0]
        return [name for name in self.scores if name != fixed]

    def using(self, names: Iterable[str]) -> "NBest":
        """The lists with any spare or sparse scores of these names among the others."""
        added = {}
        for name in names:
            is_absent = self.has_sparse and is_sparse_name(name)
            if name not in self.scores and (name in self.spare or is_absent):
                added[name], by_row = np.zeros(len(self.texts)), self.spare.get(name, {})
                added[name][list(by_row)] = list(by_row.values())
        return replace(
            self, scores=self.scores | added, scales=self.scales | dict.fromkeys(added, 0)
        )

    def sparing(self, names: Collection[str]) -> "NBest":
        """The lists with these scores set aside."""
        return replace(
            self,
            scores={name: column for name, column in self.scores.items() if name not in names},
            scales={name: scale for name, scale in self.scales.items() if name not in names},
            spare=self.spare
            | {name: dict(enumerate(self.scores[name].tolist())) for name in names},
        )

    def with_texts(self, texts: Iterable[str]) -> "NBest":
        return replace(self, texts=tidy(texts))

    def spread(self, per_utterance: NDArray[Any]) -> NDArray[Any]:
        """Give each hypothesis the value of its utterance."""
        return np.repeat(per_utterance, np.diff(self.offsets), axis=0)

    def winners(self, scores: Float64s) -> Int64s:
        """Each utterance's highest-scoring hypothesis; the earliest, in a tie."""
        firsts = self.offsets[:-1]
        best = np.flatnonzero(scores == self.spread(np.maximum.reduceat(scores, firsts)))
        return best[np.searchsorted(best, firsts)]

    def transcripts(self, winners: Int64s) -> dict[str, str]:
        return {utt: self.texts[row] for utt, row in zip(self.utterances, winners, strict=True)}


def is_sparse_name(name: str) -> bool:
    """Moses joins a feature and its case with `_`, as in `WT_x~sat`. `tm_2` is a dense one's."""
    return bool(re.search(r"_(?!\d+$)|~", name))


def _named(scores: float | Mapping[str, float]) -> dict[str, float]:
    named = scores if isinstance(scores, Mapping) else {TOTAL: scores}
    return {name: finite(value, name) for name, value in named.items()}


def finite(value: object, name: str = TOTAL) -> float:
    try:
        number = float(value) if isinstance(value, str | Real) or hasattr(value, "item") else None  # type: ignore[arg-type]
    except (OverflowError, ValueError):
        number = None
    if number is None or not abs(number) < _LARGEST_SCORE:
        raise ValueError(f"'{name}' must be a finite number, not {value!r}")
    return number
