"""The first pass of `lm transcribe`. Its utterances are the segments of the recordings."""

import copy
from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple, Self

from lm.asr.audio.recogniser import Heard, Listener
from lm.asr.audio.segment_references import SegmentReferences, by_recording
from lm.asr.audio.sound import Recording
from lm.asr.audio.transcriber import Transcriber
from lm.asr.hotwords.entries import HotwordLists
from lm.asr.lists import NBest, Place
from lm.asr.pool import Pool
from lm.asr.references import References, Texts
from lm.asr.weights import NO_MODEL, Weights
from lm.errors import LMError
from lm.evaluate.error_rates.metric import Metric
from lm.evaluate.error_rates.transcripts import tidy


class Span(NamedTuple):
    """Where a segment lies. The times are milliseconds."""

    recording: str
    start: int
    end: int


class Speech:
    """A `FirstPass`. Its baseline is the recogniser alone, with the same beam.

    A recording that stays whole keeps its id. A segment's id also has its start and its end.
    """

    source = "recordings"
    row_names = "baseline", "transcribed"
    has_control = False

    def __init__(
        self,
        recordings: Mapping[str, Recording],
        transcriber: Transcriber,
        nbest: int,
        metric: Metric,
        hotwords: HotwordLists | None,
    ) -> None:
        self.recordings, self._transcriber, self._nbest = recordings, transcriber, nbest
        self.metric, self.hotwords = metric, hotwords
        self.references: References | None = None
        self.baseline: Texts = {}
        self.pool: Pool | None = None
        self.spans: dict[str, Span] = {}
        """By segment, once there has been a pass."""
        self.failed: dict[str, str] = {}
        """Why each unreadable recording is so."""
        self._is_repeated = False

    def use_references(self, texts: Texts, is_dev: bool, tunes: bool) -> None:
        """From here on the network's outputs are kept, since more passes will follow."""
        self._is_repeated, name = True, "the dev set" if is_dev else "the recordings"
        lists = self._lists(
            Weights({}, search=NO_MODEL), f"transcribing {name} alone", 1, is_alone=True
        )
        self.baseline = lists.transcripts(lists.first_winners)
        owners = {utt: span.recording for utt, span in self.spans.items()}
        if all(utt == recording for utt, recording in owners.items()):
            self.references = References(texts, self.baseline, self.metric)
        else:
            self.references = SegmentReferences(texts, self.baseline, self.metric, owners)
        self.references.check(f"the references of {name}" if tunes else None)
        if is_dev and (ranking := self._transcriber.recogniser.ranking):
            self.pool = Pool(ranking)

    def without_hotwords(self) -> Self:
        other = copy.copy(self)
        other.hotwords = None
        return other

    def lists(self, weights: Weights, job: str, size: int | None = None) -> NBest:
        return self._lists(weights, job, size or self._nbest, is_alone=False)

    def joined(self, transcripts: Texts) -> dict[str, str]:
        """Each recording's text, from those of its segments."""
        return by_recording(transcripts, {utt: s.recording for utt, s in self.spans.items()})

    def _lists(self, weights: Weights, job: str, size: int, is_alone: bool) -> NBest:
        hotwords, search = None if is_alone else self.hotwords, weights.search
        assert search

        def listener(utt: str) -> Listener:
            if not hotwords:
                return Listener(search, size, is_alone=is_alone)
            return Listener(search, size, hotwords.of(utt), hotwords.scale(weights))

        heard = self._transcriber.hear(
            self.recordings, listener, job, self.failed, self._is_repeated
        )
        if not heard:
            raise LMError(next(iter(self.failed.values())) + _and_others(len(self.failed)))
        found: dict[str, list[Heard]] = {}
        self.spans.clear()
        for recording, segments in heard.items():
            for start, end, hypotheses in segments:
                utt = recording if len(segments) == 1 else f"{recording}_{start:08d}_{end:08d}"
                self.spans[utt] = Span(recording, start, end)
                found[utt] = hypotheses or [Heard("", "", [], {"score": 0.0})]
                if self.pool:
                    self.pool.add(utt, ((each.text, each.parts) for each in hypotheses))
        rows = [each for hypotheses in found.values() for each in hypotheses]
        lists = NBest.from_lists(
            {u: [(h.text, h.scores) for h in each] for u, each in found.items()}
        )
        is_cut = len(self.spans) > len(heard)
        return replace(
            lists,
            words=[each.words for each in rows],
            said=tidy(each.said for each in rows),
            places={u: Place(s.recording, s.start) for u, s in self.spans.items() if is_cut},
        )


def _and_others(count: int) -> str:
    return f"; the other {count - 1:,} recording(s) cannot be read either" * (count > 1)
