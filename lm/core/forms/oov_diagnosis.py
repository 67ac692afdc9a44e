"""Finding out why a model does not know the words of a text."""

from itertools import islice

import numpy as np

from lm.core.forms.conversions import CONVERSIONS, JOIN_PIECES, converted
from lm.core.model import LanguageModel
from lm.core.scores import Scores
from lm.core.user_models import vocabulary_of
from lm.errors import LMError, by_interface, warn
from lm.text.batch import Batch
from lm.text.chinese import is_unsegmented
from lm.text.normalizing.normalizer import Normalizer

_NOTABLE_RATE, _SUSPICIOUS_RATE = 0.2, 0.5
_FEWEST_WORDS, _FEWEST_SENTENCES = 20, 5
_SAMPLED_TEXTS, _SAMPLED_CHARACTERS = 200, 2000
_IDS = "each line seems to start or end with an utterance id, which must be removed"
_CAUSES = {
    "lower": "the model's words are in lower case, so use {lower}",
    "upper": "the model's words are in upper case, so use {upper}",
    JOIN_PIECES: "the text is split into subwords, which must be joined",
    "segment": "the text is not segmented into the model's words, so segment it in the same way",
    "split-chars": "the model's words are single characters, so put spaces between them",
    "join-chars": "the model's text was not segmented, so remove the spaces",
}


class UnknownWords:
    """Counts them, and keeps the start of the text to look for a cause in."""

    def __init__(self, model: LanguageModel, name: str = "the model") -> None:
        self._model, self._name, self._oovs, self._words = model, name, 0, 0
        self._start: tuple[Batch, Scores] | None = None

    def add(self, batch: Batch, scores: Scores) -> None:
        if self._start is None or len(self._start[0]) < min(len(batch), _SAMPLED_TEXTS):
            self._start = batch, scores
        self._oovs += int(np.count_nonzero(scores.oov))
        self._words += len(batch.words)

    def mismatch(self, share: float = _SUSPICIOUS_RATE) -> str | None:
        """A message, if more than this share of the words are unknown and the cause is found."""
        if self._start and self._can_judge() and self._oovs > share * self._words:
            return (cause := self._cause(*self._start)) and self._message(cause)
        return None

    def check(self, *, needs_cause: bool = False) -> None:
        """For a figure over the whole text, or for weights fitted to it. It is an error if the
        text has ids, or if most words are unknown only because they are written differently.
        """
        if self._start and self._can_judge() and _has_ids(*self._start):
            raise LMError(self._message(_IDS))
        if message := self.mismatch():
            raise LMError(message)
        self.warn(needs_cause=needs_cause)

    def warn(self, *, needs_cause: bool = False) -> None:
        """For scores of single lines, which are right for the lines as they are written."""
        if message := self.mismatch(share=0):
            warn(message)
        elif not needs_cause and self._can_judge() and is_mostly_unknown(self._oovs, self._words):
            advice = "check that letter case, punctuation and word segmentation match"
            warn(self._message(f"{advice} its training text"))

    def _can_judge(self) -> bool:
        if self._start is None or self._words < _FEWEST_WORDS:
            return False
        # In unsegmented text, one unseen character makes a whole line an unknown word.
        return not (vocabulary_of(self._model).alphabet and is_unsegmented(self._start[0]))

    def _message(self, cause: str) -> str:
        return f"{self._oovs / self._words:.0%} of the words are unknown to {self._name}; {cause}"

    def _cause(self, batch: Batch, scores: Scores) -> str | None:
        if _has_ids(batch, scores):
            return _IDS
        if self._oovs <= _NOTABLE_RATE * self._words:
            return None
        texts = [text[:_SAMPLED_CHARACTERS] for text in islice(batch, _SAMPLED_TEXTS)]
        calls = {case: _normalize_call(case) for case in ("lower", "upper")}
        if conversions := _helpful_conversions(self._model, texts):
            return ", and ".join(_CAUSES[name] for name in conversions).format(**calls)
        for case, call in calls.items():
            tidied = [" ".join(Normalizer("en", case)(text)) for text in texts]
            if _oov_rate(self._model, tidied) < _oov_rate(self._model, texts) / 3:
                return f"punctuation or numbers differ, so use {call}"
        return None


def is_mostly_unknown(oovs: int, words: int) -> bool:
    return words >= _FEWEST_WORDS and oovs > _SUSPICIOUS_RATE * words


def _normalize_call(case: str) -> str:
    command = f"`lm normalize --case {case}`"
    return by_interface(
        python=f'lm.normalize(text, case="{case}")', command=command, config=command
    )


def _helpful_conversions(model: LanguageModel, texts: list[str]) -> list[str]:
    """The conversions of letter case and units that would at least halve the OOV rate, if any."""
    units, cases = ["", *list(CONVERSIONS)[2:]], ["", "lower", "upper"]
    options = [[name for name in (case, unit) if name] for unit in units for case in cases]
    rates = [_oov_rate(model, converted(texts, names, [model])) for names in options]
    if min(rates) >= rates[0] / 2:
        return []
    # Splitting into characters always finds known words, so it must be clearly the best.
    pairs = zip(rates[1:], options[1:], strict=True)
    return next(names for rate, names in pairs if rate <= min(rates) + 0.05)


def _oov_rate(model: LanguageModel, texts: list[str]) -> float:
    scores = model.score(Batch.from_sentences(texts), independent=True)
    return float(scores.oov.sum() / max(1, len(scores.oov) - len(scores)))


def _has_ids(batch: Batch, scores: Scores) -> bool:
    """Whether nearly every first or last word is unknown and has a digit, unlike the others."""
    lines = np.flatnonzero(np.diff(batch.offsets))[:_SAMPLED_TEXTS]
    if len(lines) < _FEWEST_SENTENCES or scores.oov.mean() > _SUSPICIOUS_RATE:
        return False
    for words in batch.offsets[lines], batch.offsets[lines + 1] - 1:
        spelt = batch.words.take(words).strings()
        numbered = [any(map(str.isdigit, word)) for word in spelt]
        if (scores.oov[words + lines] & numbered).mean() > 0.9:
            return True
    return False
