"""Spelling correction: Chinese characters that sound alike, and other words within two edits."""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from functools import cached_property

from rapidfuzz import process
from rapidfuzz.distance import OSA

from lm.core.model import LanguageModel
from lm.core.scores import LOG10_ZERO
from lm.errors import LMError
from lm.lattice.candidates import CandidateText, Lattice
from lm.lattice.jobs.readings import PinyinDictionary
from lm.lattice.jobs.source import CandidateSource, cased_like, chinese_runs, typed_units
from lm.lattice.panel import Panel
from lm.lattice.readers import IS_HAN
from lm.ngram.build import build

# The log10 costs of a change. They were chosen on dev text, to change few correct sentences.
_SAME_SOUND, _NEAR_SOUND = -4.5, -5.2
_EDITS = -5.0, -7.5  # For one, and for two.
_NAME = -2.0  # More, for a word with a capital letter.
_UNKNOWN_WORD = -1.0  # That a right word is new to the models. Its spelling is scored too.

_MOST_WORDS = 20  # For one typed word.
_LONGEST_CHANGED = 4  # In Chinese characters.
_CONFUSED = re.compile("(?<=^[zcs])h|(?<=[aei]n)g$")  # As in zhi and zi, or in jing and jin.


class CorrectingSource(CandidateSource):
    baseline = "as typed"

    def __init__(self, panel: Panel) -> None:
        super().__init__(panel)
        self._sounds_of: dict[str, set[str]] = {}
        if not self.known:
            raise LMError("correcting needs a list of words; add an n-gram model to supply it")

    def baseline_texts(self, lines: Sequence[str]) -> list[str]:
        return list(lines)

    def lattice(self, line: str) -> Lattice:
        units = typed_units(line)
        lattice = Lattice([unit.space for unit in units])
        for at, (_, text) in enumerate(units):
            lattice.add(at, at + 1, self._candidates(text))
        for start, end, word in self.chinese_words_in(units):
            lattice.add(start, end, self.unchanged(word))
        for start, end, text in chinese_runs(units, _LONGEST_CHANGED):
            if words := list(self._words_like(text)):
                lattice.add(start, end, self.group(("like", text), words.copy))
        return lattice

    def _candidates(self, text: str) -> range:
        if IS_HAN(text):
            return self.group(("like", text), lambda: self._characters_like(text))
        if re.sub("['’-]", "", text).isalpha():
            return self.group(("like", text), lambda: self._spellings(text))
        return self.unchanged(text)

    def _spellings(self, typed: str) -> Iterator[CandidateText]:
        """Each is read in the case that the models know, and shown in the case that was typed."""
        forms, plain = self.by_lower_case, typed.lower().replace("’", "'")
        if typed in self.known or plain in forms:
            yield CandidateText(typed, typed if typed in self.known else forms[plain])
        else:
            yield CandidateText(typed, typed, self._log10_unknown(typed))
        most = min(2, (len(plain) - 1) // 2)  # Most of a word must remain.
        found = process.extract(
            plain, self._listed, scorer=OSA.distance, score_cutoff=most, limit=None
        )
        scores = {word: _EDITS[int(edits) - 1] for word, edits, _ in found if edits}
        ranked = sorted(scores, key=lambda word: -scores[word] - self.known[forms[word]])
        for word in ranked[:_MOST_WORDS]:
            shown = cased_like(typed, word)
            log10 = scores[word] + _NAME * (not typed.islower() and not forms[word].isupper())
            yield CandidateText(shown, shown if shown in self.known else forms[word], log10)

    def _log10_unknown(self, word: str) -> float:
        """A word model scores it like its rarest word, which in a small model is far too likely."""
        readers = self._panel.readers.values()
        if not self._listed or all(reader.vocabulary.scores_unlisted for reader in readers):
            return 0.0
        spelling = self._spelling_model.score([" ".join(word.lower())]).sentence_log10.item()
        return min(0.0, _UNKNOWN_WORD + spelling - self._log10_rarest)

    @cached_property
    def _spelling_model(self) -> LanguageModel:
        """Of the letters of the known words. It tells a plausible new word from a slip."""
        return build([" ".join(word) for word in self._listed], 4, smoothing="witten-bell")

    @cached_property
    def _log10_rarest(self) -> float:
        return min(log10 for log10 in self.known.values() if log10 > LOG10_ZERO)

    @cached_property
    def _listed(self) -> list[str]:
        words = self.by_lower_case
        return [word for word in words if word.replace("'", "").isalpha() and not IS_HAN(word)]

    def _characters_like(self, typed: str) -> Iterator[CandidateText]:
        yield CandidateText(typed, typed)
        near = (self._by_sound.get(sound, ()) for sound in self._sounds(typed))
        for character in sorted(set().union(*near) - {typed}):
            yield CandidateText(character, character, self._log10(typed, character))

    def _words_like(self, typed: str) -> Iterator[CandidateText]:
        """The known words that differ in one character."""
        for at, character in enumerate(typed):
            for other in self._fillers.get((typed[:at], typed[at + 1 :]), ()):
                if other != character and self._sounds(other) & self._sounds(character):
                    word = typed[:at] + other + typed[at + 1 :]
                    yield CandidateText(word, word, self._log10(character, other))

    def _log10(self, typed: str, meant: str) -> float:
        sounds = self._dictionary.common_sounds
        return _SAME_SOUND if sounds(typed) & sounds(meant) else _NEAR_SOUND

    def _sounds(self, character: str) -> set[str]:
        """Its readings, with those that people confuse spelt alike."""
        if (sounds := self._sounds_of.get(character)) is None:
            common = self._dictionary.common_sounds(character)
            sounds = self._sounds_of[character] = {_CONFUSED.sub("", each) for each in common}
        return sounds

    @cached_property
    def _dictionary(self) -> PinyinDictionary:
        return PinyinDictionary(())

    @cached_property
    def _by_sound(self) -> dict[str, list[str]]:
        characters = defaultdict(list)
        for character in self.characters:
            for sound in self._sounds(character):
                characters[sound].append(character)
        return characters

    @cached_property
    def _fillers(self) -> dict[tuple[str, str], list[str]]:
        """The characters that make a known word between a start and an end."""
        fillers = defaultdict(list)
        for word in sorted(self.chinese_words):
            for at, character in enumerate(word):
                fillers[word[:at], word[at + 1 :]].append(character)
        return fillers
