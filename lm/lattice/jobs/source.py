"""What the jobs share: the units of a line, and the words that the models know."""

import re
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

from lm.lattice.candidates import CandidateText, Lattice
from lm.lattice.panel import Panel
from lm.lattice.readers import IS_HAN
from lm.text.chinese import HAN

LONGEST_WORD = 8  # In Chinese characters.

_LETTER = f"(?:[^\\W{HAN}]|[\u0300-\u036f])"
UNIT = re.compile(f"{_LETTER}+(?:(?:['’-]|(?<=\\d)[.,:](?=\\d)){_LETTER}+)*|\\S")
"""A word, a Chinese character or a mark."""
ADDRESS = r"(?<![!-~])[!-~]*(?:[/@_<>=\\]|[a-z]{2}\.[a-z]{2})[!-~]*"
"""Such as a URL or a file name. It is one unit, so that no job changes a part of it."""
_TYPED_UNIT = re.compile(f"{ADDRESS}|{UNIT.pattern}")


class TypedUnit(NamedTuple):
    space: str
    """The white space before it."""
    text: str


def typed_units(line: str) -> list[TypedUnit]:
    units, end = [], 0
    for match in _TYPED_UNIT.finditer(line):
        units.append(TypedUnit(line[end : match.start()], match[0]))
        end = match.end()
    return units


class CandidateSource:
    """A job. It makes a lattice for each line, and each group of candidates only once."""

    baseline = "without context"
    """What the result is compared with."""

    def __init__(self, panel: Panel) -> None:
        self._panel = panel
        self._groups: dict[Hashable, range] = {}

    def lattice(self, line: str) -> Lattice:
        raise NotImplementedError

    def baseline_texts(self, lines: Sequence[str]) -> list[str]:
        return self._panel.best_texts(list(map(self.lattice, lines)), context=False)

    @cached_property
    def known(self) -> dict[str, float]:
        """Each word that a model lists, with its highest log10 probability without a context."""
        words: dict[str, float] = {}
        for reader in self._panel.readers.values():
            for word, log10 in reader.unigrams.items():
                words[word] = max(log10, words.get(word, log10))
        return words

    @cached_property
    def by_lower_case(self) -> dict[str, str]:
        """The commonest form of each known word."""
        return {word.lower(): word for word in sorted(self.known, key=self.known.__getitem__)}

    @cached_property
    def chinese_words(self) -> set[str]:
        return {word for word in self.known if 1 < len(word) <= LONGEST_WORD and IS_HAN(word)}

    @cached_property
    def characters(self) -> set[str]:
        """The Chinese characters of the models. A model with no list gets those of GB 2312."""
        alphabets = [reader.vocabulary.alphabet for reader in self._panel.readers.values()]
        letters = set("".join([*self.known, *alphabets]))
        if not self.known:
            letters = set(bytes(_level_one()).decode("gb2312", "ignore"))
        return set(filter(IS_HAN, letters))

    def group(self, key: Hashable, make: Callable[[], Iterable[CandidateText]]) -> range:
        if (ids := self._groups.get(key)) is None:
            ids = self._groups[key] = self._panel.table.add(make())
        return ids

    def unchanged(self, text: str) -> range:
        """The text as its only candidate."""
        return self.group(text, lambda: [CandidateText(text, self._as_known(text))])

    def _as_known(self, text: str) -> str:
        """The models read a word in a case that they know, and skip a mark that they do not."""
        if text in self.known or not self.known or IS_HAN(text):
            return text
        is_mark = len(text) == 1 and not text.isalnum()
        return "" if is_mark else self.by_lower_case.get(text.lower(), text)

    def chinese_words_in(self, units: Sequence[TypedUnit]) -> Iterator[tuple[int, int, str]]:
        """Each known word of several characters, with its first unit and the unit after it."""
        return (run for run in chinese_runs(units, LONGEST_WORD) if run[2] in self.chinese_words)


def cased_like(typed: str, word: str) -> str:
    if typed.istitle():
        return word.capitalize()
    return word.upper() if typed.isupper() else word


def chinese_runs(units: Sequence[TypedUnit], longest: int) -> Iterator[tuple[int, int, str]]:
    """Each run of two or more Chinese characters with no space in it, as `(start, end, text)`."""
    for start, (_, text) in enumerate(units):
        if IS_HAN(text):
            for end, unit in enumerate(units[start + 1 : start + longest], start + 2):
                if unit.space or not IS_HAN(unit.text):
                    break
                text += unit.text
                yield start, end, text


def _level_one() -> Iterator[int]:
    """The codes of the 3,755 commonest characters of GB 2312."""
    for code in range(3755):
        yield from (0xB0 + code // 94, 0xA1 + code % 94)
