"""How Chinese characters and words are read, by pypinyin's dictionaries."""

import unicodedata
from collections import defaultdict
from collections.abc import Iterable
from functools import cache
from typing import NamedTuple

from lm.errors import LMError
from lm.text.chinese import maximum_matching

NEUTRAL = 5
TONE_MARKS = {"\u0304": 1, "\u0301": 2, "\u030c": 3, "\u0300": 4}

# In log10. They were chosen on dev text.
_OTHER_READING = -2.0  # Not the character's usual reading, but that of some word.
_RARE_READING = -5.0
_LONGEST_PHRASE = 8


class Syllable(NamedTuple):
    letters: str
    """With `v` for `ü`."""
    tone: int


@cache
def syllable(marked: str) -> Syllable:
    letters = unicodedata.normalize("NFD", marked).replace("u\u0308", "v")
    tone = next((TONE_MARKS[mark] for mark in letters if mark in TONE_MARKS), NEUTRAL)
    return Syllable("".join(filter(str.isascii, letters)), tone)


class PinyinDictionary:
    def __init__(self, characters: Iterable[str]) -> None:
        try:
            from pypinyin.constants import PHRASES_DICT, PINYIN_DICT
        except ImportError:
            raise LMError(
                "pinyin needs one more package; run `pip install 'wordodds[zh]'`"
            ) from None
        self._phrases, self._listed = PHRASES_DICT, PINYIN_DICT
        self._in_phrases = {
            (character, marked[0])
            for phrase, readings in PHRASES_DICT.items()
            for character, marked in zip(phrase, readings, strict=False)
        }
        self.of_character = cache(self._of_character)
        self.characters: dict[str, list[str]] = defaultdict(list)
        """Those that can be read as each syllable, whatever its tone."""
        for character in sorted(characters):
            for letters in {reading.letters for reading in self.of_character(character)}:
                self.characters[letters].append(character)

    def syllables(self) -> set[str]:
        """All of them, but for interjections without a vowel, which would be taken for initials."""
        marked = set(",".join(self._listed.values()).split(","))
        return {s.letters for s in map(syllable, marked) if set(s.letters) & set("aeiouv")}

    def _of_character(self, character: str) -> dict[Syllable, float]:
        """Each reading with its log10 cost. The usual one comes first."""
        readings: dict[Syllable, float] = {}
        for marked in filter(None, self._listed.get(ord(character), "").split(",")):
            cost = _OTHER_READING if (character, marked) in self._in_phrases else _RARE_READING
            readings.setdefault(syllable(marked), cost if readings else 0.0)
        return readings

    def common_sounds(self, character: str) -> set[str]:
        """Its readings that are not rare, without their tones."""
        readings = self.of_character(character).items()
        return {reading.letters for reading, log10 in readings if log10 > _RARE_READING}

    def of_word(self, word: str) -> list[dict[Syllable, float]]:
        """The readings of each character. In a listed phrase, the phrase's own costs nothing."""
        readings = []
        for phrase in maximum_matching(word, self._phrases, _LONGEST_PHRASE):
            if len(phrase) == 1:
                readings.append(self.of_character(phrase))
                continue
            for character, marked in zip(phrase, self._phrases[phrase], strict=True):
                others = self.of_character(character).items()
                costs = {reading: min(log10, _OTHER_READING) for reading, log10 in others}
                readings.append(costs | {syllable(marked[0]): 0.0})
        return readings
