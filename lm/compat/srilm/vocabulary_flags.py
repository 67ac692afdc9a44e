"""How SRILM's tools spell words and mark sentences: `-tolower`, `-map-unk`, `-no-sos`, `-no-eos`,
and the pause that is not a word.
"""

import re
from dataclasses import dataclass

from lm.compat.srilm.flags import Flags, Kinds, word
from lm.errors import warn
from lm.io.files import write_text
from lm.io.kept_bytes import unescaped
from lm.io.line_reader import read_blocks
from lm.io.paths import display_name
from lm.text.batch import Batch
from lm.text.reading import Batches
from lm.text.vocabulary import Vocabulary
from lm.text.word_lists import read_words

PAUSE = "-pau-"
NO_START, NO_END = "\x01start", "\x01end"
"""Our sentences always have `<s>` and `</s>`. For `-no-sos` and `-no-eos`, these placeholder words
go between the marker and the text, and their n-grams are then left out.
"""

FLAGS: Kinds = {
    **{"vocab": str, "write-vocab": str, "map-unk": word},
    **dict.fromkeys(["limit-vocab", "unk", "tolower", "no-sos", "no-eos"]),
}

_UNMARKED = {
    NO_START: (rb"(?m)^[^\S\n]*+(?!<s>\s)(?=\S)", NO_START.encode() + b" "),
    NO_END: (rb"(?<=\S)(?<!\s</s>)(?<!^</s>)[^\S\n]*\n", b" " + NO_END.encode() + b"\n"),
}


@dataclass(frozen=True)
class SpellingFlags:
    lower: bool
    unk: str
    cuts: tuple[str, ...] = ()
    """`NO_START` or `NO_END`, which is added to each line that lacks that marker."""

    @classmethod
    def from_flags(cls, flags: Flags) -> "SpellingFlags":
        if "limit-vocab" in flags and "vocab" not in flags:
            warn("-limit-vocab does nothing without -vocab")
        cuts = [cut for cut, flag in [(NO_START, "no-sos"), (NO_END, "no-eos")] if flag in flags]
        return cls("tolower" in flags, flags.get("map-unk", "<unk>"), tuple(cuts))

    @property
    def changes_words(self) -> bool:
        return self.lower or self.unk != "<unk>"

    def word(self, word: str) -> str:
        return "<unk>" if self._folded(word) == self._folded(self.unk) else self._folded(word)

    def vocabulary(self, path: str) -> list[str]:
        return [word for word in map(self.word, listed_words(path)) if word != PAUSE]

    def write_vocabulary(self, path: str, vocabulary: Vocabulary) -> None:
        words = {PAUSE, *vocabulary.spelt_with(self.unk)}
        lines = sorted(words, key=lambda word: unescaped(word.encode()))
        write_text(path, "".join(f"{line}\n" for line in lines))

    def text(self, path: str, *, live: bool = False) -> Batches:
        blocks = read_blocks(path, live=live)
        return Batches(display_name(path), (self._batch(block.data) for block in blocks))

    def _folded(self, word: str) -> str:
        return word.encode().lower().decode() if self.lower else word  # ASCII letters only.

    def _batch(self, data: bytes) -> Batch:
        data = data.lower() if self.lower else data
        for old, new in (PAUSE, ""), (self._folded(self.unk), "<unk>"):
            if old != new and old.encode() in data:
                data = re.sub(rb"(?<!\S)%s(?!\S)" % re.escape(old.encode()), new.encode(), data)
        for cut in self.cuts:
            data = re.sub(*_UNMARKED[cut], data)
        return Batch.from_lines(data, unglue=False)


def listed_words(path: str) -> list[str]:
    return read_words(path, keep_symbols=True, lexicon=True)
