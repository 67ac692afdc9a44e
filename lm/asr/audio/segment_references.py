"""The references of whole recordings, for transcripts that go by segment."""

import re
from collections.abc import Iterable, Mapping

import numpy as np

from lm.asr.hotwords.entries import HotwordLists
from lm.asr.hotwords.figures import HotwordErrors
from lm.asr.lists import NBest
from lm.asr.references import References, Texts
from lm.evaluate.error_rates.alignment import DELETION, INSERTION, align
from lm.evaluate.error_rates.alternatives import closest_reading
from lm.evaluate.error_rates.error_rate import ErrorRate
from lm.evaluate.error_rates.metric import Metric
from lm.text.chinese import IDEOGRAPHIC

_NO_SPACE = re.compile(f"(?<={IDEOGRAPHIC})\n(?={IDEOGRAPHIC})")


def joined(texts: Iterable[str]) -> str:
    """With spaces, except between two Chinese characters."""
    return _NO_SPACE.sub("", "\n".join(filter(None, texts))).replace("\n", " ")


def by_recording(transcripts: Texts, owners: Mapping[str, str]) -> dict[str, str]:
    """`owners` has each segment's recording, in the order of their times."""
    parts: dict[str, list[str]] = {}
    for utt, recording in owners.items():
        parts.setdefault(recording, []).append(transcripts[utt])
    return {recording: joined(texts) for recording, texts in parts.items()}


class SegmentReferences(References):
    """Error rates are those of the whole recordings. Tuning and intervals need the errors of each
    segment, so a reference is also cut where it aligns with the baseline's segments.
    """

    def __init__(
        self, texts: Texts, baseline: Texts, metric: Metric, owners: Mapping[str, str]
    ) -> None:
        self._owners = owners
        self._whole = whole = References(texts, by_recording(baseline, owners), metric)
        segments: dict[str, list[str]] = {}
        for utt, recording in owners.items():
            segments.setdefault(recording, []).append(utt)
        cut: dict[str, str] = {}
        for recording, said in whole.texts.items():
            heard = [baseline[utt] for utt in segments[recording]]
            cut.update(zip(segments[recording], _cut(said, heard, whole.metric), strict=True))
        super().__init__(cut, {utt: baseline[utt] for utt in cut}, whole.metric)

    def check(self, tuning: str | None, lists: NBest | None = None) -> None:
        self._whole.check(tuning)

    def rate(self, transcripts: Texts) -> ErrorRate:
        return self._whole.rate(by_recording(transcripts, self._owners))

    def hotword_errors(self, transcripts: Texts, hotwords: HotwordLists) -> HotwordErrors:
        return self._whole.hotword_errors(by_recording(transcripts, self._owners), hotwords)


def _cut(reference: str, segments: list[str], metric: Metric) -> list[str]:
    """A word that no segment has goes with the word before it."""
    said = metric.split(closest_reading(reference, joined(segments), metric))
    heard = list(map(metric.split, segments))
    steps = align(said, [word for words in heard for word in words])
    heard_so_far = np.cumsum(steps != DELETION)[steps != INSERTION]
    cuts = heard_so_far.searchsorted(np.cumsum([len(words) for words in heard]), "right").tolist()
    gap = "" if metric.unit == "char" else " "
    return [gap.join(said[start:end]) for start, end in zip([0, *cuts], cuts, strict=False)]
