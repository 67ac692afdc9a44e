"""The decoder that users see."""

import copy
import math
import sys
from collections.abc import Iterable, Sequence
from functools import partial
from itertools import chain
from typing import Any

from lm.asr.ctc.beam import Pruning
from lm.asr.ctc.biasing import Biasing
from lm.asr.ctc.emissions import LabelLimits, as_frames, utterances_of
from lm.asr.ctc.hypothesis import Scoring
from lm.asr.ctc.inputs.columns import ENOUGH_FRAMES, ColumnLayout, ColumnMatcher, WinCounts
from lm.asr.ctc.inputs.lexicon_files import AllowedWords
from lm.asr.ctc.labels import Labels
from lm.asr.ctc.scoring_rule import ScoringRule
from lm.asr.ctc.search import WIDEST_BEAM
from lm.asr.ctc.stream import SearchSetup, Stream, Transcript
from lm.asr.hotwords.entries import Hotwords
from lm.asr.hotwords.files import HotwordSource, read_shared_hotwords
from lm.asr.weights import SearchWeights, check_scale, subtracting
from lm.core.loading import as_model
from lm.core.model import LanguageModel
from lm.errors import LMError, check_whole, option
from lm.io.paths import FilePath
from lm.runtime.threads import threaded_map
from lm.text.tokenizers.label_files import LabelList, listed_labels
from lm.text.word_lists import Words

DEFAULT_BEAM = 64

_LEAST_LOG_PROB = -1000.0  # For a blank that is tried though its probability is 0.
_FEWEST_LABELS = 8
_STEERED_REACH = 4.0  # Hotwords and a lexicon may need labels that are this much less likely.


class Decoder:
    """CTC beam search, with any language model or none. Several threads may share one.

    Args:
        labels: One for each column: a list, a file, or a tokenizer's vocabulary.
        model: Or its file. N-gram models are the fastest. Any other scores the
            finished words of the beam in batches.
        lm_weight: Multiplies the model's natural log.
        word_bonus: Added for each word. By default 1 with a model, and 0 without.
        oov_penalty: Subtracted for each word that the model lacks, besides a cost for its length.
        subtract: A model of what the recogniser already knows, such as a unigram.
        subtract_weight: Multiplies its natural log. By default a quarter of `lm_weight`.
        blank: The blank's column. By default it is found by its name, or from the emissions.
        beam: How many hypotheses are kept. With None, nothing is pruned, which suits only a few
            frames and labels.
        hotwords: Words and phrases to favour: a list, a file, or a weight for each.
        hotword_weight: Added for each that has no weight of its own. By default such a hotword
            gets an automatic bonus, which suits the list, the phrase and the model.
        hotword_scale: Multiplies the automatic bonuses.
        respell: Whether the text has every hotword as the list spells it.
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
        subtract: LanguageModel | FilePath | None = None,
        subtract_weight: float | None = None,
        blank: int | None = None,
        beam: int | None = DEFAULT_BEAM,
        hotwords: HotwordSource | None = None,
        hotword_weight: float | None = None,
        hotword_scale: float = 1.0,
        respell: bool = False,
        lexicon: Words | bool = False,
        model_unit: str | None = None,
    ) -> None:
        check_whole("beam", beam, 1, WIDEST_BEAM)
        if word_bonus is None:
            word_bonus = 0.0 if model is None else SearchWeights.word_bonus
        if subtract is not None and model is None:
            raise LMError(f"{option('subtract')} needs a model in the search to be subtracted from")
        weights = SearchWeights(lm_weight, word_bonus, oov_penalty)
        self.weights = subtracting(weights, subtract is not None, subtract_weight)
        self._columns, self._beam = ColumnMatcher.of(listed_labels(labels), blank), beam
        check_scale(hotword_scale)
        self.hotword_scale, self._hotword_weight = float(hotword_scale), hotword_weight
        self._hotwords, self._respell = self._read(() if hotwords is None else hotwords), respell
        model, subtract = (None if m is None else as_model(m, "cpu") for m in (model, subtract))
        allowed = bool(lexicon) if isinstance(lexicon, bool | None) else AllowedWords.of(lexicon)
        self._settings = model, model_unit, allowed, subtract
        self._rules: dict[tuple[ColumnLayout, bool], ScoringRule] = {}
        self._biasings: dict[ColumnLayout, Biasing] = {}
        self._scorings: dict[ScoringRule, Scoring] = {}
        self._setups: dict[tuple[ColumnLayout, bool], SearchSetup] = {}
        self._biasing(self._columns.likeliest)  # This checks the settings.
        fusion = self._rule(self._columns.likeliest, is_greedy=False).fusion
        self.is_delayed = bool(fusion and fusion.models)
        """Whether its models score words in batches, which makes it slower."""

    def __getstate__(self) -> dict[str, Any]:
        """A `Scoring` holds addresses in this process."""
        return vars(self) | {"_scorings": {}, "_setups": {}}

    def with_weights(self, **weights: float) -> "Decoder":
        """A copy with another `lm_weight`, `word_bonus`, `oov_penalty`, `subtract_weight` or
        `hotword_scale`, made in little time.
        """
        other = copy.copy(self)
        check_scale(scale := weights.pop("hotword_scale", self.hotword_scale))
        other.weights, other.hotword_scale = self.weights.changed(weights), float(scale)
        return other

    def with_hotwords(self, hotwords: HotwordSource | None) -> "Decoder":
        """A copy with these hotwords in the place of its own. With None, it is this decoder."""
        if hotwords is None:
            return self
        other = copy.copy(self)
        changes = {"_hotwords": self._read(hotwords), "_biasings": {}, "_scorings": self._scorings}
        vars(other).update(changes)
        return other

    def decode(
        self, emissions: Any, nbest: int = 1, *, hotwords: HotwordSource | None = None
    ) -> Transcript:
        """From an array or a tensor, frames × labels, of logits, log probabilities or
        probabilities. `nbest` is the most texts to list. `hotwords` are for this call only.
        """
        stream = self.stream(hotwords=hotwords)
        if not stream.feed(emissions):
            raise LMError("the emissions are empty; check that the recording has any sound")
        return stream.result(nbest)

    def decode_batch(
        self,
        emissions: Iterable[Any],
        lengths: Sequence[int] | Any = None,
        nbest: int = 1,
        *,
        hotwords: HotwordSource | None = None,
    ) -> list[Transcript]:
        """Several utterances, on every core. `lengths` says how many frames are not padding."""
        decoder = self.with_hotwords(hotwords)

        def decode(job: tuple[int, Any]) -> Transcript:
            try:
                return decoder.decode(job[1], nbest)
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

    def stream(self, *, hotwords: HotwordSource | None = None) -> Stream:
        """For speech that comes in chunks. `hotwords` are for this stream only."""
        decoder = self.with_hotwords(hotwords)
        return Stream(self._columns, partial(Decoder._setup, decoder, is_greedy=False))

    def greedy(self, emissions: Any) -> str:
        """The text of each frame's best label, with no model."""
        stream = Stream(self._columns, partial(self._setup, is_greedy=True))
        stream.feed(emissions)
        return stream.result().text

    def _read(self, hotwords: HotwordSource) -> Hotwords:
        return read_shared_hotwords(hotwords, self._hotword_weight)

    def _rule(self, layout: ColumnLayout, is_greedy: bool) -> ScoringRule:
        if (key := (layout, is_greedy)) not in self._rules:
            settings: Any = () if is_greedy else self._settings
            self._rules.setdefault(key, ScoringRule(Labels.of(*layout), *settings))
        return self._rules[key]

    def _biasing(self, layout: ColumnLayout) -> Biasing | None:
        rule = self._rule(layout, is_greedy=False)
        if self._hotwords and layout not in self._biasings:
            self._biasings.setdefault(layout, Biasing(self._hotwords, rule, self._respell))
        return self._biasings.get(layout)

    def _setup(self, layout: ColumnLayout, is_greedy: bool) -> SearchSetup:
        if (key := (layout, is_greedy)) not in self._setups:
            make = self._greedy_setup if is_greedy else self._beam_setup
            self._setups.setdefault(key, make(layout))
        return self._setups[key]

    def _greedy_setup(self, layout: ColumnLayout) -> SearchSetup:
        rule, weights = self._rule(layout, is_greedy=True), SearchWeights(0, 0, 0)
        limits = LabelLimits(0.0, 1, -1, _LEAST_LOG_PROB)
        return SearchSetup(rule, weights, rule.scoring(weights), Pruning(1, 0.0, 1), limits)

    def _beam_setup(self, layout: ColumnLayout) -> SearchSetup:
        rule, biasing = self._rule(layout, is_greedy=False), self._biasing(layout)
        if biasing and biasing.rule is not rule:
            rule, scoring = biasing.rule, biasing.rule.scoring(self.weights)
        elif not (scoring := self._scorings.get(rule)):  # type: ignore[assignment]
            scoring = self._scorings[rule] = rule.scoring(self.weights)
        if biasing:
            scoring = scoring._replace(hotwords=biasing.automaton(self.hotword_scale))
        pruning = Pruning(sys.maxsize, math.inf, sys.maxsize)
        limits = LabelLimits(-math.inf, len(layout.names), layout.blank, _LEAST_LOG_PROB)
        if self._beam is not None:  # A wider beam also looks further down.
            beam = int(self._beam)
            pruning = Pruning(beam, 7 + 2 * math.log(beam), beam // 2)
            steering = max(rule.is_closed, biasing.steering(self.hotword_scale) if biasing else 0)
            reach = 4 + math.log(beam) + _STEERED_REACH * steering
            limits = limits._replace(floor=-reach, most=max(beam, _FEWEST_LABELS))
        respeller = biasing.respeller if biasing else None
        scale = self.hotword_scale
        return SearchSetup(rule, self.weights, scoring, pruning, limits, respeller, scale)
