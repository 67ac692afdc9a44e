"""The errors of every hypothesis of n-best lists."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cache

import numpy as np

from lm.asr.nbest.nbest import NBest
from lm.evaluate.error_rates.alignment import align, count_edits
from lm.evaluate.error_rates.alternatives import closest_reading
from lm.evaluate.error_rates.metric import Metric
from lm.evaluate.error_rates.mismatch import check_order, check_references
from lm.evaluate.error_rates.pairing import warn_about_ids
from lm.evaluate.error_rates.wer import ErrorRate, check_pairing, in_units_of, suggest_options
from lm.evaluate.significance import Interval, bootstrap
from lm.runtime.kernels import Int64s


@dataclass(frozen=True)
class Graded:
    """N-best lists with the errors of every hypothesis. Those without a reference have none."""

    lists: NBest
    references: Mapping[str, str]
    metric: Metric
    edits: Int64s
    """A row for each hypothesis: substitutions, deletions, insertions."""
    words: Int64s
    """For each utterance."""

    @property
    def errors(self) -> Int64s:
        return self.edits.sum(axis=1)

    def rate(self, winners: Int64s) -> ErrorRate:
        substitutions, deletions, insertions = self.edits[winners].sum(axis=0).tolist()
        return ErrorRate(substitutions, deletions, insertions, int(self.words.sum()))

    @property
    def first_winners(self) -> Int64s:
        return self.lists.first_winners

    @property
    def first_pass(self) -> ErrorRate:
        return self.rate(self.first_winners)

    @property
    def oracle(self) -> ErrorRate:
        return self.rate(self.lists.winners(-self.errors.astype(float)))

    def change(self, winners: Int64s, before: Int64s | None = None) -> Interval:
        """Of the error rate from that of `before`, or else of the first pass, in points. The
        utterances are resampled.
        """
        before = self.first_winners if before is None else before
        counted = [utt in self.references for utt in self.lists.utterances]
        changes = self.errors[winners] - self.errors[before]
        table = np.column_stack([changes, self.words])[counted]
        return bootstrap(table, lambda sums: 100 * sums[:, 0] / np.maximum(sums[:, 1], 1))


def grade(
    lists: NBest,
    references: Mapping[str, str],
    metric: Metric,
    *,
    tuning: str | None = None,
    in_config: bool = False,
) -> Graded:
    """Over the utterances that have both a list and a reference.

    In a run that tunes, `tuning` is the name of the references, and a mismatch is an error.
    """
    metric = metric.suited_to(references.values())
    counted = replace(lists, texts=in_units_of(references.values(), lists.texts))
    first_pass = counted.transcripts(lists.first_winners)
    check_pairing(references, first_pass, metric)
    listed = set(lists.utterances)
    missing = [utt for utt in references if utt not in listed]
    warn_about_ids(missing, "have no n-best list and are left out of the error rate")
    edits, words = np.zeros((len(lists.texts), 3), np.int64), np.zeros(len(listed), np.int64)
    for i, utt in enumerate(lists.utterances):
        if utt in references:
            rows = slice(*lists.offsets[i : i + 2])
            edits[rows], words[i] = _edits(
                references[utt], counted.texts[rows], first_pass[utt], metric
            )
    if tuning:
        closest = counted.transcripts(lists.winners(-edits.sum(axis=1, dtype=float)))
        check_references(
            references, first_pass, metric, name=tuning, in_config=in_config, closest=closest
        )
    else:
        check_order(references, first_pass, "the references")
        suggest_options(references, first_pass, metric)
    return Graded(lists, references, metric, edits, words)


def _edits(
    reference: str, texts: list[str], first_pass: str, metric: Metric
) -> tuple[list[list[int]], int]:
    """Each text's edits, and the number of words. Where the reference has alternatives, that is
    the number in the reading that is closest to the first pass.
    """
    split = cache(metric.split)

    def words_for(text: str) -> list[str]:
        return split(closest_reading(reference, text, metric))

    return [count_edits(align(words_for(t), split(t))) for t in texts], len(words_for(first_pass))
