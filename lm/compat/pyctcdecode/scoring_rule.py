"""pyctcdecode's scoring rule, as the arrays that our search adds up.

A finished word adds `alpha × ln 10 × (log10 P + offset) + beta`, with the offset only if it is not
among the unigrams. An unfinished word that begins no unigram costs the unweighted offset for the
time being, and more beyond six characters.
"""

import math
from collections.abc import Sequence
from numbers import Real
from typing import Any

import numpy as np

from lm.compat import kenlm
from lm.compat.pyctcdecode.constants import AVG_TOKEN_LEN
from lm.compat.pyctcdecode.errors import InputError
from lm.compat.pyctcdecode.language_model import ATTRIBUTES, LanguageModel
from lm.decoding.hotwords import Hotwords
from lm.decoding.hypothesis import LN10, NONE, Models, Scoring, WordScores
from lm.decoding.labels import Labels
from lm.decoding.lexicon import Lexicon, joined_states, word_models, words_of
from lm.decoding.model_units import commonest_words, label_tokens, spelling_problem
from lm.decoding.prefix_tree import best_below
from lm.errors import warn
from lm.runtime.kernels import UInt32s
from lm.text.spans import Spans
from lm.text.vocabulary import EOS, UNK


class Rule:
    def __init__(self, labels: Labels, members: Sequence[LanguageModel]) -> None:
        self.labels, self._members = labels, members
        models, lists = [own.kenlm_model.ngrams for own in members], [Spans.of([])]
        for member in members:
            _check(labels, member)
            lists += [words_of(member.kenlm_model.ngrams), Spans.of(member.unigrams)]
        lexicon = Lexicon.of(*lists)
        self._tree, self._models = lexicon.tree, word_models(models, lexicon, len(labels))
        # By model and node: whether a unigram ends there, and whether one begins so.
        self._is_unigram = self._models.word_ids[:, :-1] != UNK
        nodes = np.split(lexicon.nodes, np.cumsum(list(map(len, lists))))
        for own, listed in zip(self._is_unigram, nodes[2::2], strict=True):
            if len(listed):
                own &= np.bincount(listed, minlength=len(own)) > 0
        self._begins = [best_below(self._tree, own.astype(float)) > 0 for own in self._is_unigram]
        self._latest: tuple[Any, WordScores, Models] | None = None

    def scoring(self, hotwords: Hotwords) -> Scoring:
        """With the weights as they are now, since programs set them as attributes."""
        weights = [[getattr(own, name) for name in ATTRIBUTES] for own in self._members]
        if not (latest := self._latest) or latest[0] != weights:
            latest = self._latest = weights, *self._weighted(weights)
        return Scoring(self.labels.spelling, latest[1], latest[2], hotwords)

    def _weighted(self, weights: list[list[Any]]) -> tuple[WordScores, Models]:
        if not all(isinstance(w, Real) and math.isfinite(w) for own in weights for w in own):
            raise InputError(f"{', '.join(ATTRIBUTES)} must be finite numbers; got {weights}")
        alphas, betas, offsets, has_ends = np.array(weights, float).reshape(-1, 4).T
        share, lengths = 1 / max(1, len(weights)), np.maximum(self._tree.characters, AVG_TOKEN_LEN)
        unknown, each = share * alphas * LN10 * offsets, share * offsets / AVG_TOKEN_LEN
        ahead, ending = np.zeros(len(lengths)), np.full(len(lengths), share * betas.sum())
        for i, begins in enumerate(self._begins):
            ahead += each[i] * lengths * ~begins
            ending += unknown[i] * ~self._is_unigram[i]
        off_ahead = 0.0, float(each.sum()), AVG_TOKEN_LEN
        off_ending = float(share * betas.sum() + unknown.sum()), 0.0
        ends = np.where(has_ends, EOS, NONE).astype(np.int32)
        models = self._models._replace(weights=share * alphas, sentence_ends=ends)
        return WordScores(self._tree, ahead, ending, off_ahead, off_ending, False), models

    def start(self, given: Any) -> UInt32s:
        """From a state that `states` gave, or None."""
        steppers = [own.kenlm_model.ngrams.stepper for own in self._members]
        pairs = zip(steppers, self._members, strict=True)
        rows = [stepper.start if own.score_boundary else b"" for stepper, own in pairs]
        if given is not None and steppers:
            states = given if isinstance(given, list) else [given]
            rows = [getattr(state, "rows", None) for state in states]  # type: ignore[misc]
            fits = (stepper.owns([own]) for stepper, own in zip(steppers, rows, strict=True))
            if len(rows) != len(steppers) or not all(fits):
                raise InputError("lm_start_state must be a state from this decoder's decode_beams")
        return joined_states(self._models, rows)

    def states(self, row: UInt32s) -> Any:
        """One `State`, a list for several models, or None."""
        states, starts = [kenlm.State() for _ in self._members], self._models.state_starts
        for i, state in enumerate(states):
            state.rows = row[starts[i] : starts[i + 1]].tobytes().rstrip(b"\0")
        return states if len(states) > 1 else next(iter(states), None)


def _check(labels: Labels, member: LanguageModel) -> None:
    model = member.kenlm_model.ngrams
    words = commonest_words(model) or member.unigrams
    if not words:
        raise InputError("this binary file lists no words; give them as unigrams")
    if label_tokens(labels, model, words, False):
        raise InputError(
            "this model is over the labels, and pyctcdecode's rule is for words; use lm.Decoder"
        )
    if problem := spelling_problem(labels, words):
        warn(f"{problem}, so words will run together; check the language and the letter case")
    elif 2 * sum(word in member.kenlm_model for word in member.unigrams) < len(member.unigrams):
        warn("the model lacks most of the unigrams, so words will run together; check the list")
