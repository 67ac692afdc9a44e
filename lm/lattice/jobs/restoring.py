"""Restoring case, accents and punctuation: the known forms of words, and marks after them."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Collection, Iterator

from lm.errors import LMError, check_choice
from lm.lattice.candidates import CandidateText, Lattice
from lm.lattice.jobs.source import CandidateSource, TypedUnit, cased_like, typed_units
from lm.lattice.panel import Panel
from lm.lattice.readers import IS_HAN

RESTORED = "case", "accents", "punctuation"

_SENTENCE_ENDS = ".?!。？！"
_MARKS = _SENTENCE_ENDS + ",;:，、；："
_STROKED = str.maketrans("øØłŁđĐı", "oOlLdDi")
_ACCENT = re.compile("[\u0300-\u036f]")


class RestoringSource(CandidateSource):
    """Each unit of a line has two positions: one for itself, and one for a mark after it."""

    def __init__(self, panel: Panel, what: Collection[str]) -> None:
        super().__init__(panel)
        for each in what or [""]:
            check_choice("thing to restore", each, RESTORED)
        self._what = what
        self._forms: dict[str, list[str]] = defaultdict(list)
        for word in self.known:
            self._forms[self._folded(word.lower(), what)].append(word)
        self._marks = [mark for mark in _MARKS if mark in self.known and "punctuation" in what]
        for each in what:
            has_forms = any(self._folded(word, [each]) != word for word in self.known)
            is_mixed = each != "case" or any(word != word.upper() for word in self.known)
            if not (has_forms and is_mixed) and not (each == "punctuation" and self._marks):
                raise LMError(
                    f"the model's words have no {each} to restore; train it on text that has"
                )

    @staticmethod
    def _folded(word: str, what: Collection[str]) -> str:
        if "accents" in what:
            plain = _ACCENT.sub("", unicodedata.normalize("NFD", word.translate(_STROKED)))
            word = unicodedata.normalize("NFC", plain)
        word = word.lower() if "case" in what else word
        return word.rstrip(_MARKS) or word if "punctuation" in what else word

    def lattice(self, line: str) -> Lattice:
        units = self._units(line.lower() if "case" in self._what and line.isupper() else line)
        lattice = Lattice([space for unit in units for space in (unit.space, "")])
        for at, (_, text) in enumerate(units):
            following = units[at + 1] if at + 1 < len(units) else None
            is_gap = text[-1].isalnum() and (
                following is None or IS_HAN(following.text) or following.space
            )
            is_free = bool(is_gap) and not (following and following.text in _MARKS)
            lattice.add(2 * at, 2 * at + 1, self._candidates(text, is_free, is_first=not at))
            lattice.add(2 * at + 1, 2 * at + 2, self._gap(text, is_free, following is None))
        for start, end, word in self.chinese_words_in(units):
            lattice.add(2 * start, 2 * end - 1, self.unchanged(word))
        return lattice

    def _units(self, line: str) -> list[TypedUnit]:
        """A model of raw text knows words with their marks, such as `so,`. Those stay whole."""
        units = []
        for space, word in re.findall(r"(\s*)(\S+)", line):
            is_whole = not IS_HAN(word) and self._forms_of(word, takes_mark=False)
            units += [TypedUnit(space, word)] if is_whole else typed_units(space + word)
        return units

    def _candidates(self, text: str, takes_mark: bool, is_first: bool) -> range:
        if forms := self._forms_of(text, takes_mark):
            return self.group((text, takes_mark), forms.copy)
        capitalises = is_first and "case" in self._what and text.islower()
        return self.unchanged(text.capitalize() if capitalises else text)

    def _forms_of(self, text: str, takes_mark: bool) -> list[CandidateText]:
        """Unless case is being restored, each is shown in the case that was typed."""
        known = self._forms.get(self._folded(text.lower(), self._what), [])
        typed, forms = self._folded(text, self._what), []
        for form in known:
            if self._folded(form, self._what) == typed and self._keeps(text, form, takes_mark):
                forms.append(CandidateText(form, form))
        if forms or "case" in self._what or cased_like(text, text.lower()) != text:
            return forms
        kept = (form for form in known if self._keeps(text.lower(), form, takes_mark))
        return [CandidateText(cased_like(text, form.lower()), form) for form in kept]

    def _keeps(self, text: str, form: str, takes_mark: bool) -> bool:
        """Accents and marks that were typed stay, and so does a word's mixed case."""
        bare, bare_form = (self._folded(word, ["punctuation"]) for word in (text, form))
        if text[len(bare) :] != form[len(bare_form) :] and not takes_mark:
            return False
        if self._folded(bare, ["accents"]) != bare and bare.lower() != bare_form.lower():
            return False
        is_mixed = bare not in (bare.lower(), bare.upper())
        return not is_mixed or [*map(str.isupper, bare)] == [*map(str.isupper, bare_form)]

    def _gap(self, before: str, is_free: bool, is_last: bool) -> range:
        """A sentence may end inside a line, where a model of single sentences must start again."""
        ends = before[-1] in _SENTENCE_ENDS

        def marks() -> Iterator[CandidateText]:
            for mark in ["", *self._marks] if is_free else [""]:
                yield CandidateText(mark, mark)
                if not is_last and (mark in _SENTENCE_ENDS if mark else ends):
                    yield CandidateText(mark, f"{mark} </s>")

        return self.group((is_free, is_last, ends), marks)
