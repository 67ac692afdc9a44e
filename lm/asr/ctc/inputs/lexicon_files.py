"""The words that a user allows, with their spellings where the file gives those."""

from collections.abc import Sequence
from typing import NamedTuple

from lm.asr.ctc.labels import ENDS_WORD, STARTS_WORD, Label, Labels
from lm.errors import LMError
from lm.text.word_lists import Words, read_lexicon

_NEARLY_ALL = 0.9


class AllowedWords(NamedTuple):
    words: list[str]
    spellings: list[tuple[str, list[str]]]
    """Each line that has more than a word and a number, as in flashlight's `10  t e n |`."""

    @classmethod
    def of(cls, words: Words) -> "AllowedWords":
        rows = read_lexicon(words)
        spelt = [(word, rest) for word, *rest in rows if rest[1:] or not "".join(rest).isdigit()]
        return cls([row[0] for row in rows], [(word, rest) for word, rest in spelt if rest])

    def by_sound(self, labels: Labels) -> dict[str, str]:
        """The word for each text that the labels may spell. Spellings in other units than the
        labels, such as the phones of a Kaldi lexicon, are not used.
        """
        by_name = dict(zip(labels.names, labels.spelt, strict=True))
        spelt = [(word, names) for word, names in self.spellings if by_name.keys() >= set(names)]
        spelt *= len(spelt) >= _NEARLY_ALL * len(self.spellings)
        has_spelling = {word for word, _ in spelt}
        found = {word: word for word in self.words if word not in has_spelling}
        for word, names in spelt:
            said = _text([by_name[name] for name in names])
            if len(said.split()) != 1:
                raise LMError(
                    f"the lexicon spells '{word}' as '{said}', which the labels take for several "
                    "words; a spelling must be the letters or pieces of one"
                )
            said = word if said.casefold() == word.casefold() else said
            if found.setdefault(said, word) != word:
                raise LMError(
                    f"the lexicon spells both '{found[said]}' and '{word}' as '{said}', and the "
                    "search cannot choose between them; keep one"
                )
        return found


def _text(labels: Sequence[Label]) -> str:
    parts = (
        b" " * bool(flags & STARTS_WORD) + text + b" " * bool(flags & ENDS_WORD)
        for text, flags in labels
    )
    return b"".join(parts).decode(errors="replace").strip()
