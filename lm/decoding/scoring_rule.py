"""Our scoring rule, as the arrays that the search adds up.

    score = acoustic + lm_weight × ln P(text) + word_bonus × words + the hotwords' weights
            − for each unknown word: oov_penalty + lm_weight × a cost for each of its characters

That cost stands for the probability of its spelling, which `<unk>` leaves out. Without it, one
unknown word would be a cheap way to cover several real ones.
"""

import math
import re
from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from numbers import Real

import numpy as np

from lm.core.model import LanguageModel
from lm.decoding.hotwords import Hotwords
from lm.decoding.hypothesis import LN10, Scoring, WordScores
from lm.decoding.labels import UNSPACED, Labels
from lm.decoding.lexicon import Lexicon, joined_states, unigram_ln, word_models, words_of
from lm.decoding.model_units import fit, ngrams_of
from lm.decoding.prefix_tree import best_below
from lm.errors import LMError, suggest, warn
from lm.ngram.arpa.writer import LOG10_ZERO
from lm.runtime.kernels import UInt32s
from lm.text.spans import Spans
from lm.text.vocabulary import UNK
from lm.text.word_lists import Words, read_words

_CHARACTER_COST = 2.0  # In nats: chosen on dev data, where 1 to 3 did about as well.
_LN_ZERO = LN10 * LOG10_ZERO


@dataclass(frozen=True)
class DecoderWeights:
    lm_weight: float = 0.5
    word_bonus: float = 1.0
    oov_penalty: float = 0.0

    def __post_init__(self) -> None:
        for name, value in asdict(self).items():
            if not (isinstance(value, Real) and math.isfinite(value)):
                raise LMError(f"{name} must be a finite number; got {value!r}")
            object.__setattr__(self, name, float(value))
        if self.lm_weight < 0:
            raise LMError(f"lm_weight must be 0 or more; got {self.lm_weight}")

    def changed(self, weights: Mapping[str, float]) -> "DecoderWeights":
        if wrong := next((name for name in weights if name not in asdict(self)), None):
            raise LMError(f"no weight is named '{wrong}'; {suggest(wrong, asdict(self))}")
        return replace(self, **weights)


DEFAULTS = DecoderWeights()


class Rule:
    """All of the scoring that does not depend on the weights."""

    def __init__(
        self,
        labels: Labels,
        model: LanguageModel | None,
        unit: str | None,
        phrases: Mapping[str, float],
        lexicon: Words | bool,
    ) -> None:
        self._labels, self._tokens = (labels, None) if model is None else fit(labels, model, unit)
        self._model = None if model is None else ngrams_of(model)
        self._word_model = None if self._tokens else self._model
        self._is_closed = lexicon is not False and lexicon is not None
        phrases = _spellable(phrases, self._labels, "hotword")
        self._hotwords, self.steers = Hotwords.of(phrases), self._is_closed or bool(phrases)

        if not isinstance(lexicon, bool | None):
            listed = dict.fromkeys(read_words(lexicon, lexicon=True), 0.0)
            words = Spans.of(_spellable(listed, self._labels, "lexicon word"))
        else:
            words = words_of(self._word_model) if self._word_model else Spans.of([])
        if not len(words) and (self._is_closed or self._word_model):
            raise LMError("there is no list of words to decode with; give one as the lexicon")
        favoured = [re.sub(f"{UNSPACED}+", r" \g<0> ", p) for p, w in phrases.items() if w > 0]
        self._lexicon = Lexicon.of(words, Spans.of(favoured if len(words) else []))

        # By node: the unigram score of the word that ends there, with those that the model lacks
        # taken to be as likely as its <unk>, or if it is closed, as its rarest word.
        self._unigrams = np.full(len(self._lexicon.tree.edges), -np.inf)
        self._shifts, self._unknown, self._shift = np.zeros_like(self._unigrams), 0.0, 0.0
        self._unigrams[self._lexicon.nodes] = 0
        if own := self._word_model:
            ids = self._lexicon.ids_in(own)[self._lexicon.nodes]
            ln = unigram_ln(own, np.append(ids, np.int32(UNK)))
            ln, self._unknown = ln[:-1], ln[-1].item()
            if self._unknown <= _LN_ZERO:
                rarest = ln.min(initial=0, where=ln > _LN_ZERO).item()
                self._shift, self._unknown = rarest - self._unknown, rarest
            self._shifts[self._lexicon.nodes] = (ids == UNK) * self._shift
            self._unigrams[self._lexicon.nodes] = np.where(ids == UNK, self._unknown, ln)
        self._best = best_below(self._lexicon.tree, self._unigrams)

    def scoring(self, weights: DecoderWeights) -> Scoring:
        models = word_models([self._model] if self._model else [], self._lexicon, len(self._labels))
        if self._tokens and self._model:
            models = self._tokens.fill(models, self._model)
        models.weights[:] = weights.lm_weight
        return Scoring(self._labels.spelling, self._word_scores(weights), models, self._hotwords)

    def _word_scores(self, weights: DecoderWeights) -> WordScores:
        """An unfinished word expects the best unigram that it can become, or to be unknown."""
        tree, weight, bonus = self._lexicon.tree, weights.lm_weight, weights.word_bonus
        constant, each = (
            (-weights.oov_penalty, -weight * _CHARACTER_COST) if self._word_model else (0.0, 0.0)
        )
        constant = -math.inf if self._is_closed else constant
        off_ending = bonus + weight * self._shift + constant, each
        off_ahead = bonus + weight * self._unknown + constant, each
        unknown = each * tree.characters
        is_word = self._unigrams > -np.inf
        ending = np.where(is_word, bonus + weight * self._shifts, off_ending[0] + unknown)
        ahead = np.maximum(bonus + weight * self._best.clip(_LN_ZERO), off_ahead[0] + unknown)
        joins = len(self._lexicon.words) > 0 and bool((tree.edges > 0x7F).any())
        return WordScores(tree, ahead, ending, (*off_ahead, 0), off_ending, joins)

    def start(self, scoring: Scoring) -> UInt32s:
        return joined_states(scoring.models, [self._model.stepper.start] if self._model else [])


def plain_scoring(labels: Labels) -> Scoring:
    """With the acoustic score alone."""
    return Rule(labels, None, None, {}, False).scoring(DecoderWeights(0, 0, 0))


def _spellable(phrases: Mapping[str, float], labels: Labels, kind: str) -> dict[str, float]:
    """Each in a letter case that the labels have. Any others are left out, with a warning."""
    found, left_out = {}, []
    for phrase, weight in phrases.items():
        forms = phrase, phrase.lower(), phrase.upper()
        if form := next((own for own in forms if labels.can_spell(own)), None):
            found[form] = weight
        else:
            left_out.append(phrase)
    if left_out:
        warn(f"the labels cannot spell {len(left_out):,} {kind}(s), such as '{left_out[0]}'")
    return found
