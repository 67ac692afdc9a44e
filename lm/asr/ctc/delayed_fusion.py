"""A model that the search cannot read as a table, such as a network, in the CTC beam.

The search runs with an n-gram model that stands in for it. Every few frames, the real model scores
the words that the beam has finished, in one batch, and its scores replace the stand-in's. This is
delayed fusion (Hori et al., 2025). A subtracted model takes the same way.
"""

import re
import threading
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import islice
from typing import Any

import numpy as np

from lm.asr.ctc.labels import Labels
from lm.asr.ctc.models.parts import members_of, searchable_part, unit_of
from lm.asr.ctc.search import Result, Search
from lm.asr.fusion.histories import LN10
from lm.asr.fusion.look_ahead import unigrams_of
from lm.asr.fusion.models import FusedModels, Prefixes
from lm.asr.weights import CHARACTER_COST, SearchWeights
from lm.core.model import LanguageModel
from lm.core.user_models import vocabulary_of
from lm.ngram.model import NgramModel
from lm.ngram.trie.backoff_table import BackoffTable
from lm.ngram.trie.levels import Level
from lm.text.chinese import UNSPACED
from lm.text.vocabulary import RESERVED, Vocabulary

_RIVALS = 32  # So many get their final scores.
_MOST_WORDS = 1000  # In all the rivals. In a long text, the beam's hardly differ.
_REMEMBERED_FRAMES = 2000  # In a longer stream, the scores of its start are let go.
_END_LN, _LETTER_LN = -3.0, -9.0
_UNSPACED = re.compile(UNSPACED)

_lock = threading.RLock()
"""A model need not be safe for threads."""


def stand_in_for(model: LanguageModel, labels: Labels) -> LanguageModel:
    """Its own n-grams of words if it has any, and otherwise a unigram model of its words."""
    if (part := searchable_part(model)) and set(map(unit_of, members_of(part))) == {"word"}:
        return part
    vocabulary = vocabulary_of(model)
    unigrams = dict(zip(*unigrams_of(model), strict=True))
    if vocabulary.scores_unlisted:  # Its list may have no word that the labels can spell.
        spellings = ((w, w, w.lower(), w.upper()) for w in unigrams)
        unigrams = {w: unigrams[w] for w, *cases in spellings if any(map(labels.can_spell, cases))}
        letters = filter(_UNSPACED.match if unigrams else str.isalpha, sorted(labels.alphabet))
        unigrams = dict.fromkeys(letters, _LETTER_LN) | unigrams
    ln = [min(unigrams.values(), default=_LETTER_LN), -np.inf, _END_LN, *unigrams.values()]
    size, log10 = len(RESERVED) + len(unigrams), np.array(ln, np.float32) / np.float32(LN10)
    return NgramModel(Vocabulary(unigrams), BackoffTable([Level.unigrams(size)], [log10], []))


@dataclass(frozen=True)
class DelayedFusion:
    """What the searches of one decoder share."""

    model: LanguageModel
    subtracted: LanguageModel | None
    wanted: frozenset[str]
    """Words that are never charged as unknown."""
    is_caseless: bool

    def __getstate__(self) -> dict[str, Any]:
        return {name: value for name, value in vars(self).items() if name != "models"}

    @cached_property
    def models(self) -> FusedModels:
        settings = CHARACTER_COST, self.wanted, self.is_caseless
        return FusedModels(self.model, self.subtracted, *settings, looks_ahead=False)


class Corrector:
    """For one search. `context` is the text before its first word."""

    def __init__(self, fusion: DelayedFusion, weights: SearchWeights, context: str) -> None:
        self._weights = weights
        with _lock:
            self._models = fusion.models
            self._start = self._models.start(context)
        self._scored: dict[int, tuple[str, Prefixes]] = {}
        """The finished words of the beam at the last correction, by their hash."""

    def correct(self, search: Search) -> None:
        hypotheses, earlier = search.hypotheses, self._scored
        hashes, rows, places = np.unique(hypotheses["ended"], True, True)
        pairs = zip(hashes.tolist(), rows.tolist(), strict=True)
        texts = {key: _finished_text(search, row) for key, row in pairs if key not in earlier}
        starts = [self._longest_start(text) for text in texts.values()]
        rests = [t[len(s) :].encode() for t, (s, _) in zip(texts.values(), starts, strict=True)]
        with _lock:
            extended = self._models.extended([prefixes for _, prefixes in starts], rests)
        known = earlier | dict(zip(texts, zip(texts.values(), extended, strict=True), strict=True))
        self._scored = {key: known[key] for key in hashes.tolist()}
        terms = (self._models.estimate(prefixes) for _, prefixes in self._scored.values())
        scores = np.array([each.weighted(self._weights) for each in terms])
        hypotheses["settled"] = hypotheses["bonuses"] + scores[places]
        if search.time > _REMEMBERED_FRAMES:
            for prefix in self._start:
                prefix.settled.longer.clear()

    def _longest_start(self, text: str) -> tuple[str, Prefixes]:
        starts = (pair for pair in self._scored.values() if text.startswith(pair[0]))
        return max(starts, key=lambda pair: len(pair[0]), default=("", self._start))

    def best(self, results: Iterator[Result], count: int) -> list[Result]:
        """The best few of the search get the models' scores of their whole texts."""
        first = next(results)
        most = max(count, min(_RIVALS, _MOST_WORDS // max(1, len(first.words))))
        rivals = [first, *islice(results, most - 1)]
        with _lock:
            starts, texts = [self._start] * len(rivals), [result.text for result in rivals]
            totals = self._models.totals(starts, texts, [True] * len(rivals))
        scored = []
        for result, terms in zip(rivals, totals, strict=True):
            score = result.acoustic + result.bonuses + terms.weighted(self._weights)
            counted = terms._replace(length=len(result.words))
            scored.append(replace(result, lm=terms.lm, score=score, terms=counted))
        return sorted(scored, key=lambda result: -result.score)[:count]


def _finished_text(search: Search, row: int) -> str:
    """It ends with the space after its last word, if the script has spaces."""
    text, words = search.spell(row)
    if search.hypotheses[row]["length"]:
        return text.removesuffix(words[-1].text)
    return text if not text or _UNSPACED.match(text[-1]) else f"{text} "
