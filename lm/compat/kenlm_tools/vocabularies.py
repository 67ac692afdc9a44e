"""Which of several vocabularies allow an n-gram, for `filter`. Each answer has a bit for each."""

from collections import defaultdict
from collections.abc import Sequence
from itertools import dropwhile, takewhile


def is_tag(word: bytes) -> bool:
    return word.startswith(b"<") and word.endswith(b">")


class WordSets:
    """An n-gram needs all its words in one set. Tags, such as `<s>`, are in every one."""

    def __init__(self, lines: Sequence[bytes]) -> None:
        self._all, self._sets = (1 << len(lines)) - 1, defaultdict[bytes, int](int)
        for number, line in enumerate(lines):
            for word in line.split():
                self._sets[word] |= 1 << number

    def allowing(self, words: Sequence[bytes]) -> int:
        sets = self._all
        for word in words:
            if not is_tag(word):
                sets &= self._sets.get(word, 0)
        return sets


class PhraseSets:
    """An n-gram must lie within a run of one set's phrases, which have tabs between them."""

    def __init__(self, lines: Sequence[bytes]) -> None:
        self._all = (1 << len(lines)) - 1
        self._phrases = [[tuple(text.split()) for text in line.split(b"\t")] for line in lines]
        # By the words, and by whether a phrase must start, and must end, just where they do.
        self._sets, self._longest = defaultdict[tuple[tuple[bytes, ...], bool, bool], int](int), 0

    def _add_longer_runs(self) -> None:
        """Only runs as long as the n-grams are listed, since a long phrase has very many."""
        self._longest += 1
        for number, phrases in enumerate(self._phrases):
            for phrase in phrases:
                for start, end in enumerate(range(self._longest, len(phrase) + 1)):
                    for starts in {False, start == 0}:
                        for ends in {False, end == len(phrase)}:
                            self._sets[phrase[start:end], starts, ends] |= 1 << number

    def allowing(self, words: Sequence[bytes]) -> int:
        inner = tuple(takewhile(lambda word: word != b"</s>", dropwhile(is_tag, words)))
        while self._longest < len(inner):
            self._add_longer_runs()
        reaching = [self._all]  # The sets whose phrases can make the first 0, 1, 2... words.
        for end in range(1, len(inner) + 1):
            reaching.append(0)
            for start in range(end):
                key = inner[start:end], start > 0, end < len(inner)
                reaching[end] |= reaching[start] & self._sets.get(key, 0)
        return reaching[-1]
