"""What each column of the emissions spells, and where its words begin and end."""

import logging
import re
import unicodedata
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from lm.asr.hotwords.phrases import fold_piece
from lm.asr.piece_styles import PieceStyle, style_of
from lm.runtime.kernels import Bytes, Int32s
from lm.text.chinese import IDEOGRAPHIC, UNSPACED, UNSPACED_ALPHABETS

STARTS_WORD, ENDS_WORD = 1, 2
STARTS_UNSPACED, ENDS_UNSPACED = 4, 8
"""It starts or ends with a letter of a script whose words end with no mark."""
RUNS_ON = 16
"""Its letters are no words by themselves, so an unknown word may have several, as in Thai."""
JOINS_BACK, JOINS_ON = 32, 64
"""No word starts with it; no word ends with it."""
ENDS_IN_BYTE = 128
"""It ends with a part of a character, whose script is not known."""

_FOLLOWING_VOWEL = "[\u0e30\u0e32\u0e33\u0e45\u0eb0\u0eb2\u0eb3]"
_LEADING_SIGN = "[\u0e40-\u0e44\u0ec0-\u0ec4\u1039\u17d2]"

SEPARATORS = " ", "<space>", "<sp>", "[space]", "▁"
BAR = "|"
"""The separator, where the labels have no other."""
TAG = re.compile(r"<[^<>\s]+>|\[[^\[\]\s]+\]")

_SILENT = re.compile(
    r"(?i)[<\[](/?s|pad|[bse]os|sos/eos|cls|sep|mask|blank|blk|ctc(_blank)?|eps(ilon)?"
    r"|\|endoftext\|)[>\]]|madeupword\d+|"
)
_DISAMBIGUATION = re.compile(r"#\d+")
_BYTE = re.compile(r"<0x([0-9A-F]{2})>")
_CONTROL = re.compile("[\0-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069]")

log = logging.getLogger(__name__)


class Label(NamedTuple):
    text: bytes
    flags: int = 0

    @property
    def string(self) -> str:
        """A byte that is only a part of a character is a surrogate."""
        return self.text.decode(errors="surrogateescape")


class LabelBytes(NamedTuple):
    """The labels for a kernel. Label `i` spells `data[starts[i]:starts[i + 1]]`. One more follows
    them, which only ends a word.
    """

    data: Bytes
    starts: Int32s
    flags: Int32s
    blank: int


@dataclass(frozen=True)
class Labels:
    names: Sequence[str]
    """One for each column."""
    spelt: list[Label]
    blank: int
    style: PieceStyle | None = None
    """How the labels themselves mark where words begin or end, if they do."""

    @classmethod
    def of(cls, names: Sequence[str], blank: int) -> "Labels":
        silent = silent_columns(names) | {blank}
        others = [name for column, name in enumerate(names) if column not in silent]
        separators = {name for name in others if name.lower() in SEPARATORS}
        style = style_of(others, bool(separators) or BAR in others)
        if not (style or separators) and BAR in others:
            separators = {BAR}
        are_words = not (style or separators) and _are_words(others)

        def spelt(column: int, name: str) -> Label:
            if column in silent:
                return Label(b"")
            if name in separators:
                return Label(b"", STARTS_WORD)
            if TAG.fullmatch(name) and not _BYTE.fullmatch(name):
                is_letter = separators and not style and name[1:-1].lower() == "unk"
                return Label(_printable(name).encode(), 0 if is_letter else STARTS_WORD | ENDS_WORD)
            return _label(name, style, are_words)

        return cls(names, [spelt(*pair) for pair in enumerate(names)], blank, style)

    def __len__(self) -> int:
        return len(self.names)

    def respelt(self, change: Callable[[str], str]) -> "Labels":
        spelt = [
            Label(change(label.string).encode(errors="surrogateescape"), label.flags)
            for label in self.spelt
        ]
        return replace(self, spelt=spelt)

    @cached_property
    def spelling(self) -> LabelBytes:
        texts, flags = zip(*self.spelt, Label(b"", STARTS_WORD), strict=True)
        return LabelBytes(
            np.frombuffer(bytearray(b"".join(texts)), np.uint8),
            np.cumsum([0, *map(len, texts)], dtype=np.int32),
            np.array(flags, np.int32),
            self.blank,
        )

    def for_hotwords(self, fold: Callable[[str], str] = str) -> LabelBytes:
        """The labels as an automaton reads them, with a space wherever a word surely ends."""

        def spaced(label: Label) -> Label:
            is_cut = label.flags & STARTS_WORD or label.flags & STARTS_UNSPACED
            text = " " * bool(is_cut) + fold(label.string) + " " * bool(label.flags & ENDS_WORD)
            return Label(text.encode(errors="surrogateescape"))

        spelt = [*map(spaced, self.spelt), Label(b" ")]
        return replace(self, spelt=spelt).spelling

    @cached_property
    def can_spell_folded(self) -> Callable[[str], bool]:
        """Like `can_spell`, for the folded forms of hotwords."""
        if self.spell_bytes:
            return bool
        return frozenset(" " + "".join(map(fold_piece, self.alphabet))).issuperset

    def can_spell(self, text: str) -> bool:
        """Going by its characters."""
        return self.spell_bytes or self.alphabet.issuperset(text.replace(" ", ""))

    @cached_property
    def alphabet(self) -> frozenset[str]:
        """The characters that they can spell, leaving out those of tags such as `<unk>`."""
        texts = (label.text.decode(errors="ignore") for label in self.spelt)
        return frozenset("".join(text for text in texts if not TAG.fullmatch(text)))

    @cached_property
    def spell_bytes(self) -> bool:
        """Whether some are only a part of a character."""
        return any(label.string != label.text.decode(errors="ignore") for label in self.spelt)


def silent_columns(names: Sequence[str]) -> set[int]:
    """Those of markers such as `<s>`, and of the disambiguation symbols that end an FST's table."""
    end = len(names)
    while end and _DISAMBIGUATION.fullmatch(names[end - 1]):
        end -= 1
    return {i for i, name in enumerate(names) if i >= end or _SILENT.fullmatch(name)}


def _are_words(names: Sequence[str]) -> bool:
    """With nothing that parts words, letters run on. Longer labels are whole words, or phones."""
    plain = [name for name in names if not TAG.fullmatch(name) and not re.match(UNSPACED, name)]
    if any(len(name) > 1 for name in plain):
        log.info("lm: no label parts words, so each is taken for a word")
        return True
    return False


def _label(name: str, style: PieceStyle | None, is_word: bool) -> Label:
    rest, is_marked = style.split(name) if style else (name, False)
    if byte := _BYTE.fullmatch(name):
        data = bytes.fromhex(byte[1])
    else:
        data = style.as_bytes(rest) if style else rest.encode(errors="replace")
    if not (text := _printable(data.decode(errors="surrogateescape")).strip()):
        return Label(b"", STARTS_WORD)
    flags = _script_flags(text)
    if style and style.parts_words:
        flags |= is_marked * (STARTS_WORD if style.is_prefix else ENDS_WORD)
    elif style and not style.is_prefix:
        flags |= ENDS_WORD * (not is_marked and not re.match(IDEOGRAPHIC, text[-1]))
    elif style or is_word:  # Those put spaces between Chinese characters too.
        flags |= STARTS_WORD * (not is_marked and not re.match(IDEOGRAPHIC, text))
    return Label(text.encode(errors="surrogateescape"), flags)


def _printable(text: str) -> str:
    """A control character would act on a terminal, or break a line of the output."""
    return _CONTROL.sub("", text)


def _script_flags(text: str) -> int:
    first, last = text[0], text[-1]
    is_mark = unicodedata.category(first).startswith("M")
    conditions = {
        STARTS_UNSPACED: re.match(f"{UNSPACED}|[\udce3-\udce9]", first),  # Or its first byte.
        ENDS_UNSPACED: re.match(UNSPACED, last),
        RUNS_ON: re.search(UNSPACED_ALPHABETS, text),
        JOINS_BACK: is_mark or re.match(f"{_FOLLOWING_VOWEL}|[\udc80-\udcbf]", first),
        JOINS_ON: re.match(_LEADING_SIGN, last),
        ENDS_IN_BYTE: re.match("[\udc80-\udcff]", last),
    }
    return sum(flag for flag, holds in conditions.items() if holds)
