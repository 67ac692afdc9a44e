"""The model's own score of a finished text, where the search could only estimate it.

The search goes label by label, and some things are known only of a whole word or sentence: what a
normalizer makes of it, its subwords, its classes, and whether a mark belongs to it.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import islice
from typing import Any

import numpy as np

from lm.asr.ctc.labels import TAG, Labels
from lm.asr.ctc.models.form import PUNCTUATION, LabelForm
from lm.asr.ctc.models.parts import members_of, unit_of
from lm.asr.ctc.models.tables import LN10, LN_ZERO
from lm.asr.ctc.search import Result
from lm.asr.ctc.units import SmallUnits
from lm.asr.weights import CHARACTER_COST, SearchWeights
from lm.core.forms.text_form import TextForm
from lm.core.model import LanguageModel
from lm.core.scoring import scored_lines
from lm.ngram.model import NgramModel
from lm.text.batch import Batch
from lm.text.chinese import join_characters

_RIVALS = 16
_MOST_WORDS = 1000  # In all the rivals. In a long text, the beam's hardly differ.


def needs_final_scores(
    model: LanguageModel, labels: Labels, tokens: SmallUnits | None, respells: bool
) -> bool:
    """`respells` says that a lexicon writes some words otherwise than the labels spell them."""
    if tokens and not model.vocabulary.alphabet:
        return False  # Its tokens are the labels, and no text.
    is_plain = all(isinstance(member, NgramModel) for member in members_of(model))
    is_exact = is_plain or (unit_of(model) == "char" and not (labels.spell_bytes or respells))
    has_marks = not tokens and any(map(PUNCTUATION.match, labels.alphabet))
    return not is_exact or has_marks or model.normalizer is not None


@dataclass(frozen=True)
class FinalScorer:
    model: LanguageModel
    form: LabelForm
    wanted: frozenset[str]
    """Words that are never charged as unknown."""
    shift: float
    """What a model without `<unk>` adds to the log of 0 for an unknown word."""

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "_text_form"}

    @cached_property
    def _text_form(self) -> TextForm:
        return TextForm(self.model)

    def best(
        self, results: Iterator[Result], count: int, weights: SearchWeights, before: Result | None
    ) -> list[Result]:
        """The best few of the search are scored again, and ranked by that. `before` has the last
        words that a stream has handed over.
        """
        first = next(results)
        rivals = max(count, min(_RIVALS, _MOST_WORDS // max(1, len(first.words))))
        scored = self._scored([first, *islice(results, rivals - 1)], weights, before)
        return sorted(scored, key=lambda result: -result.score)[:count]

    def _scored(
        self, results: Sequence[Result], weights: SearchWeights, before: Result | None
    ) -> Iterator[Result]:
        wholes = (result.after(before) for result in results) if before else results
        lines = Batch.from_sentences(map(self._as_read, wholes))
        ((batch, scores),) = scored_lines(self.model, [lines], independent=True)
        ln = LN10 * scores.word_log10
        added = weights.lm_weight * np.nan_to_num(ln, neginf=LN_ZERO)
        if not self.model.vocabulary.alphabet:
            places = np.delete(np.arange(len(ln)), batch.offsets[1:] + np.arange(len(batch)))
            unknown = np.flatnonzero(scores.oov[places])
            for place, word in zip(places[unknown], batch.words.take(unknown), strict=True):
                cost = weights.oov_penalty + weights.lm_weight * CHARACTER_COST * len(word)
                added[place] += weights.lm_weight * self.shift - cost * (word not in self.wanted)
        totals = (np.add.reduceat(values, scores.offsets[:-1]).tolist() for values in (ln, added))
        for result, lm, weighted in zip(results, *totals, strict=True):
            yield replace(result, lm=lm, score=result.acoustic + result.bonuses + weighted)

    def _as_read(self, result: Result) -> str:
        """A model of words gets those that the search chose, also where the text has no spaces."""
        if self.model.normalizer:
            return self.form.cased(result.text)
        has_words = any(unit_of(member) == "word" for member in members_of(self.model))
        tokens = [word.text for word in result.words] if has_words else result.text.split()
        words = []
        for token in map(self.form.cased, tokens):
            if PUNCTUATION.search(token) and not TAG.fullmatch(token):
                parted = " ".join(self._text_form.words(token))
                words.append(parted if has_words else join_characters(parted))
            elif has_words and token not in self.model.vocabulary:
                words.append(self.form.aliases.get(token) or self.form.segmented(token))
            else:
                words.append(self.form.aliases.get(token, token))
        return " ".join(words)
