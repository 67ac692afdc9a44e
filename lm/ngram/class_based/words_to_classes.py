"""Rewriting training text with class names in place of their members."""

import numpy as np

from lm.core.word_classes.classes import Classes
from lm.errors import LMError, warn
from lm.ngram.trie.entries import trie_of
from lm.ngram.trie.levels import walk
from lm.ngram.trie.rows import ABSENT
from lm.runtime.kernels import Bools, Int32s, kernel
from lm.text.spans import Spans
from lm.text.vocabulary import Tokens, Vocabulary
from lm.text.word_index import MISSING


def apart_from_words(classes: Classes, words: Vocabulary) -> Classes:
    """Resolve the class names that also occur as words in the text.

    A number, as Brown clusters are named, is a word there, so its class gets another name. A name
    that stands out, such as `$CITY`, means its class. Any other could be either.
    """
    clashes = sorted(set(classes.names).intersection(_plain_words(classes, words)))
    names = [name for name in clashes if not name.isdecimal()]
    if doubtful := [name for name in names if _is_spelt_like(name, words)]:
        raise LMError(
            f"{doubtful[0]} names a class, but may also be an ordinary word of the text; rename "
            f"the class, as in <{doubtful[0]}>, also in the text where the class is meant"
        )
    if names:
        warn(f"the text has the class name {names[0]} as a word, which is read as that class")
    renamed = {name: f"<class:{name}>" for name in clashes if name.isdecimal()}
    return Classes(tuple(m._replace(name=renamed.get(m.name, m.name)) for m in classes.members))


def _plain_words(classes: Classes, words: Vocabulary) -> list[str]:
    """The words that are not a one-word member of any class."""
    alone = {member.words[0] for member in classes.members if len(member.words) == 1}
    return [word for word in (*words, *classes.words) if word not in alone]


def _is_spelt_like(name: str, words: Vocabulary) -> bool:
    """Whether it is all letters, and is not in capitals among words that mostly are not."""
    if not (name.isalpha() and name.isupper()):
        return name.isalpha()
    others = [word for word in words if word.isalpha() and word != name]
    return 2 * sum(map(str.isupper, others)) > len(others)


class ClassEncoder:
    """From left to right, the longest member wins, and then the one that is likeliest in its class.

    A word in no class stays as it is. So does one that only occurs inside longer members, which
    keeps it possible on its own.
    """

    def __init__(self, classes: Classes, words: Vocabulary) -> None:
        members = sorted(classes.members, key=lambda member: member.probability or 0)
        self.vocabulary = Vocabulary([*classes.names, *_plain_words(classes, words)])
        self._plain_ids = self.vocabulary.find(words.spans)

        listings, names = [], []
        for n in range(1, max(len(member.words) for member in members) + 1):
            group = [member for member in members if len(member.words) == n]
            ids = words.find(Spans.of(word for m in group for word in m.words)).reshape(-1, n)
            possible = (ids != MISSING).all(axis=1)
            listings.append(ids[possible])
            names.append(self.vocabulary.find(Spans.of(m.name for m in group))[possible])
        self._levels, rows = trie_of(words.id_count, listings)
        self._class_of = [np.full(len(level), MISSING, np.int32) for level in self._levels]
        for class_of, at, class_ids in zip(self._class_of, rows, names, strict=True):
            class_of[at] = class_ids  # The last, and so the likeliest, wins.

    def encode(self, marked: Int32s) -> Int32s:
        tokens = Tokens.join([marked])
        ids, lengths = self._plain_ids[tokens.ids], np.ones(len(tokens.ids), np.int32)
        for n, (_, rows) in enumerate(walk(self._levels, tokens.ids, tokens.offsets[:-1])):
            ends = np.flatnonzero(rows != ABSENT)
            classes = self._class_of[n][rows[ends]]
            starts = ends[classes != MISSING] - n
            ids[starts], lengths[starts] = classes[classes != MISSING], n + 1
        return ids[_not_covered(lengths)]


@kernel
def _not_covered(lengths: Int32s) -> Bools:
    """Mark the tokens that start a member, given the length of the longest member at each.

    In `to new york`, the lengths are 1, 2, 1, and `york` is covered by `new york`.
    """
    starts = np.zeros(len(lengths), np.bool_)
    position = 0
    while position < len(lengths):
        starts[position] = True
        position += lengths[position]
    return starts
