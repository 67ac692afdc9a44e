"""The word sequences that a model has scored, as a tree, so that none is scored twice."""

import math
from collections.abc import Collection, Hashable, Sequence
from dataclasses import dataclass, field
from functools import lru_cache
from itertools import chain

from lm.asr.fusion.reading import END, Words
from lm.core.model import LanguageModel
from lm.core.scoring import stepped
from lm.core.units.piece_model import PieceModel
from lm.core.user_models import vocabulary_of
from lm.text.batch import Batch
from lm.text.spans import Spans

LN10 = math.log(10)
LEAST_LN = -10 * LN10
"""What a search takes for a less likely unknown word, or an impossible one, so that it can win."""

_CACHED_WORDS = 100_000


@dataclass(slots=True, eq=False)
class History:
    """It points only to longer ones, so a search frees the past by letting go of it."""

    state: Hashable
    ln: float = 0.0
    """The model's own score."""
    guide: float = 0.0
    """The same for a search: finite, and with a cost for the spelling of each unknown word."""
    unknown: int = 0
    longer: dict[str, "History"] = field(default_factory=dict)


class Histories:
    """A model of characters or subwords is read piece by piece, and so scores unfinished words.

    `letter_cost` is for each character of an unknown word that is not among the `wanted`.
    """

    def __init__(
        self, model: LanguageModel, letter_cost: float, wanted: Collection[str] = ()
    ) -> None:
        self._tokenizer = model.tokenizer if isinstance(model, PieceModel) else None
        self._model = model.of_pieces if isinstance(model, PieceModel) else model
        self._letter_cost = 0.0 if vocabulary_of(model).scores_unlisted else letter_cost
        self._wanted, self._pieces = wanted, lru_cache(_CACHED_WORDS)(self._split)

    @property
    def reads_pieces(self) -> bool:
        return self._tokenizer is not None

    def after(self, context: Words) -> History:
        """A new tree, whose scores count from the end of the context."""
        (history,) = self.extended([(History(self._model.start_state()), self.units(context))])
        return History(history.state)

    def units(self, words: Words, is_open: bool = False) -> Words:
        """What the model reads for these words, of which the last may be open."""
        if not self._tokenizer:
            return words
        pieces = tuple(chain.from_iterable(map(self._pieces, words)))
        if is_open and pieces:
            return (*pieces[:-1], *filter(None, [self._tokenizer.join([pieces[-1]])]))
        return pieces

    def _split(self, word: str) -> Words:
        assert self._tokenizer
        if word == END:
            return (END,)
        if not self._tokenizer.subwords:
            return *word, self._tokenizer.word_end
        return tuple(self._tokenizer.split(Batch.of_words([[word]])).words.strings())

    def extended(self, requests: Sequence[tuple[History, Words]]) -> list[History]:
        """Each history after its units. The new ones of each depth are scored in one batch."""
        found = [history for history, _ in requests]
        waiting = [(row, 0) for row, (_, units) in enumerate(requests) if units]
        while waiting:
            missing: dict[tuple[History, str], None] = {}
            still = []
            for row, done in waiting:
                history, units = found[row], requests[row][1]
                while done < len(units) and (longer := history.longer.get(units[done])):
                    history, done = longer, done + 1
                found[row] = history
                if done < len(units):
                    missing[history, units[done]] = None
                    still.append((row, done))
            if waiting := still:
                self._score(list(missing))
        return found

    def _score(self, pairs: list[tuple[History, str]]) -> None:
        states, units = [history.state for history, _ in pairs], [unit for _, unit in pairs]
        log10, oov, following = stepped(self._model, states, Spans.of(units))
        if self._tokenizer:
            oov = oov | [unit == "<unk>" for unit in units]
            log10 = log10 + oov * self._tokenizer.log10_unseen_share
        steps = zip(pairs, (LN10 * log10).tolist(), oov.tolist(), following, strict=True)
        for (before, unit), ln, is_unknown, state in steps:
            guide = max(ln, LEAST_LN) if is_unknown or ln == -math.inf else ln
            if is_unknown := is_unknown and unit not in self._wanted:
                guide -= self._letter_cost * len(unit)
            before.longer[unit] = History(
                state, before.ln + ln, before.guide + guide, before.unknown + is_unknown
            )
