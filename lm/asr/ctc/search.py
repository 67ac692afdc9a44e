"""The search through one utterance: its memory, and its results as Python objects."""

import copy
import threading
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from lm.asr.ctc import beam
from lm.asr.ctc.beam import BeamRows, Pruning, Scratch
from lm.asr.ctc.emissions import Choices, Frames, LabelLimits, choose_labels
from lm.asr.ctc.hypothesis import HYPOTHESIS, NONE, Hypotheses, Scoring
from lm.asr.ctc.trail import Trail
from lm.asr.hotwords.respelling import spans_of
from lm.asr.lists import Word
from lm.asr.pool import Terms
from lm.asr.prefix_tree import ROOT
from lm.errors import LMError, option
from lm.runtime.kernels import UInt32s
from lm.runtime.threads import stop_if_abandoned
from lm.runtime.workspace import slices

WIDEST_BEAM = 100_000
MOST_CANDIDATES = 2**21
"""For one frame: each hypothesis with each label that is tried."""

_FIRST_ROOM, _FIRST_TRAIL = 512, 4096
_WORK_AT_ONCE = 2**17  # Frames × hypotheses. Ctrl-C is heard only between two calls of the kernel.
_MOST_FRAMES_AT_ONCE = 2048
_CORRECTED_EVERY = 10  # Frames. That is less than most words take.
_LONGEST_DELAY = 500  # Frames after which a word is final, even if the beam still disagrees.


@dataclass(frozen=True)
class Result:
    """It is spelt only if its text or its words are asked for."""

    score: float
    acoustic: float
    lm: float
    bonuses: float
    state: UInt32s
    is_open: bool
    """Whether its last word is unfinished."""
    spell: Callable[[], tuple[str, list[Word]]]
    terms: Terms | None = None
    """With delayed fusion."""
    _spelt: list[tuple[str, list[Word]]] = field(default_factory=list)

    @property
    def text(self) -> str:
        return self._spelling()[0]

    @property
    def words(self) -> list[Word]:
        return self._spelling()[1]

    def _spelling(self) -> tuple[str, list[Word]]:
        if not self._spelt:
            self._spelt.append(self.spell())
        return self._spelt[0]

    @classmethod
    def unscored(cls, text: str, words: list[Word]) -> "Result":
        return cls(0, 0, 0, 0, np.empty(0, np.uint32), False, lambda: (text, words))

    def after(self, before: "Result") -> "Result":
        return replace(self, _spelt=[(before.text + self.text, before.words + self.words)])

    def without_last_word(self) -> "Result":
        spelt = self.text.removesuffix(self.words[-1].text).rstrip(), self.words[:-1]
        return replace(self, _spelt=[spelt])

    def respelt(self, written: Mapping[str, str]) -> "Result":
        words, parts, end = [], [], 0
        for word, (start, _) in zip(self.words, spans_of(self.text, self.words), strict=True):
            words.append(word._replace(text=written.get(word.text, word.text)))
            parts += [self.text[end:start], words[-1].text]
            end = start + len(word.text)
        return replace(self, _spelt=[("".join(parts) + self.text[end:], words)])


class Search:
    """One thread at a time may use it."""

    def __init__(
        self, scoring: Scoring, pruning: Pruning, limits: LabelLimits, state: UInt32s
    ) -> None:
        self.scoring, self.pruning, self.limits = scoring, pruning, limits
        self.time = 0
        self.correct: Callable[[Search], None] | None = None
        """It is called every few frames, and may change the scores of the `hypotheses`."""
        self._size, self._used = 1, 0
        self._beam = BeamRows(np.zeros(1, HYPOTHESIS), state[None])
        self._trail, self._handed_on = Trail(_FIRST_TRAIL), threading.Lock()
        self._make_room(_FIRST_ROOM)
        first = self._beam.hypotheses[0]
        first["previous"] = first["label"] = first["last"] = NONE
        first["hot"] = scoring.hotwords.start

    @property
    def hypotheses(self) -> Hypotheses:
        return self._beam.hypotheses[: self._size]

    def spell(self, row: int) -> tuple[str, list[Word]]:
        return self._trail.spell(self.scoring.labels, self._beam.hypotheses, row)

    def successor(self) -> "Search":
        """One that goes on from here. This one must take no more frames.

        The first successor adds to the same trail, so that a chunk costs the same at any length.
        """
        other = copy.copy(self)
        if not self._handed_on.acquire(blocking=False):
            other._trail = self._trail.copy(self._used)  # noqa: SLF001
        other._handed_on = threading.Lock()  # noqa: SLF001
        other._make_room(len(self._scratch.keys))  # noqa: SLF001
        return other

    def use(self, scoring: Scoring) -> None:
        """Other weights or hotwords, from here on. A hotword that has begun is forgotten."""
        if scoring.hotwords is not self.scoring.hotwords:
            hypotheses = self.hypotheses
            hypotheses["hot"] = np.where(hypotheses["length"], ROOT, scoring.hotwords.start)
            hypotheses["partial_bonus"] = 0
        self.scoring = scoring

    def feed(self, frames: Frames) -> None:
        at_once = min(max(1, _WORK_AT_ONCE // self.pruning.beam), _MOST_FRAMES_AT_ONCE)
        for rows in slices(len(frames.scores), at_once):
            stop_if_abandoned()
            choices = choose_labels(frames, rows, self.limits)
            while self.correct:
                due = _CORRECTED_EVERY - self.time % _CORRECTED_EVERY
                if due >= len(choices.starts):
                    break
                self._take(choices._replace(starts=choices.starts[: due + 1]))
                choices = choices._replace(starts=choices.starts[due:])
                self.correct(self)
            self._take(choices)

    def end_word(self) -> None:
        """As a space would, in no time."""
        label = len(self.scoring.labels.flags) - 1
        self._take(Choices(np.arange(2, dtype=np.int32), np.array([label], np.int32), np.zeros(1)))
        self.time -= 1

    def final(self, holding: Callable[[str, list[Word]], int], forget: bool) -> Result:
        """The words that all the hypotheses which can still win have in common. The others are
        dropped, so that these words never change. Of those, `holding` says how many to give.
        """
        hypotheses, states = self._beam.hypotheses[: self._size], self._beam.states[: self._size]
        order = np.argsort(-(hypotheses["acoustic"] + hypotheses["settled"] + hypotheses["ahead"]))
        _, firsts = np.unique(beam.futures(self._beam, self._size)[order], return_index=True)
        ends = hypotheses["previous"][order[np.sort(firsts)]]
        entry = self._trail.shared_word(ends, self.time - _LONGEST_DELAY)
        kept = self._trail.passing(entry, hypotheses)
        self._size = int(kept.sum())
        hypotheses[: self._size], states[: self._size] = hypotheses[kept], states[kept]
        text, words = self._trail.spell_before(self.scoring.labels, entry)
        if held := len(words) - holding(text, words):
            for _ in range(held):
                entry = self._trail.word_before(entry)
            text, words = self._trail.spell_before(self.scoring.labels, entry)
        if forget and words:
            live = hypotheses[: self._size]
            self._trail, self._used = self._trail.starting_at(entry, self._used, live)
        return Result.unscored(text, words)

    def _take(self, choices: Choices) -> None:
        while True:
            memory = self._beam, self._size, self._trail.entries, self._used, self._scratch
            taken, self._size, self._used = beam.search(
                self.scoring, self.pruning, choices, self.time, *memory
            )
            self.time += taken
            if taken == len(choices.starts) - 1:
                return
            choices = choices._replace(starts=choices.starts[taken:])
            if self._used + self._size > len(self._trail.entries):
                self._trail, self._used = self._trail.compacted(self._used, self.hypotheses)
            elif (room := 4 * len(self._scratch.keys)) <= MOST_CANDIDATES:
                self._make_room(room)
            else:
                raise LMError(
                    f"at frame {self.time}, the search needs over {MOST_CANDIDATES:,} hypotheses, "
                    f"which is its limit; give a narrower beam, such as {option('beam', 64)}"
                )

    def _make_room(self, room: int) -> None:
        width, old = self._beam.states.shape[1], self._beam
        self._beam, candidates = (
            BeamRows(np.empty(room, HYPOTHESIS), np.empty((room, width), np.uint32))
            for _ in range(2)
        )
        self._beam.hypotheses[: self._size] = old.hypotheses[: self._size]
        self._beam.states[: self._size] = old.states[: self._size]
        order, marks, table = (np.empty(each * room, np.int32) for each in (1, 1, 4))
        keys, state = np.empty(room, np.uint64), np.empty(width, np.uint32)
        self._scratch = Scratch(candidates, keys, np.empty(room), order, marks, table, state)

    def results(self, written: Mapping[str, str] | None = None) -> Iterator[Result]:
        """From the best down, as if the utterance ended here, with each text once.

        If a lexicon forbids every last word, that is left out. `written` has the words that it
        writes otherwise than the labels spell them.
        """
        count = beam.finish(self.scoring, self._beam, self._size, self._scratch, False)
        count = count or beam.finish(self.scoring, self._beam, self._size, self._scratch, True)
        seen, (hypotheses, states) = set(), self._scratch.candidates
        for result in self._ranked(hypotheses[:count], states):
            result = result.without_last_word() if result.is_open else result
            result = result.respelt(written) if written else result
            if result.text not in seen:
                seen.add(result.text)
                yield result

    def unfinished(self) -> Iterator[Result]:
        """The beam as it stands, from the best down. Read them before any more frames are taken."""
        return self._ranked(self._beam.hypotheses[: self._size], self._beam.states)

    def _ranked(self, hypotheses: Hypotheses, states: UInt32s) -> Iterator[Result]:
        scores = hypotheses["acoustic"] + hypotheses["settled"] + hypotheses["ahead"]
        columns = scores, hypotheses["acoustic"], hypotheses["lm"], hypotheses["bonuses"]
        is_open, spell = hypotheses["is_open"] > 0, partial(self._trail.spell, self.scoring.labels)
        for row in (-scores).argsort(kind="stable").tolist():
            numbers: list[float] = [column.item(row) for column in columns]
            score, acoustic, lm, bonuses = numbers
            spelling = partial(spell, hypotheses, row)
            yield Result(
                score, acoustic, lm, bonuses, states[row].copy(), is_open.item(row), spelling
            )
