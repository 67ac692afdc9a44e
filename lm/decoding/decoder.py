"""The decoder that users see."""

import math
import sys
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import islice
from numbers import Integral
from typing import Any

import numpy as np

from lm.core.loading import load
from lm.core.model import LanguageModel
from lm.decoding.beam import Pruning
from lm.decoding.emissions import LabelLimits, as_array, as_frames
from lm.decoding.hotwords import DEFAULT_WEIGHT, HotwordList, weighted_phrases
from lm.decoding.hypothesis import Scoring
from lm.decoding.labels import LabelList, Labels
from lm.decoding.scoring_rule import DEFAULTS, DecoderWeights, Rule, plain_scoring
from lm.decoding.search import Search, Word
from lm.errors import LMError, warn
from lm.io.paths import FilePath
from lm.runtime.threads import threaded_map
from lm.text.word_lists import Words

_LEAST_LOG_PROB = -1000.0  # For a blank that is tried though its probability is 0.
_FEWEST_FRAMES_TO_JUDGE = 50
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
            (own.text, {"score": own.score, "acoustic": own.acoustic, "lm": own.lm})
            for own in (self, *self.alternatives)
        ]


class Decoder:
    """CTC beam search, with an n-gram model or none. Several threads may share one.

    Args:
        labels: One for each column: a list, a file, or a tokenizer's vocabulary.
        model: Or its file. It is over words, over characters or over the labels.
        lm_weight: Multiplies the model's natural log.
        word_bonus: Added for each word. By default 1 with a model, and 0 without.
        oov_penalty: Subtracted for each word that the model lacks, besides a cost for its length.
        blank: The blank's column. By default it is found by its name.
        beam: How many hypotheses are kept. With None, nothing is pruned.
        hotwords: Words and phrases to favour: a list, a file, or a weight for each.
        hotword_weight: Added for each that has no weight of its own.
        lexicon: The only words allowed: a list, a file, or with True the model's.
        model_unit: Whether the model is over each `word` or `label`. By default its tokens tell.
    """

    def __init__(
        self,
        labels: LabelList,
        model: LanguageModel | FilePath | None = None,
        lm_weight: float = DEFAULTS.lm_weight,
        word_bonus: float | None = None,
        *,
        oov_penalty: float = DEFAULTS.oov_penalty,
        blank: int | None = None,
        beam: int | None = 64,
        hotwords: HotwordList | None = None,
        hotword_weight: float = DEFAULT_WEIGHT,
        lexicon: Words | bool = False,
        model_unit: str | None = None,
    ) -> None:
        if beam is not None and not (isinstance(beam, Integral) and beam >= 1):
            raise LMError(f"the beam must be a whole number, 1 or more; got {beam!r}")
        if word_bonus is None:
            word_bonus = 0.0 if model is None else DEFAULTS.word_bonus
        self.weights = DecoderWeights(lm_weight, word_bonus, oov_penalty)
        self._labels, self._beam = Labels.of(labels, blank), beam
        if not isinstance(model, LanguageModel | None):
            model = load(model, device="cpu")
        phrases = {} if hotwords is None else weighted_phrases(hotwords, hotword_weight)
        self._rule = Rule(self._labels, model, model_unit, phrases, lexicon)
        self._scoring, self._doubts_blank = self._rule.scoring(self.weights), blank is None

    def __getstate__(self) -> dict[str, Any]:
        """A `Scoring` holds addresses in this process."""
        return {name: own for name, own in vars(self).items() if not isinstance(own, Scoring)}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update(state)
        self._scoring = self._rule.scoring(self.weights)

    def with_weights(self, **weights: float) -> "Decoder":
        """A copy with another `lm_weight`, `word_bonus` or `oov_penalty`, made in little time."""
        other = object.__new__(type(self))
        other.__setstate__(vars(self) | {"weights": self.weights.changed(weights)})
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

        return list(threaded_map(decode, enumerate(_unpadded(emissions, lengths))))

    def stream(self) -> "Stream":
        """For one utterance that comes in chunks."""
        blank, count = self._labels.blank, len(self._labels)
        pruning = Pruning(sys.maxsize, math.inf, sys.maxsize)
        limits = LabelLimits(-math.inf, count, blank, _LEAST_LOG_PROB)
        if self._beam is not None:  # A wider beam also looks further down.
            beam = min(int(self._beam), sys.maxsize)
            pruning = Pruning(beam, 7 + 2 * math.log(beam), beam // 2)
            reach = 4 + math.log(beam) + _STEERED_REACH * self._rule.steers
            limits = limits._replace(floor=-reach, most=max(beam, _FEWEST_LABELS))
        search = Search(self._scoring, pruning, limits, self._rule.start(self._scoring))
        return Stream(search, self._labels, self._doubts_blank)

    @cached_property
    def _plain(self) -> Scoring:
        return plain_scoring(self._labels)

    def greedy(self, emissions: Any) -> str:
        """The text of each frame's best label, with no model."""
        frames, scoring = as_frames(emissions, len(self._labels)), self._plain
        limits = LabelLimits(0.0, 1, -1, _LEAST_LOG_PROB)
        search = Search(scoring, Pruning(1, 0.0, 1), limits, np.empty(0, np.uint32))
        search.feed(frames)
        return next(search.results(self._labels.spelling)).text


class Stream:
    """The decoding of one utterance. How its frames are cut into chunks changes nothing."""

    def __init__(self, search: Search, labels: Labels, doubts_blank: bool) -> None:
        self._search, self._labels, self._doubts_blank = search, labels, doubts_blank

    def feed(self, emissions: Any) -> int:
        """Take the next frames, as for `Decoder.decode`. Returns how many there have been."""
        self._search.feed(frames := as_frames(emissions, len(self._labels)))
        if self._doubts_blank and len(frames) >= _FEWEST_FRAMES_TO_JUDGE:
            self._doubts_blank = False
            _check_blank(self._labels, np.bincount(frames.argmax(1), minlength=len(self._labels)))
        return self._search.time

    def result(self, nbest: int = 1) -> Transcript:
        """As if the utterance ended here. More frames may follow all the same."""
        if not (isinstance(nbest, Integral) and nbest >= 1):
            raise LMError(f"nbest must be a whole number, 1 or more; got {nbest!r}")
        best, *others = islice(self._search.results(self._labels.spelling), nbest)
        return Transcript(*best[:5], [Transcript(*own[:5]) for own in others])


def _check_blank(labels: Labels, wins: Any) -> None:
    """A CTC model's commonest output is its blank."""
    commonest = int(wins.argmax())
    if 2 * wins[commonest] > wins.sum() > 20 * wins[labels.blank]:
        warn(
            f"column {labels.blank} is taken for the blank, but most frames are column "
            f"{commonest}, '{labels.names[commonest]}'; check the labels' order, or set blank"
        )


def _unpadded(emissions: Iterable[Any], lengths: Any) -> Iterator[Any]:
    if hasattr(emissions, "shape") and len(shape := tuple(emissions.shape)) != 3:
        raise LMError(f"a batch must be utterances × frames × labels, not of shape {shape}")
    if lengths is None:
        yield from emissions
        return
    utterances, sizes = list(emissions), as_array(lengths)
    if sizes.shape != (len(utterances),):
        raise LMError(f"got {sizes.size} length(s) for {len(utterances)} utterance(s)")
    if (sizes.dtype.kind == "f" and sizes.size and sizes.max() <= 1) or (sizes % 1).any():
        raise LMError("the lengths must be numbers of frames, not shares of the longest")
    for i, (frames, size) in enumerate(zip(utterances, sizes.tolist(), strict=True)):
        if not 0 <= size <= len(frames):
            raise LMError(
                f"utterance {i} of the batch has {len(frames)} frames, and its length is {size}; "
                "give the lengths in frames, not in samples"
            )
        yield frames[: int(size)]
