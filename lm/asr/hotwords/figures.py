"""Errors on listed words and on the others: B-WER and U-WER of Le et al. (2021).

A substitution or a deletion counts for the reference word, and an insertion for the inserted one. A
word is listed where it is a hotword of its utterance, or a part of one that stands there in full.
"""

from bisect import bisect_right
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import accumulate
from typing import Any

import numpy as np

from lm.asr.hotwords.entries import HotwordLists
from lm.asr.hotwords.phrases import PhraseFinder, Phrases
from lm.evaluate.error_rates.alignment import Pair
from lm.evaluate.error_rates.error_rate import ErrorRate
from lm.evaluate.error_rates.metric import Metric
from lm.evaluate.significance import Interval, bootstrap
from lm.runtime.kernels import Int64s

_SUBSTITUTIONS, _DELETIONS, _INSERTIONS, _WORDS = range(4)
_SHOWN_ALARMS, _LISTED_ALARMS = 5, 20


@dataclass(frozen=True)
class HotwordErrors:
    """The rates are in percent, and None where there is nothing to divide by."""

    listed: ErrorRate
    other: ErrorRate
    spoken: int
    """How often a hotword occurs in the references."""
    hits: int
    """How many of those the hypotheses have right, and in the right place."""
    false_alarms: list[tuple[str, int]]
    """Each hotword that a hypothesis has wrongly, and how often, the commonest first."""
    _by_utterance: Int64s = field(repr=False, compare=False)
    """The errors on listed words, and the listed words."""

    @classmethod
    def of(
        cls, alignments: Mapping[str, Sequence[Pair]], lists: HotwordLists, metric: Metric
    ) -> "HotwordErrors":
        words = {word or "" for pairs in alignments.values() for pair in pairs for word in pair}
        finder, gap = PhraseFinder(lists, words, metric.normalizer), " " * (metric.unit != "char")
        counts, spoken, hits, alarms = np.zeros((len(alignments), 2, 4), int), 0, 0, Counter[str]()
        for row, (utt, pairs) in zip(counts, alignments.items(), strict=True):
            phrases = finder.of(utt)
            said, heard = (_occurrences([p[side] for p in pairs], phrases, gap) for side in (0, 1))
            in_ref, in_hyp = ({i for steps in each for i in steps} for each in (said, heard))
            for i, (ref, hyp) in enumerate(pairs):
                kind = _INSERTIONS if ref is None else _DELETIONS if hyp is None else _SUBSTITUTIONS
                group = row[int(i in (in_hyp if ref is None else in_ref))]
                group[kind] += ref != hyp
                group[_WORDS] += ref is not None
            right = [s for s in said if s in heard and all(pairs[i][0] == pairs[i][1] for i in s)]
            spoken, hits = spoken + len(said), hits + len(right)
            alarms.update(written for steps, written in heard.items() if steps not in right)
        other, listed = (ErrorRate(*group) for group in counts.sum(axis=0).tolist())
        by_utterance = np.column_stack([counts[:, 1, :_WORDS].sum(axis=1), counts[:, 1, _WORDS]])
        commonest = sorted(alarms.items(), key=lambda alarm: (-alarm[1], alarm[0]))
        return cls(listed, other, spoken, hits, commonest, by_utterance)

    @property
    def wer(self) -> float | None:
        return _percent(
            self.listed.errors + self.other.errors, self.listed.words + self.other.words
        )

    @property
    def listed_wer(self) -> float | None:
        return _percent(self.listed.errors, self.listed.words)

    @property
    def other_wer(self) -> float | None:
        return _percent(self.other.errors, self.other.words)

    @property
    def recall(self) -> float | None:
        return _percent(self.hits, self.spoken)

    @property
    def precision(self) -> float | None:
        return _percent(self.hits, self._recognised)

    @property
    def _recognised(self) -> int:
        return self.hits + sum(count for _, count in self.false_alarms)

    def change_from(self, before: "HotwordErrors") -> Interval | None:
        """The 95% interval of the change in `listed_wer`, in points."""
        if not self.listed.words:
            return None
        table = self._by_utterance - before._by_utterance * [1, 0]  # noqa: SLF001
        return bootstrap(table, lambda sums: 100 * sums[:, 0] / np.maximum(sums[:, 1], 1))

    def as_json(self) -> dict[str, Any]:
        names = "listed_wer", "other_wer", "recall", "precision", "spoken", "hits"
        alarms = self.false_alarms[:_LISTED_ALARMS]
        return {name: getattr(self, name) for name in names} | {
            "listed_errors": self.listed.errors,
            "listed_words": self.listed.words,
            "false_alarms": [{"hotword": written, "count": count} for written, count in alarms],
        }

    def rows(self, metric: str) -> list[list[str]]:
        """For a report: a label, a figure and its details. `metric` is `WER` or `CER`."""
        alarms = self.false_alarms[:_SHOWN_ALARMS]
        commonest = ", ".join(f"{written} ({count:,})" for written, count in alarms)
        return [
            [f"{metric} on listed words", _shown(self.listed_wer), self.listed.counts(metric)],
            [f"{metric} on other words", _shown(self.other_wer), self.other.counts(metric)],
            ["hotword recall", _shown(self.recall), f"{self.hits:,} of {self.spoken:,} spoken"],
            [
                "hotword precision",
                _shown(self.precision),
                f"{self.hits:,} of {self._recognised:,} recognised",
            ],
            ["false alarms", f"{self._recognised - self.hits:,}", commonest],
        ]


@dataclass(frozen=True)
class HotwordEffect:
    """A result's errors, and those that the same weights give without the hotwords."""

    after: HotwordErrors
    before: HotwordErrors
    interval: Interval
    """Of the change in the whole error rate."""

    def as_json(self) -> dict[str, Any]:
        return self.after.as_json() | {
            "interval": self.interval,
            "listed_interval": self.after.change_from(self.before),
            "without": {"wer": self.before.wer} | self.before.as_json(),
        }

    def rows(self, metric: str) -> list[list[str]]:
        after, before = self.after, self.before
        parts = f"{_shown(before.listed_wer)} on listed words, {_shown(before.other_wer)} on others"
        rows = [*after.rows(metric), [f"{metric} without hotwords", _shown(before.wer), parts]]
        for label, new, old, interval in [
            ("change by the hotwords", after.wer, before.wer, self.interval),
            (
                "change on listed words",
                after.listed_wer,
                before.listed_wer,
                after.change_from(before),
            ),
        ]:
            if interval and new is not None and old is not None:
                bounds = "95% interval {:+.2f} to {:+.2f}".format(*interval)
                rows.append([label, f"{new - old:+.2f}", bounds])
        return rows


def _shown(percent: float | None) -> str:
    return "-" if percent is None else f"{percent:.2f}%"


def _percent(part: int, whole: int) -> float | None:
    return 100 * part / whole if whole else None


def _occurrences(words: list[str | None], phrases: Phrases, gap: str) -> dict[range, str]:
    """The hotwords in one side of an alignment, by the steps that they cover."""
    parts = [word + gap if word else "" for word in words]
    ends = list(accumulate(map(len, parts)))
    return {
        range(bisect_right(ends, start), bisect_right(ends, end - 1) + 1): phrases.forms[form][0]
        for start, end, form in phrases.find("".join(parts), possessives=False)
    }
