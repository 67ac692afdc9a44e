"""How each kind of tokenizer marks where its words begin or end."""

import re
from collections.abc import Sequence
from functools import cache
from typing import NamedTuple


class PieceStyle(NamedTuple):
    mark: str
    is_prefix: bool
    parts_words: bool
    """Whether the mark stands at a word's edge. If not, it stands where a word goes on."""
    spells_bytes: bool = False
    sign: str = ".+"
    """What the rest of some label must be, for the labels to be in this style."""

    def is_shown_by(self, name: str) -> bool:
        rest, is_marked = self.split(name)
        return is_marked and bool(re.fullmatch(self.sign, rest))

    def split(self, name: str) -> tuple[str, bool]:
        """The label without its mark, and whether it had one."""
        rest = name.removeprefix(self.mark) if self.is_prefix else name.removesuffix(self.mark)
        is_marked = rest != name and (self.parts_words or bool(rest))
        return rest if is_marked else name, is_marked

    def as_bytes(self, text: str) -> bytes:
        values = _byte_values()
        if self.spells_bytes and values.keys() >= set(text):
            return bytes(map(values.__getitem__, text))
        return text.encode(errors="replace")


SENTENCEPIECE = PieceStyle("▁", True, True)
WORDPIECE = PieceStyle("##", True, False, sign="[^#].*")
WAV2LETTER = PieceStyle("_", True, True, sign=r"[^\W_][^_]*")

STYLES = (
    SENTENCEPIECE,  # ▁un lock ed
    PieceStyle("Ġ", True, True, spells_bytes=True),  # GPT-2 and Whisper: Ġun lock ed
    PieceStyle("</w>", False, True),  # The first byte-pair encoding: un lock ed</w>
    PieceStyle("@@", False, False),  # subword-nmt and FunASR: un@@ lock@@ ed
    WORDPIECE,  # BERT, and NeMo's vocab.txt: un ##lock ##ed
    PieceStyle("▁", False, True),  # sentencepiece with the space as a suffix: un lock ed▁
    WAV2LETTER,  # _un lock ed
)


def style_of(names: Sequence[str], has_separator: bool) -> PieceStyle | None:
    """The style that most labels show. Beside a label for the space, `_` is only a character."""
    shown = {
        style: sum(style.is_shown_by(name) for name in names if style.mark in name)
        for style in STYLES
        if not (style is WAV2LETTER and has_separator)
    }
    commonest = max(shown, key=shown.__getitem__)
    return commonest if shown[commonest] else None


@cache
def _byte_values() -> dict[str, int]:
    """In byte-level BPE, a printable byte is its own character. The others follow from U+0100."""
    printable = [value for value in range(256) if value > 32 and chr(value).isprintable()]
    others = sorted(set(range(256)) - set(printable))
    return {chr(v): v for v in printable} | {chr(256 + i): v for i, v in enumerate(others)}
