"""Counting the errors of transcripts and of n-best lists against their references."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cache

import numpy as np

from lm.asr.hotwords.entries import HotwordLists
from lm.asr.hotwords.figures import HotwordErrors
from lm.asr.lists import NBest
from lm.evaluate.error_rates.alignment import align, count_edits, pairs
from lm.evaluate.error_rates.alternatives import closest_reading
from lm.evaluate.error_rates.error_rate import ErrorRate, check_pairing, in_units_of
from lm.evaluate.error_rates.metric import Metric
from lm.evaluate.error_rates.mismatch import check_order, check_references, suggest_options
from lm.evaluate.error_rates.pairing import warn_about_ids
from lm.evaluate.significance import Interval, bootstrap
from lm.runtime.kernels import Int64s

Texts = Mapping[str, str]
"""By utterance."""


class References:
    """Those of one set of utterances. Each distinct text of an utterance is aligned once.

    `baseline` is what the recogniser gives by itself. Only utterances that are in both count.
    """

    def __init__(self, texts: Texts, baseline: Texts, metric: Metric) -> None:
        self.texts = {utt: texts[utt] for utt in baseline if utt in texts}
        self.metric = metric.suited_to(texts.values())
        self.all_texts, self._split = texts, cache(self.metric.split)
        self._baseline = self._in_units(baseline)
        self._edits = cache(self._align)
        check_pairing(texts, self._baseline, self.metric)
        missing = [utt for utt in texts if utt not in baseline]
        warn_about_ids(missing, "have no n-best list and are left out of the error rate")
        # A reference with alternatives counts the words of the reading closest to the baseline.
        self._words = np.array([len(self._reading(utt, self._baseline[utt])) for utt in self.texts])

    def check(self, tuning: str | None, lists: NBest | None = None) -> None:
        """Warn if they do not match the baseline. In a run that tunes, `tuning` is their name, and
        a mismatch is an error.
        """
        if tuning:
            closest = self._in_units(self.oracle(lists)) if lists else None
            check_references(
                self.all_texts, self._baseline, self.metric, name=tuning, closest=closest
            )
        else:
            check_order(self.all_texts, self._baseline, "the references")
            suggest_options(self.all_texts, self._baseline, self.metric)

    def rate(self, transcripts: Texts) -> ErrorRate:
        substitutions, deletions, insertions = self._edits_of(transcripts).sum(axis=0).tolist()
        return ErrorRate(substitutions, deletions, insertions, int(self._words.sum()))

    def change(self, before: Texts, after: Texts) -> Interval:
        """Of the error rate, in points. The utterances are resampled."""
        changes = (self._edits_of(after) - self._edits_of(before)).sum(axis=1)
        table = np.column_stack([changes, self._words])
        return bootstrap(table, lambda sums: 100 * sums[:, 0] / np.maximum(sums[:, 1], 1))

    def hotword_errors(self, transcripts: Texts, hotwords: HotwordLists) -> HotwordErrors:
        texts, alignments = self._in_units(transcripts), {}
        for utt in self.texts:
            words = self._reading(utt, texts[utt]), self.metric.split(texts[utt])
            alignments[utt] = list(pairs(*words, align(*words)))
        return HotwordErrors.of(alignments, hotwords, self.metric)

    def grade(self, lists: NBest) -> "Graded":
        utterances = [lists.utterances[i] for i in lists.spread(np.arange(len(lists.utterances)))]
        return Graded(lists, self, self._edit_rows(utterances, lists.texts).sum(axis=1))

    def oracle(self, lists: NBest) -> Texts:
        """The hypothesis of each list that has the fewest errors."""
        return lists.transcripts(lists.winners(-self.grade(lists).errors.astype(float)))

    def _in_units(self, transcripts: Texts) -> Texts:
        texts = in_units_of(self.all_texts.values(), transcripts.values())
        return dict(zip(transcripts, texts, strict=True))

    def _edits_of(self, transcripts: Texts) -> Int64s:
        return self._edit_rows(self.texts, [transcripts[utt] for utt in self.texts])

    def _edit_rows(self, utterances: Iterable[str], texts: Iterable[str]) -> Int64s:
        """A row for each text: substitutions, deletions and insertions."""
        counted = in_units_of(self.all_texts.values(), texts)
        return np.array(list(map(self._edits, utterances, counted)), np.int64)

    def _align(self, utt: str, text: str) -> list[int]:
        if utt not in self.texts:
            return [0, 0, 0]
        return count_edits(align(self._reading(utt, text), self.metric.split(text)))

    def _reading(self, utt: str, text: str) -> list[str]:
        return self._split(closest_reading(self.texts[utt], text, self.metric))


@dataclass(frozen=True)
class Graded:
    """N-best lists with the errors of every hypothesis. Those without a reference have none."""

    lists: NBest
    references: References
    errors: Int64s

    def rate(self, winners: Int64s) -> ErrorRate:
        return self.references.rate(self.lists.transcripts(winners))
