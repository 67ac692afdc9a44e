"""Word errors: the fewest substitutions, deletions and insertions that give the reference."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
from rapidfuzz.distance import Levenshtein

from lm.errors import LMError
from lm.kernels import Int64s
from lm.rescore.nbest import NBest
from lm.rescore.transcripts import warn_about_ids
from lm.text.reader import split_words


@dataclass(frozen=True)
class ErrorRate:
    errors: int
    words: int

    @property
    def wer(self) -> float:
        """In percent."""
        return 100 * self.errors / self.words


@dataclass(frozen=True)
class Graded:
    """N-best lists with the errors of every hypothesis. Those without a reference have none."""

    lists: NBest
    errors: Int64s
    words: int

    def rate(self, winners: Int64s) -> ErrorRate:
        return ErrorRate(int(self.errors[winners].sum()), self.words)

    @property
    def first_pass(self) -> ErrorRate:
        return self.rate(self.lists.winners(self.lists.first_pass))

    @property
    def oracle(self) -> ErrorRate:
        return self.rate(self.lists.winners(-self.errors.astype(float)))


def error_rate(references: Mapping[str, str], hypotheses: Mapping[str, str]) -> ErrorRate:
    """Over all the references: one without a hypothesis counts as deleted."""
    _check_overlap(references, list(hypotheses))
    missing = [utt for utt in references if utt not in hypotheses]
    warn_about_ids(missing, "have no hypothesis and count as deleted")
    errors = sum(_distance(text, hypotheses.get(utt, "")) for utt, text in references.items())
    return ErrorRate(errors, sum(len(split_words(text)) for text in references.values()))


def grade(lists: NBest, references: Mapping[str, str]) -> Graded:
    """Over the utterances that have both a list and a reference."""
    _check_overlap(references, lists.utterances)
    listed = set(lists.utterances)
    missing = [utt for utt in references if utt not in listed]
    warn_about_ids(missing, "have no n-best list and are left out of the error rate")
    errors, words = np.zeros(len(lists.texts), np.int64), 0
    for i, utt in enumerate(lists.utterances):
        if utt in references:
            rows = slice(*lists.offsets[i : i + 2])
            errors[rows] = [_distance(references[utt], text) for text in lists.texts[rows]]
            words += len(split_words(references[utt]))
    return Graded(lists, errors, words)


def _distance(reference: str, hypothesis: str) -> int:
    return Levenshtein.distance(reference.encode().split(), hypothesis.encode().split())


def _check_overlap(references: Mapping[str, str], ids: list[str]) -> None:
    if not any(utt in references for utt in ids):
        raise LMError(
            f"the hypotheses (such as '{ids[0]}') and the references (such as "
            f"'{next(iter(references))}') share no utterance id; check the two files"
        )
    if not any(references.get(utt) for utt in ids):
        raise LMError("the references have no words; each line must be an id and then its words")
    extra = [utt for utt in ids if utt not in references]
    warn_about_ids(extra, "have no reference and are left out of the error rate")
