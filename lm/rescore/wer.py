"""Errors: the fewest substitutions, deletions and insertions that turn a reference into a text."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from rapidfuzz.distance import Levenshtein

from lm.errors import LMError, warn
from lm.evaluate.significance import Interval, bootstrap
from lm.kernels import Int64s
from lm.rescore.nbest import NBest
from lm.rescore.transcripts import Transcripts, read_transcripts, warn_about_ids
from lm.text.chinese import is_unsegmented, split_characters
from lm.text.reader import split_words

_SAMPLED_PAIRS = 200


@dataclass(frozen=True)
class ErrorRate:
    substitutions: int
    deletions: int
    insertions: int
    words: int
    """In the references. For a character error rate, their characters."""

    @property
    def errors(self) -> int:
        return self.substitutions + self.deletions + self.insertions

    @property
    def wer(self) -> float:
        """In percent."""
        return 100 * self.errors / self.words


@dataclass(frozen=True)
class Metric:
    cer: bool = False
    """Count each Chinese character as a word. Other words stay whole."""
    ignore_case: bool = False

    @property
    def name(self) -> str:
        return "CER" if self.cer else "WER"

    def split(self, text: str) -> list[str]:
        text = text.casefold() if self.ignore_case else text
        return split_words(split_characters(text) if self.cer else text)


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
        return self.lists.winners(self.lists.first_pass)

    @property
    def first_pass(self) -> ErrorRate:
        return self.rate(self.first_winners)

    @property
    def oracle(self) -> ErrorRate:
        return self.rate(self.lists.winners(-self.errors.astype(float)))

    def change(self, winners: Int64s) -> Interval:
        """Of the error rate from the first pass, in points, resampling the utterances."""
        counted = [utt in self.references for utt in self.lists.utterances]
        changes = self.errors[winners] - self.errors[self.first_winners]
        table = np.column_stack([changes, self.words])[counted]
        return bootstrap(table, lambda sums: 100 * sums[:, 0] / np.maximum(sums[:, 1], 1))


def wer(
    ref: Transcripts, hyp: Transcripts, *, cer: bool = False, ignore_case: bool = False
) -> ErrorRate:
    """The error rate over all the references. One without a hypothesis counts as deleted.

    With `cer`, each Chinese character counts as a word, and other words stay whole.
    """
    references, hypotheses = read_transcripts(ref), read_transcripts(hyp)
    metric = Metric(cer, ignore_case)
    _check_pairing(references, hypotheses, metric)
    missing = [utt for utt in references if utt not in hypotheses]
    warn_about_ids(missing, "have no hypothesis and count as deleted")
    pairs = [(metric.split(t), metric.split(hypotheses.get(u, ""))) for u, t in references.items()]
    substitutions, deletions, insertions = np.sum(
        [_edits(*pair) for pair in pairs], axis=0
    ).tolist()
    return ErrorRate(substitutions, deletions, insertions, sum(len(words) for words, _ in pairs))


def grade(lists: NBest, references: Mapping[str, str], metric: Metric) -> Graded:
    """Over the utterances that have both a list and a reference."""
    _check_pairing(references, lists.transcripts(lists.offsets[:-1]), metric)
    listed = set(lists.utterances)
    missing = [utt for utt in references if utt not in listed]
    warn_about_ids(missing, "have no n-best list and are left out of the error rate")
    edits, words = np.zeros((len(lists.texts), 3), np.int64), np.zeros(len(listed), np.int64)
    for i, utt in enumerate(lists.utterances):
        if utt in references:
            rows, reference = slice(*lists.offsets[i : i + 2]), metric.split(references[utt])
            edits[rows] = [_edits(reference, metric.split(text)) for text in lists.texts[rows]]
            words[i] = len(reference)
    return Graded(lists, references, metric, edits, words)


def _edits(reference: list[str], hypothesis: list[str]) -> tuple[int, int, int]:
    """Of the alignments with the fewest errors, that with the fewest substitutions, as sclite."""
    unit = len(reference) + 1
    cost = Levenshtein.distance(reference, hypothesis, weights=(unit, unit, unit + 1))
    errors, substitutions = divmod(cost, unit)
    deletions = (errors - substitutions + len(reference) - len(hypothesis)) // 2
    return substitutions, deletions, errors - substitutions - deletions


def _check_pairing(
    references: Mapping[str, str], hypotheses: Mapping[str, str], metric: Metric
) -> None:
    pairs = [(references[utt], text) for utt, text in hypotheses.items() if utt in references]
    if not pairs:
        raise LMError(
            f"the hypotheses (such as '{next(iter(hypotheses))}') and the references (such as "
            f"'{next(iter(references))}') share no utterance id; check the two files"
        )
    if not any(reference for reference, _ in pairs):
        raise LMError("the references have no words; each line must be an id and then its words")
    extra = [utt for utt in hypotheses if utt not in references]
    warn_about_ids(extra, "have no reference and are left out of the error rate")

    def errors(way: Metric) -> int:
        return sum(sum(_edits(*map(way.split, pair))) for pair in pairs[:_SAMPLED_PAIRS])

    if 2 * errors(Metric(metric.cer, ignore_case=True)) < errors(metric):
        warn("most errors are only in letter case; --ignore-case would not count those")
    sides = [" ".join(side) for side in zip(*pairs[:_SAMPLED_PAIRS], strict=True)]
    if not metric.cer and any(map(is_unsegmented, sides)):
        warn("this is unsegmented Chinese, in which a whole phrase is one word; use --cer")
    if metric.cer and sides[0].isascii():
        warn("--cer splits only Chinese into characters, so here it gives the word error rate")
