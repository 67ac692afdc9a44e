"""Which of several vocabularies allow an n-gram, for `filter`. Each answer has a bit for each."""

from collections import defaultdict
from collections.abc import Sequence
from itertools import combinations, dropwhile, takewhile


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
        # By the words, and by whether a phrase must start, and must end, just where they do.
        self._sets = defaultdict[tuple[tuple[bytes, ...], bool, bool], int](int)
        for number, line in enumerate(lines):
            for phrase in (tuple(text.split()) for text in line.split(b"\t")):
                for start, end in combinations(range(len(phrase) + 1), 2):
                    for starts in {False, start == 0}:
                        for ends in {False, end == len(phrase)}:
                            self._sets[phrase[start:end], starts, ends] |= 1 << number

    def allowing(self, words: Sequence[bytes]) -> int:
        inner = tuple(takewhile(lambda word: word != b"</s>", dropwhile(is_tag, words)))
        reaching = [self._all]  # The sets whose phrases can make the first 0, 1, 2... words.
        for end in range(1, len(inner) + 1):
            reaching.append(0)
            for start in range(end):
                key = inner[start:end], start > 0, end < len(inner)
                reaching[end] |= reaching[start] & self._sets.get(key, 0)
        return reaching[-1]
