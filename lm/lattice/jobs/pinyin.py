"""Pinyin input: the characters and words that are read as the typed syllables."""

from collections import defaultdict
from collections.abc import Iterator
from functools import lru_cache
from itertools import islice, product

from lm.errors import LMError
from lm.lattice.candidates import CandidateText, Lattice
from lm.lattice.jobs.readings import PinyinDictionary, Syllable
from lm.lattice.jobs.source import CandidateSource
from lm.lattice.jobs.typed_pinyin import PinyinParser, TypedSyllable
from lm.lattice.panel import Panel

_WRONG_TONE = -2.0  # In log10. Tones change in speech, and people mistype them.
_MOST_READINGS = 16  # Of one word.
_CACHED_STARTS = 200_000

Typed = tuple[TypedSyllable, ...]


class _Node:
    """In a trie of words by their syllables."""

    def __init__(self) -> None:
        self.children: dict[str, _Node] = defaultdict(_Node)
        self.words: list[str] = []


class PinyinSource(CandidateSource):
    def __init__(self, panel: Panel) -> None:
        super().__init__(panel)
        if not self.characters:
            raise LMError("the model knows no Chinese characters, so it cannot convert pinyin")
        self._dictionary = dictionary = PinyinDictionary(self.characters)
        self._parse, self._root = PinyinParser(dictionary.syllables()), _Node()
        for letters, characters in dictionary.characters.items():
            self._root.children[letters].words += characters
        sounds = {each: sorted(dictionary.common_sounds(each)) for each in self.characters}
        for word in sorted(self.chinese_words):
            for reading in islice(product(*map(sounds.__getitem__, word)), _MOST_READINGS):
                node = self._root
                for letters in reading:
                    node = node.children[letters]
                node.words.append(word)
        self._starting = lru_cache(_CACHED_STARTS)(self._words_starting)

    def lattice(self, line: str) -> Lattice:
        units, spans = self._parse(line)
        lattice = Lattice([unit.space for unit in units])
        for at, (_, text) in enumerate(units):
            if text:
                lattice.add(at, at + 1, self.unchanged(text))
        if any(text for _, text in units):
            for start, end, word in self.chinese_words_in(units):
                lattice.add(start, end, self.unchanged(word))

        begun: dict[int, list[tuple[int, Typed]]] = defaultdict(list)  # Words, by where they are.
        for start, end, typed in spans:
            for first, before in [(start, ()), *begun[start]]:
                nodes, ids = self._starting((*before, typed))
                lattice.add(first, end, ids)
                if nodes:
                    begun[end].append((first, (*before, typed)))
        return lattice

    def _words_starting(self, typed: Typed) -> tuple[list[_Node], range]:
        """The nodes from which longer words go on, and the candidates for just these syllables."""
        parents, last = self._starting(typed[:-1])[0] if typed[1:] else [self._root], typed[-1]
        if last.is_initial:
            pairs = (pair for parent in parents for pair in parent.children.items())
            nodes = [node for letters, node in pairs if letters.startswith(last.letters)]
        else:
            nodes = [p.children[last.letters] for p in parents if last.letters in p.children]
        words = dict.fromkeys(word for node in nodes for word in node.words)
        if not words and len(typed) > 1:
            ids = range(0)
        else:
            ids = self.group(typed, lambda: self._candidates(list(words), typed))
        return [node for node in nodes if node.children], ids

    def _candidates(self, words: list[str], typed: Typed) -> Iterator[CandidateText]:
        for word in words:
            readings = self._dictionary.of_word(word)
            yield CandidateText(word, word, sum(map(_log10, readings, typed)))
        if not words:  # The models know no character for it, so it stays in letters.
            yield CandidateText(typed[0].letters, typed[0].letters, _WRONG_TONE)


def _log10(readings: dict[Syllable, float], typed: TypedSyllable) -> float:
    """Of typing this for a character with these readings."""
    matches = str.startswith if typed.is_initial else str.__eq__
    return max(
        log10 + _WRONG_TONE * (typed.tone not in (0, reading.tone))
        for reading, log10 in readings.items()
        if matches(reading.letters, typed.letters)
    )
