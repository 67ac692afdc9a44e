"""What `lm.transcribe` gives."""

from dataclasses import dataclass, fields
from functools import cached_property
from typing import Any, NamedTuple

from lm.asr.audio.first_pass import Speech
from lm.asr.lists import Word
from lm.asr.result import Reranked
from lm.evaluate.error_rates.metric import Metric


class TimedSegment(NamedTuple):
    """A stretch of a recording between two pauses. All its times are in milliseconds."""

    start: int
    end: int
    text: str
    words: list[Word]


@dataclass(frozen=True, repr=False)
class Transcription(Reranked):
    """`best`, `words` and `segments` go by recording, and `lists` by segment."""

    utterances: Speech

    @classmethod
    def of(cls, result: Reranked) -> "Transcription":
        return cls(**{field.name: getattr(result, field.name) for field in fields(result)})

    @property
    def failed(self) -> dict[str, str]:
        """The recordings that could not be read, each with the cause."""
        return self.utterances.failed

    @property
    def best(self) -> dict[str, str]:
        return self.utterances.joined(self.chosen)

    @cached_property
    def segments(self) -> dict[str, list[TimedSegment]]:
        """Those that have any text."""
        found: dict[str, list[TimedSegment]] = {}
        texts, words = self.chosen, super().words or {}
        for utt, (recording, start, end) in self.utterances.spans.items():
            segment = TimedSegment(start, end, texts[utt], words[utt])
            found.setdefault(recording, []).extend([segment] * bool(segment.text))
        return found

    @property
    def words(self) -> dict[str, list[Word]]:
        """Their times are milliseconds from the start of the file."""
        return {utt: [w for s in each for w in s.words] for utt, each in self.segments.items()}

    @property
    def further_results(self) -> dict[str, Any]:
        references = self.utterances.references
        counts = {"recordings": len(self.segments), "failed": self.failed}
        counting = {"normalize": str(references.metric.normalizer)} if references else {}
        return counts | counting | super().further_results

    def _rate_rows(self) -> list[list[str]]:
        references = self.utterances.references
        counting = [["errors are counted", "", _described(references.metric)]] if references else []
        return super()._rate_rows() + counting


def _described(metric: Metric) -> str:
    alike = "; traditional and simplified characters are alike" * metric.ignore_script
    return f"after normalizing both sides: {metric.normalizer}{alike}"
