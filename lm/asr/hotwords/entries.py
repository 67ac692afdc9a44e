"""Hotwords as users give them: one list, or a list for each utterance."""

import math
import re
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from numbers import Real
from typing import Any, NamedTuple

from lm.asr.weights import Weights, check_weight
from lm.core.forms.conversions import has_pieces, join_pieces
from lm.errors import LMError, option
from lm.evaluate.error_rates.pairing import warn_about_ids
from lm.io.table_reader import Column
from lm.text.chinese import join_characters

MOST_CHARACTERS, MOST_CHARACTERS_IN_ALL = 256, 3_000_000

PHRASE = Column(
    "phrase",
    (
        *("(hot|key)_?words?", "phrases?", "terms?", "words?", "names?", "entity", "text"),
        *("content", "热词", "关键词", "词语?", "名称"),
    ),
)
SAID = Column("said", ("said", "spoken(_form)?", "sounds_?like", "读法"), is_required=False)
WRITTEN = Column("written", ("written(_form)?", "display(_?as)?", "写法"), is_required=False)
WEIGHT = Column("weight", ("weights?", "boost", "bonus", "score", "权重"), is_required=False)

_SPECIFIC_SCALE = 1.4  # Chosen on dev data.
_ARROW = re.compile("=>|→")


class Hotword(NamedTuple):
    written: str
    said: str = ""
    """Where the recogniser spells it otherwise. The transcript then has the written form."""
    weight: float | None = None
    """Without one, it gets an automatic bonus."""


Hotwords = tuple[Hotword, ...]


@dataclass(frozen=True)
class HotwordLists:
    shared: Hotwords = ()
    by_utterance: Mapping[str, Hotwords] = field(default_factory=dict)
    respell: bool = False
    """Whether the transcript spells every hotword as its list does."""

    def of(self, utt: str) -> Hotwords:
        return self.by_utterance.get(utt, self.shared)

    @property
    def has_automatic(self) -> bool:
        """Whether some hotword has no weight of its own."""
        lists = self.shared, *self.by_utterance.values()
        return any(hotword.weight is None for hotwords in lists for hotword in hotwords)

    def scale(self, weights: Weights) -> float:
        """For the automatic bonuses. By default it is higher for lists that differ by utterance,
        since a phrase that was listed for one utterance is likelier to be spoken in it.
        """
        if weights.hotword_scale is not None:
            return weights.hotword_scale
        return _SPECIFIC_SCALE if self._are_specific else 1.0

    @cached_property
    def _are_specific(self) -> bool:
        lists = [frozenset(hotwords) for hotwords in self.by_utterance.values() if hotwords]
        return len(set(lists)) > max(1, len(lists) / 2)

    def check_ids(self, utterances: Collection[str]) -> None:
        unused = [utt for utt in self.by_utterance if utt not in utterances]
        if unused and len(unused) == len(self.by_utterance):
            raise LMError(
                f"the hotwords are listed for ids such as '{unused[0]}', and the utterances have "
                f"ids such as '{next(iter(utterances))}'; give the lists of these utterances"
            )
        if self.by_utterance:
            lacking = [utt for utt in utterances if utt not in self.by_utterance]
            warn_about_ids(lacking, "have no list of hotwords")


def from_values(values: Iterable[Any] | Mapping[str, Any], default: float | None) -> Hotwords:
    """From phrases, from objects with the keys of a table's columns, or from a mapping of phrases
    to weights. `default` is the weight of those that have none.
    """
    if isinstance(values, str | bytes) or not isinstance(values, Iterable):
        raise LMError(f"hotwords must be a list; for one, give a list of one, not {values!r:.40}")
    if isinstance(values, Mapping):
        return checked((entry(*pair) for pair in values.items()), default)
    return checked(map(_from_value, values), default)


def _from_value(value: object) -> Hotword:
    if isinstance(value, Hotword):
        return value
    return from_record(value) if isinstance(value, Mapping) else entry(value, None)


def from_record(record: Mapping[str, Any]) -> Hotword:
    phrase, said, written, weight = (
        record.get(column.find(map(str, record)) or "")
        for column in (PHRASE, SAID, WRITTEN, WEIGHT)
    )
    if not (said or written):
        return entry(phrase, weight)
    spoken, shown = entry(said or phrase or written, weight), entry(written or phrase or said, None)
    return spoken._replace(written=shown.written, said=spoken.written)


def entry(phrase: object, weight: object) -> Hotword:
    """The phrase may be in a tokenizer's pieces, and may have the form `said => written`."""
    if weight is not None:
        is_finite = isinstance(weight, Real) and abs(weight) < math.inf  # type: ignore[operator]
        if not is_finite or isinstance(weight, bool):
            raise LMError(f"a hotword has a finite weight, not {phrase!r:.40}: {weight!r:.40}")
        check_weight("a hotword's weight", weight)
        weight = float(weight)  # type: ignore[arg-type]
    if not isinstance(phrase, str):
        raise LMError(f"a hotword is a string, not {phrase!r:.40}")
    _check_length(phrase)
    if phrase.isalpha():
        return Hotword(phrase, "", weight)
    *said, written = map(_tidy, _ARROW.split(phrase, maxsplit=1))
    if said and not (said[0] and written):
        raise LMError(f"the hotword '{phrase}' needs a spoken form before the arrow, and one after")
    return Hotword(written, "".join(said), weight)


def _check_length(phrase: str) -> None:
    if len(phrase) > MOST_CHARACTERS:
        raise LMError(
            f"the hotword '{phrase[:30]}...' has {len(phrase):,} characters, and the limit is "
            f"{MOST_CHARACTERS}; list one word or phrase a line"
        )


def _tidy(phrase: str) -> str:
    phrase = " ".join(phrase.encode(errors="replace").decode().split())
    return join_characters(join_pieces(phrase) if has_pieces(phrase) else phrase)


def checked(entries: Iterable[Hotword], default: float | None) -> Hotwords:
    """Without empty entries, and with the `default` weight. It stops reading at the limit."""
    if default is not None:
        check_weight(option("hotword_weight"), default)
    hotwords, characters = [], 0
    for hotword in entries:
        _check_length(hotword.written)
        if (characters := characters + len(hotword.written)) > MOST_CHARACTERS_IN_ALL:
            raise LMError(
                f"the hotwords have too many characters, and the limit is "
                f"{MOST_CHARACTERS_IN_ALL:,}; put so many words in the language model"
            )
        if default is not None and hotword.weight is None:
            hotword = hotword._replace(weight=float(default))
        if hotword.written:
            hotwords.append(hotword)
    return tuple(hotwords)
