"""Decoding speech as it arrives, and what that gives."""

import math
import sys
import threading
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

from lm.asr.ctc.beam import Pruning
from lm.asr.ctc.delayed_fusion import Corrector
from lm.asr.ctc.emissions import LabelLimits, as_frames
from lm.asr.ctc.hypothesis import NONE, SPACE, Scoring
from lm.asr.ctc.inputs.columns import ColumnLayout, ColumnMatcher, WinCounts
from lm.asr.ctc.models.tables import LN_ZERO
from lm.asr.ctc.scoring_rule import ScoringRule
from lm.asr.ctc.search import Result, Search
from lm.asr.hotwords.respelling import Respeller, spans_of
from lm.asr.lists import Word
from lm.asr.pool import Subscores
from lm.asr.weights import SearchWeights
from lm.errors import LMError, check_whole

_REMEMBERED_WORDS = 8  # Of those that were handed over, as the history for final scores.


@dataclass(frozen=True)
class Transcript:
    """What a `Decoder` heard. Its scores are natural logs."""

    text: str
    score: float
    """What it was chosen by: `acoustic`, the weighted `lm`, and the bonuses and penalties."""
    acoustic: float
    """Summed over its alignments."""
    lm: float
    """The model's own, with the sentence end, and unknown words as `<unk>`."""
    words: list[Word] = field(repr=False)
    alternatives: list["Transcript"] = field(default_factory=list, repr=False)
    """The next best, each with another text."""
    said: str = field(default="", repr=False)
    """The text before any hotwords were respelt, which is what the model scored."""
    parts: Subscores | None = field(default=None, repr=False)
    """For trying other weights, where the search is slow."""

    @property
    def nbest(self) -> list[tuple[str, dict[str, float]]]:
        """This text and its alternatives with their scores, as `lm.rerank` takes them."""
        return [
            (each.text, {"score": each.score, "acoustic": each.acoustic, "lm": _finite(each.lm)})
            for each in (self, *self.alternatives)
        ]


class FinalWords(NamedTuple):
    """The words of a stream that will not change."""

    text: str
    """It ends with a space if one comes before the next word, so that texts can be joined."""
    words: list[Word]


class SearchSetup(NamedTuple):
    """All that the searches of one decoder share."""

    rule: ScoringRule
    weights: SearchWeights
    scoring: Scoring
    pruning: Pruning
    limits: LabelLimits
    respeller: Respeller | None = None
    hotword_scale: float = 1.0

    def search(self, after: Result | None = None) -> Search:
        """With `after`, the models go on from the last word of that result."""
        state = after.state if after else self.rule.start(self.scoring)
        search = Search(self.scoring, self.pruning, self.limits, state)
        if after and self.scoring.reading.gap != NONE:
            search.hypotheses["unread"] = SPACE
        return search

    def parts(self, result: Result) -> Subscores | None:
        """Every hotword bonus is taken to be an automatic one."""
        if not result.terms:
            return None
        bonus = result.bonuses - self.weights.word_bonus * result.terms.length
        bonuses = (0.0, bonus / self.hotword_scale) if self.hotword_scale else (bonus, 0.0)
        return Subscores(result.acoustic, result.terms, *bonuses)

    def written(self, result: Result) -> tuple[str, list[Word]]:
        if not self.respeller:
            return result.text, result.words
        return self.respeller.text(result.text), self.respeller.words(result.text, result.words)


class Stream:
    """The decoding of one utterance or recording. How it is cut into chunks changes nothing.

    One thread may ask for results while another feeds it.
    """

    def __init__(
        self, columns: ColumnMatcher, setup: Callable[[ColumnLayout], SearchSetup]
    ) -> None:
        self._columns, self._setup, self._lock = columns, setup, threading.Lock()
        self.reset()

    def reset(self) -> None:
        """Forget all the frames, and start again at frame 0 with the same hotwords."""
        with self._lock:
            self._time = 0
            self._started: tuple[SearchSetup, Search] | None = None
            self._taken: Result | None = None
            self._corrector: Corrector | None = None

    def feed(self, emissions: Any) -> int:
        """Take the next frames, as for `Decoder.decode`. Returns how many there have been."""
        with self._lock:
            widths = {len(self._started[0].rule.labels)} if self._started else self._columns.widths
            frames = as_frames(emissions, widths, self._time)
            if self._started and frames.width not in widths:
                raise LMError(
                    f"this chunk has {frames.width} columns, and the last had {min(widths)}"
                )
            wins = WinCounts.of(frames.winners, frames.width)
            layout = self._columns.layout_for(wins)
            if wins.frames.any():
                self._started = self._started or self._start(layout)
                setup, search = self._started
                setup.rule.check_unchanged()
                search.time = self._time
                search.feed(frames)
            self._time += len(frames.scores)
            return self._time

    def result(self, nbest: int = 1) -> Transcript:
        """As if the utterance ended here. More frames may follow all the same.

        It lacks the words that `take` has handed over.
        """
        with self._lock:
            return _transcript(*self._best(nbest))

    def cut(self, nbest: int = 1) -> Transcript:
        """End a segment of a recording, and return its `result`. The next starts again at frame 0,
        and the model goes on from the best text.
        """
        with self._lock:
            setup, results = self._best(nbest)
            self._time, best = 0, results[0]
            if best.words:
                self._remember(Result.unscored(f"{best.text} ", best.words))
            self._started = self._with_corrector(setup, setup.search(best if self._taken else None))
            return _transcript(setup, results)

    def _best(self, nbest: int) -> tuple[SearchSetup, list[Result]]:
        check_whole("nbest", nbest or 0)
        setup, search = self._started or self._start(self._columns.likeliest)
        setup.rule.check_unchanged()
        count = min(int(nbest), sys.maxsize)
        if self._corrector:
            return setup, self._corrector.best(search.results(setup.rule.written), count)
        return setup, setup.rule.best(search, count, setup.weights, self._taken)

    def final(self) -> FinalWords:
        """The words that no later speech will change, without those that were handed over.

        Hypotheses that disagree with them are dropped.
        """
        return self._final(forget=False)

    def take(self) -> FinalWords:
        """Hand over the `final` words, and forget them."""
        return self._final(forget=True)

    def _final(self, forget: bool) -> FinalWords:
        with self._lock:
            if not self._started:
                return FinalWords("", [])
            setup, search = self._started
            settled = setup.respeller.settled if setup.respeller else lambda _, words: len(words)
            final = search.final(settled, forget).respelt(setup.rule.written)
            if forget and final.words:
                self._remember(final)
                self._with_corrector(setup, search)
        return FinalWords(*setup.written(final))

    def _start(self, layout: ColumnLayout) -> tuple[SearchSetup, Search]:
        return self._with_corrector(setup := self._setup(layout), setup.search())

    def _remember(self, words: Result) -> None:
        self._taken = _last_words(words.after(self._taken) if self._taken else words)

    def _with_corrector(self, setup: SearchSetup, search: Search) -> tuple[SearchSetup, Search]:
        """With a new one, if its model is delayed. It reads on from the words that were taken."""
        if fusion := setup.rule.fusion:
            context = self._taken.text if self._taken else ""
            self._corrector = Corrector(fusion, setup.weights, context)
            search.correct = self._corrector.correct
        return setup, search


def _last_words(result: Result) -> Result:
    start, _ = list(spans_of(result.text, result.words))[-_REMEMBERED_WORDS:][0]
    return Result.unscored(result.text[start:], result.words[-_REMEMBERED_WORDS:])


def _transcript(setup: SearchSetup, results: list[Result]) -> Transcript:
    """Two results may be alike once their hotwords are respelt."""
    found: dict[str, Transcript] = {}
    for result in results:
        text, words = setup.written(result)
        if text not in found:
            scores = result.score, result.acoustic, result.lm
            found[text] = Transcript(text, *scores, words, [], result.text, setup.parts(result))
    best, *others = found.values()
    return replace(best, alternatives=others) if others else best


def _finite(ln: float) -> float:
    return ln if ln > -math.inf else LN_ZERO
