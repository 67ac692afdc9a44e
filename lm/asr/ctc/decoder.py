"""The decoder that users see."""

import copy
import math
import sys
import threading
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from itertools import chain
from typing import Any

from lm.asr.ctc.beam import Pruning
from lm.asr.ctc.emissions import LabelLimits, as_frames, utterances_of
from lm.asr.ctc.hotwords import DEFAULT_WEIGHT, HotwordList, weighted_phrases
from lm.asr.ctc.hypothesis import Scoring
from lm.asr.ctc.inputs.columns import ENOUGH_FRAMES, ColumnLayout, ColumnMatcher, WinCounts
from lm.asr.ctc.inputs.label_files import LabelList, listed_labels
from lm.asr.ctc.inputs.lexicon_files import AllowedWords
from lm.asr.ctc.labels import Labels
from lm.asr.ctc.models.tables import LN_ZERO
from lm.asr.ctc.scoring_rule import ScoringRule
from lm.asr.ctc.search import WIDEST_BEAM, Result, Search
from lm.asr.lists import Word
from lm.asr.weights import SearchWeights
from lm.core.loading import as_model
from lm.core.model import LanguageModel
from lm.errors import LMError, check_whole
from lm.io.paths import FilePath
from lm.runtime.threads import threaded_map
from lm.text.word_lists import Words

DEFAULT_BEAM = 64

_LEAST_LOG_PROB = -1000.0  # For a blank that is tried though its probability is 0.
_FEWEST_LABELS = 8
_STEERED_REACH = 4.0  # Hotwords and a lexicon may need labels that are this much less likely.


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

    @property
    def nbest(self) -> list[tuple[str, dict[str, float]]]:
        """This text and its alternatives with their scores, as `lm.rerank` takes them."""
        return [
            (each.text, {"score": each.score, "acoustic": each.acoustic, "lm": _finite(each.lm)})
            for each in (self, *self.alternatives)
        ]


class Decoder:
    """CTC beam search, with an n-gram model or none. Several threads may share one.

    Args:
        labels: One for each column: a list, a file, or a tokenizer's vocabulary.
        model: Or its file. It is an n-gram model of any unit, or a mixture of such.
        lm_weight: Multiplies the model's natural log.
        word_bonus: Added for each word. By default 1 with a model, and 0 without.
        oov_penalty: Subtracted for each word that the model lacks, besides a cost for its length.
        blank: The blank's column. By default it is found by its name, or from the emissions.
        beam: How many hypotheses are kept. With None, nothing is pruned, which suits only a few
            frames and labels.
        hotwords: Words and phrases to favour: a list, a file, or a weight for each.
        hotword_weight: Added for each that has no weight of its own.
        lexicon: The only words allowed: a list, a file, or with True the model's.
        model_unit: Whether the model is over each `word` or `label`. By default its tokens tell.
    """

    def __init__(
        self,
        labels: LabelList,
        model: LanguageModel | FilePath | None = None,
        lm_weight: float = SearchWeights.lm_weight,
        word_bonus: float | None = None,
        *,
        oov_penalty: float = SearchWeights.oov_penalty,
        blank: int | None = None,
        beam: int | None = DEFAULT_BEAM,
        hotwords: HotwordList | None = None,
        hotword_weight: float = DEFAULT_WEIGHT,
        lexicon: Words | bool = False,
        model_unit: str | None = None,
    ) -> None:
        check_whole("beam", beam, 1, WIDEST_BEAM)
        if word_bonus is None:
            word_bonus = 0.0 if model is None else SearchWeights.word_bonus
        self.weights = SearchWeights(lm_weight, word_bonus, oov_penalty)
        self._columns, self._beam = ColumnMatcher.of(listed_labels(labels), blank), beam
        phrases = {} if hotwords is None else weighted_phrases(hotwords, hotword_weight)
        model = None if model is None else as_model(model, "cpu")
        allowed = bool(lexicon) if isinstance(lexicon, bool | None) else AllowedWords.of(lexicon)
        self._settings = model, model_unit, phrases, allowed
        self._rules: dict[tuple[ColumnLayout, bool], ScoringRule] = {}
        self._scorings: dict[ScoringRule, Scoring] = {}
        self._rule(self._columns.likeliest, is_greedy=False)  # This checks the settings.

    def __getstate__(self) -> dict[str, Any]:
        """A `Scoring` holds addresses in this process."""
        return vars(self) | {"_scorings": {}}

    def with_weights(self, **weights: float) -> "Decoder":
        """A copy with another `lm_weight`, `word_bonus` or `oov_penalty`, made in little time."""
        other = copy.copy(self)
        other.weights = self.weights.changed(weights)
        return other

    def decode(self, emissions: Any, nbest: int = 1) -> Transcript:
        """From an array or a tensor, frames × labels, of logits, log probabilities or
        probabilities. `nbest` is the most texts to list.
        """
        stream = self.stream()
        if not stream.feed(emissions):
            raise LMError("the emissions are empty; check that the recording has any sound")
        return stream.result(nbest)

    def decode_batch(
        self, emissions: Iterable[Any], lengths: Sequence[int] | Any = None, nbest: int = 1
    ) -> list[Transcript]:
        """Several utterances, on every core. `lengths` says how many frames are not padding."""

        def decode(job: tuple[int, Any]) -> Transcript:
            try:
                return self.decode(job[1], nbest)
            except LMError as error:
                raise LMError(f"utterance {job[0]} of the batch: {error}") from None

        utterances = utterances_of(emissions, lengths)
        first = self.find_blank(utterances)
        return list(threaded_map(decode, enumerate(chain(first, utterances))))

    def find_blank(self, utterances: Iterable[Any]) -> list[Any]:
        """Find the blank from the first few utterances together, since one may be too short to
        show it. Returns the utterances that were read.
        """
        read, counts = [], dict[int, WinCounts]()
        for emissions in utterances:
            read.append(emissions)
            try:
                frames = as_frames(emissions, self._columns.widths)
                self._columns.check_width(width := frames.width)
            except LMError:  # Decoding it will say so.
                break
            wins = WinCounts.of(frames.winners, width)
            counts[width] = wins.plus(counts[width]) if width in counts else wins
            if counts[width].frames.sum() >= ENOUGH_FRAMES:
                break
        for wins in counts.values():
            self._columns.layout_for(wins)
        return read

    def stream(self) -> "Stream":
        """For one utterance that comes in chunks."""
        return Stream(self, is_greedy=False)

    def greedy(self, emissions: Any) -> str:
        """The text of each frame's best label, with no model."""
        stream = Stream(self, is_greedy=True)
        stream.feed(emissions)
        return stream.result().text

    def _rule(self, layout: ColumnLayout, is_greedy: bool) -> ScoringRule:
        if (key := (layout, is_greedy)) not in self._rules:
            settings: Any = () if is_greedy else self._settings
            self._rules.setdefault(key, ScoringRule(Labels.of(*layout), *settings))
        return self._rules[key]

    def _search(self, layout: ColumnLayout, is_greedy: bool) -> tuple[ScoringRule, Search]:
        rule = self._rule(layout, is_greedy)
        if rule not in self._scorings:
            self._scorings[rule] = rule.scoring(
                SearchWeights(0, 0, 0) if is_greedy else self.weights
            )
        pruning = Pruning(sys.maxsize, math.inf, sys.maxsize)
        limits = LabelLimits(-math.inf, len(layout.names), layout.blank, _LEAST_LOG_PROB)
        if is_greedy:
            pruning, limits = Pruning(1, 0.0, 1), LabelLimits(0.0, 1, -1, _LEAST_LOG_PROB)
        elif self._beam is not None:  # A wider beam also looks further down.
            beam = int(self._beam)
            pruning = Pruning(beam, 7 + 2 * math.log(beam), beam // 2)
            reach = 4 + math.log(beam) + _STEERED_REACH * rule.steers
            limits = limits._replace(floor=-reach, most=max(beam, _FEWEST_LABELS))
        scoring = self._scorings[rule]
        return rule, Search(scoring, pruning, limits, rule.start(scoring))


class Stream:
    """The decoding of one utterance. How its frames are cut into chunks changes nothing.

    One thread may ask for results while another feeds it.
    """

    def __init__(self, decoder: Decoder, is_greedy: bool) -> None:
        self._decoder, self._is_greedy = decoder, is_greedy
        self._columns = decoder._columns  # noqa: SLF001
        self._lock, self._time = threading.Lock(), 0
        self._started: tuple[ScoringRule, Search] | None = None

    def feed(self, emissions: Any) -> int:
        """Take the next frames, as for `Decoder.decode`. Returns how many there have been."""
        with self._lock:
            widths = {len(self._started[0].labels)} if self._started else self._columns.widths
            frames = as_frames(emissions, widths, self._time)
            if self._started and frames.width not in widths:
                raise LMError(
                    f"this chunk has {frames.width} columns, and the last had {min(widths)}"
                )
            wins = WinCounts.of(frames.winners, frames.width)
            layout = self._columns.layout_for(wins)
            if wins.frames.any():
                self._started = self._started or self._start(layout)
                rule, search = self._started
                rule.check_unchanged()
                search.time = self._time
                search.feed(frames)
            self._time += len(frames.scores)
            return self._time

    def result(self, nbest: int = 1) -> Transcript:
        """As if the utterance ended here. More frames may follow all the same."""
        check_whole("nbest", nbest or 0)
        with self._lock:
            rule, search = self._started or self._start(self._columns.likeliest)
            rule.check_unchanged()
            results = rule.best(search, min(int(nbest), sys.maxsize), self._decoder.weights)
        return _transcript(results[0], [_transcript(result, []) for result in results[1:]])

    def _start(self, layout: ColumnLayout) -> tuple[ScoringRule, Search]:
        return self._decoder._search(layout, self._is_greedy)  # noqa: SLF001


def _finite(ln: float) -> float:
    return ln if ln > -math.inf else LN_ZERO


def _transcript(result: Result, alternatives: list[Transcript]) -> Transcript:
    scores = result.score, result.acoustic, result.lm
    return Transcript(result.text, *scores, result.words, alternatives)
