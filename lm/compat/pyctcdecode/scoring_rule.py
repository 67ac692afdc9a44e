"""pyctcdecode's scoring rule, as the arrays that our search adds up.

A finished word adds `alpha × ln 10 × (log10 P + offset) + beta`, with the offset only if it is not
among the unigrams. An unfinished word that begins no unigram costs the unweighted offset for the
time being, and more beyond six characters.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from lm.asr.ctc.hypothesis import Scoring, WordScores
from lm.asr.ctc.labels import Labels
from lm.asr.ctc.models.parts import commonest_words, parts_of, words_of
from lm.asr.ctc.models.tables import LN10, Models
from lm.asr.ctc.units import check_spelling, small_units_of, symbols_of
from lm.asr.hotwords.automaton import Automaton
from lm.asr.prefix_tree import Lexicon, best_below
from lm.asr.weights import check_weight
from lm.compat import kenlm
from lm.compat.pyctcdecode.constants import AVG_TOKEN_LEN
from lm.compat.pyctcdecode.errors import InputError
from lm.compat.pyctcdecode.language_model import ATTRIBUTES, LanguageModel
from lm.runtime.kernels import UInt32s
from lm.text.spans import Spans

_SAMPLED_UNIGRAMS, _FEW = 2000, 0.1


class PyctcdecodeRule:
    def __init__(self, labels: Labels, members: Sequence[LanguageModel]) -> None:
        self.labels, self._members, self._reading = labels, members, symbols_of(labels)[0]
        self._spaced = labels.for_hotwords()
        lists = [Spans.of([])]
        for member in members:
            _check(labels, member)
            lists += [words_of(member.kenlm_model.ngrams.vocabulary), Spans.of(member.unigrams)]
        lexicon = Lexicon.of(*lists)
        found = [parts_of(member.kenlm_model.ngrams, lexicon.words) for member in members]
        self._tree, self._rows = lexicon.tree, lexicon.rows()
        self._models = Models.of([parts.parts[0] for parts in found], 1, are_mixed=False)
        # By model and node: whether a unigram ends there, and whether one begins so.
        self._is_unigram = [~parts.unknown[self._rows[:-1]] for parts in found]
        nodes = np.split(lexicon.nodes, np.cumsum(list(map(len, lists))))
        for marks, listed in zip(self._is_unigram, nodes[2::2], strict=True):
            if len(listed):
                marks &= np.bincount(listed, minlength=len(marks)) > 0
        self._begins = [best_below(self._tree, m.astype(float)) > 0 for m in self._is_unigram]
        self._latest: tuple[Any, WordScores, Models] | None = None

    def scoring(self, hotwords: Automaton) -> Scoring:
        """With the weights as they are now, since programs set them as attributes."""
        for member in self._members:
            member.kenlm_model.ngrams.check_unchanged()
        weights = [[getattr(member, name) for name in ATTRIBUTES] for member in self._members]
        if not (latest := self._latest) or latest[0] != weights:
            latest = self._latest = weights, *self._weighted(weights)
        return Scoring(self.labels.spelling, self._reading, *latest[1:], hotwords, self._spaced)

    def _weighted(self, weights: list[list[Any]]) -> tuple[WordScores, Models]:
        for values in weights:
            for name, value in zip(ATTRIBUTES, values, strict=True):
                check_weight(name, value)
        alphas, betas, offsets, has_ends = np.array(weights, float).reshape(-1, 4).T
        share, lengths = 1 / max(1, len(weights)), np.maximum(self._tree.characters, AVG_TOKEN_LEN)
        unknown, each = share * alphas * LN10 * offsets, share * offsets / AVG_TOKEN_LEN
        ahead, ending = np.zeros((2, len(lengths)))
        starts = self._models.starts.copy()
        for i, begins in enumerate(self._begins):
            ahead += each[i] * lengths * ~begins
            ending += unknown[i] * ~self._is_unigram[i]
            starts[i, -1] -= not has_ends[i]  # Then the last row reads no `</s>`.
        off_ahead, off_ending = (0.0, float(each.sum()), AVG_TOKEN_LEN), (float(unknown.sum()), 0.0)
        bonus = float(share * betas.sum())
        words = WordScores(
            self._tree, self._rows, bonus, ahead, ending, off_ahead, off_ending, False
        )
        return words, self._models._replace(weights=share * alphas, starts=starts)

    def start(self, given: Any) -> UInt32s:
        """From a state that `states` gave, or None."""
        steppers = [member.kenlm_model.ngrams.stepper for member in self._members]
        pairs = zip(steppers, self._members, strict=True)
        rows = [stepper.start if member.score_boundary else b"" for stepper, member in pairs]
        if given is not None and steppers:
            states = given if isinstance(given, list) else [given]
            rows = [getattr(state, "rows", None) for state in states]  # type: ignore[misc]
            fits = (stepper.owns([row]) for stepper, row in zip(steppers, rows, strict=True))
            owners = [member.kenlm_model.ngrams.fingerprint for member in self._members]
            are_ours = (s.owner in (None, o) for s, o in zip(states, owners, strict=True))
            if len(rows) != len(steppers) or not all(fits) or not all(are_ours):
                raise InputError("lm_start_state must be a state from this decoder's decode_beams")
        return self._models.joined(rows)

    def states(self, row: UInt32s) -> Any:
        """One `State`, a list for several models, or None."""
        states, starts = [kenlm.State() for _ in self._members], self._models.state_starts
        for i, state in enumerate(states):
            state.rows = row[starts[i] : starts[i + 1]].tobytes().rstrip(b"\0")
            state.owner = self._members[i].kenlm_model.ngrams.fingerprint
        return states if len(states) > 1 else next(iter(states), None)


def _check(labels: Labels, member: LanguageModel) -> None:
    model = member.kenlm_model.ngrams
    words = commonest_words(model) or member.unigrams
    if not words:
        raise InputError("this binary file lists no words; give them as unigrams")
    if small_units_of(labels, labels, model, words, None):
        raise InputError(
            "this model is over the labels, and pyctcdecode's rule is for words; use lm.Decoder"
        )
    check_spelling(labels, words)
    sample = member.unigrams[:: len(member.unigrams) // _SAMPLED_UNIGRAMS + 1]
    if sum(word in member.kenlm_model for word in sample) < _FEW * len(sample):
        raise InputError(
            "the model lacks most of the unigrams, so words would run together; give them in the "
            "model's spelling and letter case, or leave them out"
        )
