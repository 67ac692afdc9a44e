"""The search through one utterance: its memory, and its results as Python objects."""

import copy
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from lm.decoding import beam, trail
from lm.decoding.beam import Beam, Pruning, Scratch
from lm.decoding.emissions import Choices, Frames, LabelLimits, choose_labels
from lm.decoding.hypothesis import HYPOTHESIS, NONE, Hypotheses, Scoring
from lm.decoding.labels import Spelling
from lm.decoding.prefix_tree import ROOT
from lm.runtime.kernels import UInt32s
from lm.runtime.workspace import slices

_FIRST_ROOM, _FIRST_TRAIL = 512, 4096
_FRAMES_AT_ONCE = 2048


class Word(NamedTuple):
    """A word of a transcript."""

    text: str
    start: int
    """Its first frame."""
    end: int
    """The frame after its last label."""
    confidence: float
    """From 0 to 1: the product of its labels' probabilities, each at its best frame."""


class Result(NamedTuple):
    text: str
    score: float
    acoustic: float
    lm: float
    words: list[Word]
    state: UInt32s
    is_open: bool
    """Whether its last word is unfinished."""


class Search:
    def __init__(
        self, scoring: Scoring, pruning: Pruning, limits: LabelLimits, state: UInt32s
    ) -> None:
        self.scoring, self.pruning, self.limits = scoring, pruning, limits
        self.time = 0
        self._size, self._used = 1, 0
        self._beam = Beam(np.zeros(1, HYPOTHESIS), state[None])
        self._trail = np.empty(_FIRST_TRAIL, trail.TRAIL)
        self._make_room(_FIRST_ROOM)
        first = self._beam.hypotheses[0]
        first["previous"] = first["label"] = first["last"] = NONE
        first["hot"] = scoring.hotwords.start

    def copy(self) -> "Search":
        """One that can go on without changing this one."""
        other = copy.copy(self)
        other._trail = self._trail.copy()  # noqa: SLF001
        other._make_room(len(self._scratch.keys))  # noqa: SLF001
        return other

    def use(self, scoring: Scoring) -> None:
        """Other weights or hotwords, from here on. A hotword that has begun is forgotten."""
        if scoring.hotwords is not self.scoring.hotwords:
            own = self._beam.hypotheses[: self._size]
            own["hot"], own["promised"] = np.where(own["length"], ROOT, scoring.hotwords.start), 0
        self.scoring = scoring

    def feed(self, frames: Frames) -> None:
        """Where a frame is unusable, none is taken."""
        parts = slices(len(frames), _FRAMES_AT_ONCE)
        for choices in [
            choose_labels(frames[own], self.limits, self.time + own.start) for own in parts
        ]:
            self._take(choices)

    def end_word(self) -> None:
        """As a space would, in no time."""
        label = len(self.scoring.labels.flags) - 1
        self._take(Choices(np.arange(2, dtype=np.int32), np.array([label], np.int32), np.zeros(1)))
        self.time -= 1

    def _take(self, choices: Choices) -> None:
        while True:
            memory = self._beam, self._size, self._trail, self._used, self._scratch
            taken, self._size, self._used = beam.search(
                self.scoring, self.pruning, choices, self.time, *memory
            )
            self.time += taken
            if taken == len(choices.starts) - 1:
                return
            choices = choices._replace(starts=choices.starts[taken:])
            if self._used + self._size <= len(self._trail):
                self._make_room(4 * len(self._scratch.keys))
                continue
            self._used = trail.compact(self._trail, self._used, self._beam.hypotheses[: self._size])
            if (needed := 2 * (self._used + self._size)) > len(self._trail):
                self._trail = np.concatenate([self._trail, np.empty(needed, trail.TRAIL)])

    def _make_room(self, room: int) -> None:
        width, old = self._beam.states.shape[1], self._beam
        self._beam, candidates = (
            Beam(np.empty(room, HYPOTHESIS), np.empty((room, width), np.uint32)) for _ in range(2)
        )
        self._beam.hypotheses[: self._size] = old.hypotheses[: self._size]
        self._beam.states[: self._size] = old.states[: self._size]
        order, marks, table = (np.empty(own * room, np.int32) for own in (1, 1, 4))
        keys, state = np.empty(room, np.uint64), np.empty(width, np.uint32)
        self._scratch = Scratch(candidates, keys, np.empty(room), order, marks, table, state)

    def results(self, labels: Spelling) -> Iterator[Result]:
        """From the best down, as if the utterance ended here, with each text once.

        If a lexicon forbids every last word, that is left out.
        """
        count = beam.finish(self.scoring, self._beam, self._size, self._scratch, False)
        count = count or beam.finish(self.scoring, self._beam, self._size, self._scratch, True)
        seen, (hypotheses, states) = set(), self._scratch.candidates
        for result in self._ranked(labels, hypotheses[:count], states):
            if result.is_open:
                text = result.text.removesuffix(result.words[-1].text).rstrip()
                result = result._replace(text=text, words=result.words[:-1])
            if result.text not in seen:
                seen.add(result.text)
                yield result

    def unfinished(self, labels: Spelling) -> Iterator[Result]:
        """The beam as it stands, from the best down."""
        return self._ranked(labels, self._beam.hypotheses[: self._size], self._beam.states)

    def _ranked(self, labels: Spelling, own: Hypotheses, states: UInt32s) -> Iterator[Result]:
        scores, most = own["acoustic"] + own["settled"] + own["ahead"], self._used + 1
        text = np.empty(most * (int((labels.starts[1:] - labels.starts[:-1]).max()) + 1), np.uint8)
        words = np.empty(most, trail.WORD)
        for row in (-scores).argsort(kind="stable").tolist():
            size, count = trail.spell(labels, self._trail, own, row, text, words)
            data = text[:size].tobytes()[::-1]
            spelt = [
                Word(
                    data[size - first : size - last].decode(errors="replace"),
                    start,
                    end,
                    math.exp(p),
                )
                for first, last, start, end, p in words[:count][::-1].tolist()
            ]
            acoustic, lm, length = (own[name].item(row) for name in ("acoustic", "lm", "length"))
            yield Result(
                data.decode(errors="replace"),
                scores.item(row),
                acoustic,
                lm,
                spelt,
                states[row].copy(),
                length > 0,
            )
