"""How SRILM's tools spell words: `-tolower`, `-map-unk`, and the pause that is not a word."""

import re
from dataclasses import dataclass

from lm.compat.srilm.flags import Flags
from lm.io.line_reader import read_blocks
from lm.io.paths import display_name
from lm.text.batch import Batch
from lm.text.reading import Batches
from lm.text.word_lists import read_words

PAUSE = "-pau-"
FLAGS = {"vocab": str, "limit-vocab": None, "unk": None, "map-unk": str, "tolower": None}


@dataclass(frozen=True)
class Spelling:
    lower: bool
    unk: str

    @classmethod
    def from_flags(cls, flags: Flags) -> "Spelling":
        return cls("tolower" in flags, flags.get("map-unk", "<unk>"))

    def word(self, word: str) -> str:
        return "<unk>" if self._folded(word) == self._folded(self.unk) else self._folded(word)

    def vocabulary(self, path: str) -> list[str]:
        words = map(self.word, read_words(path, keep_symbols=True))
        return [word for word in words if word != PAUSE]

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
        return Batch.from_lines(data, unglue=False)
