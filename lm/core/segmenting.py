"""A model of Chinese characters, made to score the words that another model's normalizer finds.

A word's score is the sum of those of its characters. That is all that a comparison needs, since it
is per character. In a mixture, the model must also predict where each word ends. It takes that from
the other model's unigrams: after 中, an end has the chance P(中) / P(a word that starts with 中).
"""

import math
import re
from collections import defaultdict
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import replace
from functools import lru_cache, partial
from itertools import accumulate, chain
from typing import Any

import numpy as np

from lm.core.model import LanguageModel
from lm.core.scores import Scorer, Scores, Steps, scores_for
from lm.core.scoring import normalizer_of, stepped
from lm.core.units.piece_model import PieceModel
from lm.core.user_models import vocabulary_of
from lm.text.batch import Batch
from lm.text.chinese import HAN
from lm.text.spans import Spans
from lm.text.vocabulary import RESERVED, Candidates, Vocabulary

# The scores of stored mixtures depend on these two.
_UNLISTED_MASS = 1e-7  # Of the unlisted words that share a start.
_UNLISTED_END = 0.6  # The chance that such a word ends at each character.

_END = "</s>"
_CACHED_WORDS = 100_000
_HAN = re.compile(f"[{HAN}]")


def segmented_alike(models: Sequence[LanguageModel], mixes: bool) -> list[LanguageModel]:
    """The models, of which those of characters now read the words of the others.

    Only those change whose normalizer differs from the others' in `segment` alone.
    """
    segments = {
        normalizer.segment: model
        for model in reversed(models)
        if (normalizer := normalizer_of(model)) and normalizer.lang == "zh"
    }
    leader = segments.get("words") or segments.get("chars")
    if len(segments) < 2 or not (leader and (wanted := leader.normalizer)):
        return list(models)

    def suits(model: LanguageModel) -> bool:
        if not (own := model.normalizer) or own.segment == wanted.segment:
            return False
        spells = isinstance(model, PieceModel) and not model.tokenizer.subwords
        return replace(own, segment=wanted.segment) == wanted and (spells or own.segment == "chars")

    ends = WordEnds(leader) if mixes and any(map(suits, models)) else None
    return [Resegmented(model, leader, ends) if suits(model) else model for model in models]


def comparable(*tables: Mapping[str, LanguageModel]) -> list[dict[str, LanguageModel]]:
    """Each table of named models, with all of them segmented alike for a comparison."""
    models = iter(segmented_alike([m for each in tables for m in each.values()], mixes=False))
    return [{name: next(models) for name in each} for each in tables]


def as_given(model: LanguageModel) -> LanguageModel:
    return model.of_characters if isinstance(model, Resegmented) else model


class WordEnds:
    def __init__(self, model: LanguageModel) -> None:
        vocabulary = vocabulary_of(model)
        words, ids = (
            vocabulary.words[len(RESERVED) :],
            np.arange(len(RESERVED), vocabulary.id_count),
        )
        if vocabulary.scores_unlisted:  # Its list has the commonest first.
            shares = 0.1 / np.arange(1, len(words) + 1)
        else:
            shares = 10 ** np.asarray(model.next_log10(["<unk>"], Candidates(vocabulary, ids)))
        self._whole = dict(zip(words, shares.tolist(), strict=True))
        self._starting: dict[str, float] = defaultdict(float)
        for word, share in self._whole.items():
            for start in accumulate(_units(word)):
                self._starting[start] += share
        self.log10 = lru_cache(_CACHED_WORDS)(self._log10)

    def _log10(self, word: str) -> float:
        """Of going on after each of its characters but the last, and of ending there."""
        *earlier, last = (
            (self._whole.get(start, 0) + _UNLISTED_END * _UNLISTED_MASS)
            / (self._starting.get(start, 0) + _UNLISTED_MASS)
            for start in accumulate(_units(word))
        )
        return math.log10(last) + sum(math.log10(1 - end) for end in earlier)


def _units(word: str) -> Sequence[str]:
    """The normalizer never joins a Chinese character with a letter of another script."""
    return word if _HAN.match(word) else [word]


class Resegmented(LanguageModel):
    """A state is that of the characters, and the word before."""

    def __init__(self, model: LanguageModel, leader: LanguageModel, ends: WordEnds | None) -> None:
        assert model.normalizer
        self.of_characters, self._ends, self._reader, self._space = model, ends, model, ""
        if isinstance(model, PieceModel) and model.normalizer.segment == "none":
            self._reader, self._space = model.of_pieces, model.tokenizer.word_end
        self.kind, self.context, self.normalizer = "resegmented", model.context, leader.normalizer
        known = vocabulary_of(self._reader)
        alphabet = known.alphabet + "".join(word for word in known if len(word) == 1)
        self.vocabulary = Vocabulary(vocabulary_of(leader), alphabet=alphabet)

    def info(self) -> dict[str, Any]:
        return {"unit": "char"} | self.of_characters.info()

    def _tokens(self, before: str, word: str) -> list[str]:
        """What the model of characters reads for a word. Unsegmented text has a space only beside a
        word of another script, and at its end.
        """
        if not self._space:
            return [*_units(word)]
        is_joined = not before or (_HAN.match(before) and _HAN.match(word))
        return [self._space] * (not is_joined) + ([word] if word == _END else [*word])

    def score_batch(self, batch: Batch) -> Scores:
        return self._summed(self._reader.score_batch, batch)

    def document_scorer(self) -> Scorer:
        return partial(self._summed, self._reader.document_scorer())

    def _summed(self, score: Scorer, batch: Batch) -> Scores:
        lines = [[*words, _END] for words in batch.word_lists()]
        tokens = [list(map(self._tokens, ["", *words], words)) for words in lines]
        scores = score(Batch.of_words([list(chain.from_iterable(line))[:-1] for line in tokens]))
        starts = np.cumsum([0, *map(len, chain.from_iterable(tokens))])[:-1]
        log10 = np.add.reduceat(scores.word_log10 + self._unseen(scores.oov), starts)
        log10 += list(map(self._end_log10, chain.from_iterable(lines)))
        return scores_for(batch, log10, np.logical_or.reduceat(scores.oov, starts))

    def _unseen(self, oov: Any) -> Any:
        """The share of `<unk>` that one unseen character gets."""
        model = self.of_characters
        is_spelt = self._space and isinstance(model, PieceModel)
        return oov * model.tokenizer.log10_unseen_share if is_spelt else 0.0  # type: ignore[attr-defined]

    def _end_log10(self, word: str) -> float:
        return self._ends.log10(word) if self._ends and word != _END else 0.0

    def start_state(self) -> Hashable:
        return self._reader.start_state(), ""

    def owns_states(self, states: Sequence[Any]) -> bool:
        are_pairs = all(isinstance(state, tuple) and len(state) == 2 for state in states)
        return are_pairs and self._reader.owns_states([state for state, _ in states])

    def advance(self, states: Sequence[Any], words: Spans) -> Steps:
        strings, inner = words.strings(), [state for state, _ in states]
        tokens = [self._tokens(before, w) for (_, before), w in zip(states, strings, strict=True)]
        log10, oov = np.array(list(map(self._end_log10, strings))), np.zeros(len(words), bool)
        for depth in range(max(map(len, tokens))):
            rows = [row for row, each in enumerate(tokens) if len(each) > depth]
            read = Spans.of(tokens[row][depth] for row in rows)
            step = stepped(self._reader, [inner[row] for row in rows], read)
            log10[rows] += step.log10 + self._unseen(step.oov)
            oov[rows] |= step.oov
            for row, state in zip(rows, step.states, strict=True):
                inner[row] = state
        last = ["" if word == _END else word[0] for word in strings]
        return Steps(log10, oov, list(zip(inner, last, strict=True)))
