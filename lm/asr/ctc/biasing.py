"""A list of hotwords, as one search reads it."""

import math
import re
from functools import cached_property

import numpy as np

from lm.asr.ctc.scoring_rule import ScoringRule
from lm.asr.hotwords.automaton import Automaton, Patterns
from lm.asr.hotwords.entries import Hotwords
from lm.asr.hotwords.phrases import Phrases, unfolded
from lm.asr.hotwords.respelling import Respeller
from lm.errors import warn
from lm.text.chinese import IDEOGRAPHIC

_SHORT_LIST, _LONG_LIST = 10, 1000


class Biasing:
    """All that does not depend on the weights. Its `rule` takes the place of the given one."""

    def __init__(self, hotwords: Hotwords, rule: ScoringRule, respell: bool) -> None:
        self._phrases = phrases = Phrases(hotwords, rule.labels.can_spell_folded, rule.normalizer)
        if unspelt := phrases.unspelt:
            first = unspelt[0].written
            warn(f"the labels cannot spell {len(unspelt):,} hotword(s), such as '{first}'")
        forms, self._respell = list(phrases.forms), respell
        self._patterns = Patterns.of_forms(forms)
        weights = np.array([hotword.weight for hotword in phrases.forms.values()], float)
        self._given, self._automatic = np.nan_to_num(weights), np.zeros(len(forms))
        rows = np.flatnonzero(np.isnan(weights))
        self._automatic[rows] = rule.automatic_bonus([forms[i] for i in rows], phrases.size)
        # An automatic bonus has the cost of an unknown word in it, but cannot open a lexicon.
        favoured = np.flatnonzero(~(weights <= 0) if rule.is_closed else weights > 0)
        self.rule = rule.knowing(self._spellings([forms[i] for i in favoured], rule.is_closed))

    def automaton(self, scale: float) -> Automaton:
        return self._patterns.weighted(self._given + scale * self._automatic)

    def steering(self, scale: float) -> float:
        """From 0 to 1: how much the search gains by also trying unlikely labels. With a long list
        and automatic bonuses, it gained nothing on dev data, and took twice the time.
        """
        if self._given.any():
            return 1.0
        shortness = math.log(_LONG_LIST / self._phrases.size, _LONG_LIST / _SHORT_LIST)
        return min(max(shortness, 0.0), 1.0) if scale and self._automatic.any() else 0.0

    @cached_property
    def respeller(self) -> Respeller:
        return Respeller(self._phrases, self._respell)

    def _spellings(self, forms: list[str], is_closed: bool) -> set[str]:
        """The words of these forms, in each letter case that the labels might give them."""
        entries = [self._phrases.forms[form] for form in forms]
        text = " ".join(
            [*map(unfolded, forms), *(entry.said or entry.written for entry in entries)]
        )
        words = set(re.sub(f"{IDEOGRAPHIC}+", r" \g<0> ", text).split())
        if not is_closed:
            words |= {f"{form.rpartition(' ')[2]}'s" for form in forms if form.isascii()}
        return {case(word) for word in words for case in (str, str.capitalize, str.upper)}
