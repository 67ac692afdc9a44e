"""A model's scores for candidates, after many states at once.

The states are an array with a row for each hypothesis. An n-gram model's rows are numbers, which
its kernels read directly. Any other model's are Python objects.
"""

import re
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lm.apps.spacing import Spacing
from lm.core.model import LanguageModel
from lm.core.scores import LOG10_ZERO
from lm.core.scoring import require_probabilities
from lm.core.units.piece_model import PieceModel
from lm.core.user_models import vocabulary_of
from lm.io.line_reader import split_words
from lm.lattice.candidates import CandidateTable
from lm.ngram.model import NgramModel, TableModel
from lm.runtime.kernels import Float64s, Int64s, UInt64s
from lm.runtime.workspace import slices
from lm.text.chinese import HAN
from lm.text.spans import Spans
from lm.text.vocabulary import EOS, RESERVED, UNK, Candidates, Vocabulary

States = NDArray[Any]

IS_HAN = re.compile(f"[{HAN}]+").fullmatch

_STATES_AT_ONCE = 512  # A network scores its whole vocabulary for each.


def is_ngram(model: LanguageModel) -> bool:
    """Whether it has so few states that a search can keep them all."""
    return isinstance(model, TableModel) or model.kind == "ngram"


class _NgramSteps:
    def __init__(self, model: NgramModel) -> None:
        self._model, self._stepper = model, model.stepper
        self.start = self._stepper.as_matrix([self._stepper.start])
        self._factors = np.random.default_rng(0).integers(2**64, size=self.start.size, dtype="u8")
        self._ids = np.empty(0, np.int32)

    def learn(self, tokens: Sequence[str]) -> None:
        self._ids = np.append(self._ids, self._model.vocabulary.encode_each(Spans.of(tokens))[0])

    def step(self, states: States, tokens: Int64s) -> tuple[Float64s, States]:
        self._model.check_unchanged()
        return self._stepper.step_matrix(states, self._ids[tokens])

    def keys(self, states: States) -> UInt64s:
        return np.asarray(states @ self._factors)


class _ModelSteps:
    def __init__(self, model: LanguageModel) -> None:
        self._model = model
        self.start = np.fromiter([model.start_state()], object)
        self._tokens: list[str] = []

    def learn(self, tokens: Sequence[str]) -> None:
        self._tokens += tokens

    def step(self, states: States, tokens: Int64s) -> tuple[Float64s, States]:
        """A token is read only once in each state, as where two words start alike."""
        pairs = self.keys(states).astype(np.int64) * len(self._tokens) + tokens
        _, firsts, places = np.unique(pairs, return_index=True, return_inverse=True)
        log10, following = np.empty(len(firsts)), np.empty(len(firsts), object)
        for rows in slices(len(firsts), _STATES_AT_ONCE):
            words = Spans.of([self._tokens[token] for token in tokens[firsts[rows]].tolist()])
            log10[rows], _, stepped = self._model.advance(states[firsts[rows]].tolist(), words)
            following[rows] = np.fromiter(stepped, object)
        return log10[places], following[places]

    def keys(self, states: States) -> UInt64s:
        numbers: dict[Any, int] = {}
        return np.array([numbers.setdefault(s, len(numbers)) for s in states.tolist()], np.uint64)


class CandidateReader:
    """One model, with the tokens that it reads for each candidate of a table."""

    def __init__(self, model: LanguageModel, table: CandidateTable) -> None:
        if not is_ngram(model):
            require_probabilities(model, "it cannot choose word by word")
        self.model, self.spacing, self._table = model, Spacing(model), table
        self._word_end, self._stepped = "", model
        if isinstance(model, PieceModel) and self.spacing.spells_phrases:
            # A whole line of unsegmented text is one word, so candidates are read by character.
            self._word_end, self._stepped = model.tokenizer.word_end, model.of_pieces
        self.steps: _NgramSteps | _ModelSteps = (
            _NgramSteps(self._stepped)
            if isinstance(self._stepped, NgramModel)
            else _ModelSteps(self._stepped)
        )
        is_by_character = model.normalizer and model.normalizer.segment == "chars"
        self._splits_han = bool(is_by_character or len(self._units("中文")) > 1)
        self._numbers: dict[str, int] = {}
        self._tokens, self._offsets = np.empty(0, np.int64), np.zeros(1, np.int64)
        self._token_log10 = np.empty(0)
        self._learn(["</s>"])

    @cached_property
    def vocabulary(self) -> Vocabulary:
        return vocabulary_of(self.model)

    @cached_property
    def unigrams(self) -> dict[str, float]:
        """The log10 probability of each listed word, without a context."""
        words = self.vocabulary.words[len(RESERVED) :]
        if self.vocabulary.scores_unlisted:  # Its list has the commonest first.
            return dict(zip(words, np.log10(0.1 / np.arange(1, len(words) + 1)), strict=True))
        return dict(zip(words, _unigrams(self.model)[1:].tolist(), strict=True))

    def read(self, states: States, candidates: Int64s) -> tuple[Float64s, States]:
        """The score of each candidate, and the state after it. `states` is overwritten."""
        self._spell_new_candidates()
        firsts = self._offsets[candidates]
        lengths, log10 = self._offsets[candidates + 1] - firsts, np.zeros(len(candidates))
        for depth in range(lengths.max(initial=0)):
            rows = slice(None) if depth < lengths.min() else np.flatnonzero(lengths > depth)
            tokens = self._tokens[firsts[rows] + depth]
            scores, following = self.steps.step(states[rows], tokens)
            following[tokens == self._numbers["</s>"]] = self.steps.start
            log10[rows] += np.maximum(scores, LOG10_ZERO) + self._token_log10[tokens]
            states[rows] = following
        return log10, states

    def knows(self, text: str) -> bool:
        """Whether any of its words is more than `<unk>` to the model."""
        known = vocabulary_of(self._stepped)
        is_open = known.scores_unlisted or not known.has_list
        return is_open or any(token in known.ids for token in self._spell(text))

    def without_context(self) -> Float64s:
        """The score of each candidate of the table after an unknown word."""
        self._learn(["<unk>"])
        _, state = self.steps.step(self.steps.start, np.array([self._numbers["<unk>"]]))
        count = len(self._table.texts)
        return self.read(state.repeat(count, axis=0), np.arange(count))[0]

    def _spell_new_candidates(self) -> None:
        spelt = [self._spell(text.words) for text in self._table.texts[len(self._offsets) - 1 :]]
        if spelt:
            self._learn(tokens := [token for each in spelt for token in each])
            numbers = np.array([self._numbers[token] for token in tokens], np.int64)
            ends = len(self._tokens) + np.cumsum([len(each) for each in spelt])
            self._tokens = np.append(self._tokens, numbers)
            self._offsets = np.append(self._offsets, ends)

    def _spell(self, text: str) -> list[str]:
        if IS_HAN(text) and self._splits_han:  # These two cases only save time.
            return list(text)
        if IS_HAN(text) and text in self.vocabulary.ids:
            return [text]
        tokens: list[str] = []
        for word in split_words(text):
            if word == "</s>":
                tokens += [self._word_end, word] if self._word_end else [word]
            elif self.model.normalizer and word not in self.vocabulary.ids:
                tokens += self._units(" ".join(self.model.normalizer(word)))
            else:
                tokens += self._units(word)
        return tokens

    def _units(self, text: str) -> list[str]:
        words = split_words(self.spacing.for_model(text))
        return list("".join(words)) if self._word_end else words

    def _learn(self, tokens: Sequence[str]) -> None:
        new = [token for token in dict.fromkeys(tokens) if token not in self._numbers]
        self._numbers |= {token: number for number, token in enumerate(new, len(self._numbers))}
        self.steps.learn(new)
        log10, known = np.zeros(len(new)), vocabulary_of(self._stepped)
        if known.has_list and not known.scores_unlisted:
            is_unknown = known.find(Spans.of(new)) < UNK
            log10[is_unknown] = self._log10_unknown_share if is_unknown.any() else 0
        self._token_log10 = np.append(self._token_log10, log10)

    @cached_property
    def _log10_unknown_share(self) -> float:
        """`<unk>` stands for countless words. None is likelier than the rarest known word."""
        if isinstance(self.model, PieceModel) and self._word_end:
            return self.model.tokenizer.log10_unseen_share
        log10 = np.maximum(_unigrams(self.model), LOG10_ZERO)
        return float(log10[log10 > LOG10_ZERO].min(initial=log10[0]) - log10[0])


def _unigrams(model: LanguageModel) -> Float64s:
    """The scores of `<unk>`, and then of the words."""
    words = vocabulary_of(model)
    ids = np.append(UNK, np.arange(EOS + 1, words.id_count))
    if isinstance(model, NgramModel):
        return model.stepper.unigrams(ids.astype(np.int32))
    return np.asarray(model.next_log10(["<unk>"], Candidates(words, ids)))
