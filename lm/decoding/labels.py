"""What each column of the emissions spells, and where its words begin and end."""

import json
import logging
import os
import re
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from numbers import Integral
from typing import Any, NamedTuple

import numpy as np

from lm.errors import LMError
from lm.io.line_reader import read_lines
from lm.io.paths import FilePath, display_name
from lm.runtime.kernels import Bytes, Int32s
from lm.text.chinese import HAN, PUNCTUATION

LabelList = FilePath | Iterable[str] | Mapping[str, int]
"""A file, the labels in order, or each label's column."""

STARTS_WORD, ENDS_WORD, STARTS_UNSPACED, ENDS_UNSPACED = 1, 2, 4, 8
UNSPACED = f"[{HAN}{PUNCTUATION}\u3041-\u30ff]"
"""Chinese and Japanese, whose words end with no mark."""
SEPARATORS = " ", "|", "<space>", "<sp>", "[space]", "▁"

_BLANKS = (
    *("", "<blank>", "<blk>", "<ctc_blank>", "[blank]", "<b>", "<pad>", "[pad]"),
    *("<epsilon>", "<eps>"),
)
_DOUBTFUL_BLANKS = "_", "-", "ε"
_SILENT = re.compile(r"(?i)[<\[](/?s|pad|[bse]os|sos/eos|cls|sep|mask|blank|blk|eps(ilon)?)[>\]]")
_TAG = re.compile(r"<[^<>\s]+>|\[[^\[\]\s]+\]")
_BYTE = re.compile(r"<0x([0-9A-F]{2})>")

log = logging.getLogger(__name__)


class Label(NamedTuple):
    text: bytes
    flags: int = 0


class Spelling(NamedTuple):
    """The labels for a kernel. Label `i` spells `data[starts[i]:starts[i + 1]]`. One more follows
    them, which only ends a word.
    """

    data: Bytes
    starts: Int32s
    characters: Int32s
    flags: Int32s
    blank: int


@dataclass(frozen=True)
class Labels:
    names: list[str]
    """As they were given, with one for the blank if that had none."""
    spelt: list[Label]
    blank: int
    are_pieces: bool = False
    """Whether the labels themselves mark where words begin or end."""

    @classmethod
    def of(cls, labels: LabelList, blank: int | None = None) -> "Labels":
        names = _names(labels)
        if blank is None:
            blank = _find_blank(names)
        if not isinstance(blank, Integral) or not -len(names) <= blank <= len(names):
            raise LMError(
                f"blank must be a label's index, or {len(names)} for a column after them; "
                f"got {blank!r}"
            )
        blank = int(blank) + len(names) * bool(blank < 0)
        names += [""] * (blank == len(names))
        others = names[:blank] + names[blank + 1 :]
        marker, separator = _marker(others), next((s for s in SEPARATORS if s in others), None)
        if not (marker or separator):
            marker = _without_marks(others)
        spelt = [_label(name, marker, separator) for name in names]
        spelt[blank] = Label(b"")
        return cls(names, spelt, blank, marker in ("▁", "##", "@@"))

    def __len__(self) -> int:
        return len(self.names)

    @cached_property
    def spelling(self) -> Spelling:
        texts, flags = zip(*self.spelt, Label(b"", STARTS_WORD), strict=True)
        return Spelling(
            np.frombuffer(bytearray(b"".join(texts)), np.uint8),
            np.cumsum([0, *map(len, texts)], dtype=np.int32),
            np.array([len(text.decode(errors="replace")) for text in texts], np.int32),
            np.array(flags, np.int32),
            self.blank,
        )

    def can_spell(self, text: str) -> bool:
        """Going by its characters."""
        return self._spell_bytes or self._alphabet.issuperset(text.replace(" ", ""))

    @cached_property
    def _alphabet(self) -> frozenset[str]:
        """The characters that they can spell, leaving out those of tags such as `<unk>`."""
        texts = (label.text.decode(errors="ignore") for label in self.spelt)
        return frozenset("".join(text for text in texts if not _TAG.fullmatch(text)))

    @cached_property
    def _spell_bytes(self) -> bool:
        return any(map(_BYTE.fullmatch, self.names))

    def in_case(self, case: str) -> "Labels":
        """`case` is `lower` or `upper`."""
        texts = (label.text.decode(errors="surrogateescape") for label in self.spelt)
        changed = (text if _TAG.fullmatch(text) else getattr(text, case)() for text in texts)
        pairs = zip(changed, self.spelt, strict=True)
        spelt = [Label(text.encode(errors="surrogateescape"), own.flags) for text, own in pairs]
        return replace(self, spelt=spelt)


def _names(labels: LabelList) -> list[str]:
    if isinstance(labels, str | os.PathLike):
        try:
            return _names(_read(labels))
        except LMError as error:
            name = display_name(labels)
            raise LMError(error if str(error).startswith(name) else f"{name}: {error}") from None
    if isinstance(labels, Mapping):
        columns = list(labels.values())
        if {*map(type, columns)} - {int} or sorted(columns) != list(range(len(columns))):
            raise LMError("the labels' numbers must run from 0, with no gap and no repeat")
        return _names(sorted(labels, key=labels.__getitem__))
    names = list(labels) if isinstance(labels, Iterable) else []
    if not names or not all(isinstance(name, str) for name in names):
        raise LMError("the labels must be strings, one for each column of the emissions")
    if (commonest := Counter(names).most_common(1)[0])[1] > 1:
        raise LMError(f"the label {commonest[0]!r} is listed {commonest[1]} times; list each once")
    if spaced := next((name for name in names if name != " " and re.search("[\0- ]", name)), None):
        raise LMError(f"the label {spaced!r} has white space in it; give one label a line")
    return names


def _read(path: FilePath) -> Any:
    """A label a line, perhaps with its number or sentencepiece's score; or JSON."""
    lines = [line for _, line in read_lines(path)]
    try:
        content = json.loads("\n".join(lines))
    except (ValueError, RecursionError):
        content = None
    if isinstance(content, dict) and isinstance(content.get("labels"), list):  # pyctcdecode's.
        return content["labels"]
    if isinstance(content, dict) and any(isinstance(own, dict) for own in content.values()):
        raise LMError("this holds more than one list of labels; give a file with just one")
    if isinstance(content, dict | list):
        return content
    while len(lines) > 1 and not lines[-1]:
        lines.pop()
    rows = [re.fullmatch(r"(\S+| ?)[ \t]+(-?[\d.]+(?:e-?\d+)?)\s*", line) for line in lines]
    if len(pairs := [(row[1] or " ", row[2]) for row in rows if row]) < len(lines):
        return [line.strip(" \t") or line[:1] for line in lines]
    if all(number.isdecimal() for _, number in pairs) and len(dict(pairs)) == len(pairs):
        return {name: int(number) for name, number in pairs}
    return [name for name, _ in pairs]


def _find_blank(names: Sequence[str]) -> int:
    lowered = [name.lower() for name in names]
    if (found := next((name for name in _BLANKS if name in lowered), None)) is not None:
        return lowered.index(found)
    if found := next((name for name in _DOUBTFUL_BLANKS if name in (names[0], names[-1])), None):
        log.info(f"lm: the label '{found}' is taken for the blank")
        return names.index(found)
    log.info("lm: no label is named as a blank, so that is taken to be one more, last column")
    return len(names)


def _marker(names: Sequence[str]) -> str:
    """That of sentencepiece, of WordPiece or of subword-nmt, if the labels have one."""
    marked = {"▁": "▁.+", "##": "##.+", "@@": ".+@@"}
    found = (mark for mark, form in marked.items() if any(re.fullmatch(form, n) for n in names))
    return next(found, "")


def _without_marks(names: Sequence[str]) -> str:
    """With nothing that parts words, letters run on. Longer labels are whole words, or phones."""
    plain = [name for name in names if not _TAG.fullmatch(name) and not re.match(UNSPACED, name)]
    if any(len(name) > 1 for name in plain):
        log.info("lm: no label parts words, so each is taken for a word")
        return "word"
    if 2 * len(plain) > len(names):
        log.info("lm: no label parts words, as a space or | would, so a text is one word")
    return ""


def _label(name: str, marker: str, separator: str | None) -> Label:
    if _SILENT.fullmatch(name) or not name:
        return Label(b"")
    if name in (" ", "▁" if marker == "▁" else None if marker else separator):
        return Label(b"", STARTS_WORD)
    if byte := _BYTE.fullmatch(name):
        value = bytes.fromhex(byte[1])
        return Label(b"", STARTS_WORD) if value <= b" " else Label(value)
    if _TAG.fullmatch(name):  # Among letters, <unk> is one more letter.
        is_letter = not marker and separator and name[1:-1].lower() == "unk"
        return Label(name.encode(), 0 if is_letter else STARTS_WORD | ENDS_WORD)
    text = name.removesuffix(marker) if marker == "@@" else name
    text = name.removeprefix(marker) if marker in ("▁", "##") else text
    flags = STARTS_UNSPACED * bool(re.match(UNSPACED, text))
    flags |= ENDS_UNSPACED * bool(re.match(UNSPACED, text[-1:]))
    if marker == "▁":
        flags |= STARTS_WORD * (text != name)
    elif marker in ("##", "word"):  # Those put spaces between Chinese characters too.
        flags |= STARTS_WORD * (text == name and not flags & STARTS_UNSPACED)
    elif marker == "@@":
        flags |= ENDS_WORD * (text == name and not flags & ENDS_UNSPACED)
    return Label(text.encode(), flags)
