"""Word classes, and SRILM's file format for them: `CLASS [probability] word...`."""

import logging
import re
from collections import Counter, defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

from lm.errors import LMError, warn
from lm.io.encodings import ALWAYS_UTF8
from lm.io.files import open_input, write_text
from lm.io.line_reader import read_lines, split_words
from lm.io.paths import FilePath, display_name, is_file, refuse_corpus
from lm.io.suffixes import check_suffix
from lm.text.vocabulary import BOS, EOS, RESERVED

_MAX_MEMBER_WORDS = 255
_NUMBER = re.compile(r"[-+]?(\d+(\.\d*)?|\.\d+)([eE][-+]?\d+)?", re.ASCII)

_Rows = list[list[str]]

_HEADER = re.compile(
    r"(?i)(?:(?:class|cluster|category|path|prob\w*|weight|words?|member|phrase|count|freq\w*)"
    r"(?: |$)){2,3}"
)
_TABLE_ROW = re.compile(r"\S+\t[\d.,][\d.,eE%-]*\t\S", re.ASCII)
_MEMBER_ROW = re.compile(r"\S+\t+[^\s\d.,][^\t]*\s*", re.ASCII)
_PERCENTAGE = re.compile(r"\d+(?:[.,]\d+)?%", re.ASCII)
_LEARNT = re.compile(rb"<class-\d+> ")
_DECIMAL_COMMA = re.compile(r"0,\d+(?:[eE]-\d+)?|\d,\d+[eE]-\d+|1,00?", re.ASCII)

log = logging.getLogger(__name__)


class Member(NamedTuple):
    name: str
    """The name of its class."""
    probability: float | None
    """P(words | class), or None if the file does not say."""
    words: tuple[str, ...]


@dataclass(frozen=True)
class Classes:
    """A member may have several words, and a word may be in several classes."""

    members: tuple[Member, ...]

    @classmethod
    def read(cls, path: FilePath) -> "Classes":
        members = []
        for where, fields in _read_rows(path):
            try:
                members.append(_parse(*fields))
            except ValueError as error:
                raise LMError(f"{where}: {error}") from None
        usable = [m for m in members if not {RESERVED[BOS], RESERVED[EOS]} & set(m.words)]
        if len(usable) < len(members):
            warn(f"{display_name(path)}: <s> and </s> cannot be in a class, and are left out")
        if not usable:
            raise LMError(f"{display_name(path)}: no classes found; list CLASS [probability] words")
        return cls(tuple(usable))

    def save(self, path: FilePath) -> None:
        refuse_corpus(path)
        check_suffix(path, "text")
        lines = (
            f"{name} {'' if probability is None else f'{probability:.9g} '}{' '.join(words)}\n"
            for name, probability, words in self.members
        )
        write_text(path, "".join(lines))

    @property
    def names(self) -> list[str]:
        return list(dict.fromkeys(member.name for member in self.members))

    @property
    def words(self) -> list[str]:
        return list(dict.fromkeys(word for member in self.members for word in member.words))

    def normalised(self) -> "Classes":
        """Make each class add up to one. Members without a probability share what is left."""
        groups = defaultdict(list)
        for member in self.members:
            groups[member.name].append(member)
        members, uneven = [], []
        for name, group in groups.items():
            stated = [m.probability for m in group if m.probability is not None]
            unstated = len(group) - len(stated)
            rest = 1 - sum(stated)
            if unstated and rest <= 1e-6:
                raise LMError(
                    f"the probabilities of the class {name} leave nothing for its members that "
                    "have none; give each member a probability"
                )
            share = rest / max(unstated, 1)
            if not (total := sum(stated) + share * unstated):
                raise LMError(f"every member of the class {name} has probability 0; give one more")
            uneven += [name] if abs(total - 1) > 0.011 else []
            members += [Member(name, (share if p is None else p) / total, w) for _, p, w in group]
        if uneven:
            warn(
                f"{len(uneven)} class(es), such as {uneven[0]}, do not add up to 1 and are rescaled"
            )
        return Classes(tuple(members))


def _parse(name: str, *rest: str) -> Member:
    if not rest:
        raise ValueError("expected a class, an optional probability, and one or more words")
    if name in RESERVED:
        raise ValueError(f"{name} cannot name a class")
    is_weighted = len(rest) > 1 and bool(_NUMBER.fullmatch(rest[0]))  # A lone number is a word.
    if len(rest) - is_weighted > _MAX_MEMBER_WORDS:
        raise ValueError(f"a member has over {_MAX_MEMBER_WORDS} words; give each its own line")
    if not is_weighted:
        return Member(name, None, rest)
    if not 0 <= float(rest[0]) <= 1:
        raise ValueError(f"{rest[0]} is not a probability; if it is a word, put one before it")
    return Member(name, float(rest[0]), rest[1:])


def _read_rows(path: FilePath) -> list[tuple[str, list[str]]]:
    """Each line's place and its fields in SRILM's form, from any tool's or spreadsheet's file."""
    name = display_name(path)
    lines = [(where, line) for where, line in _numbered_lines(path) if split_words(line)]
    if all(re.fullmatch(r'"[^"]*"(?:\t"[^"]*")+', line.strip()) for _, line in lines):
        lines = [(where, line.replace('"', "")) for where, line in lines]  # From a spreadsheet.
    first = split_words(lines[0][1]) if lines else []
    if _HEADER.fullmatch(" ".join(first)) and not (first[0].isupper() and first[-1].islower()):
        log.info(f"lm: {lines.pop(0)[0]}: taking this for a header")
    rows = [split_words(line) for _, line in lines]
    for (where, _), fields in zip(lines, rows, strict=True):
        if re.search(r"\D[,;]\d[\d.,]*[,;]", fields[0]):
            raise LMError(f"{where}: put spaces or tabs between the fields, not commas")
    rows = _with_fractions(lines, rows)
    _refuse_strays(lines)
    has_three_cells = all(line.strip().count("\t") == 2 for _, line in lines)
    if rows and _ends_with_weights(rows, has_three_cells):
        log.info(f"lm: reading {name} as a class, a word and its count, as in Brown clusters")
        rows = _weighted(rows)
    elif _starts_with_words(rows):
        log.info(
            f"lm: {name}: each line is read as a word and then the number of its class, as by mkcls"
        )
        rows = [[f"CLASS-{number}", word] for word, number in rows]
    elif any(map(_has_decimal_comma, rows)):
        log.info(f"lm: {name}: numbers such as 0,5 after a class are read as probabilities")
        rows = [
            [r[0], r[1].replace(",", "."), *r[2:]] if _has_decimal_comma(r) else r for r in rows
        ]
    return [(where, fields) for (where, _), fields in zip(lines, rows, strict=True)]


def _numbered_lines(path: FilePath) -> Iterator[tuple[str, str]]:
    """A file from `lm cluster` is one of ours, and so UTF-8 whatever encoding is assumed."""
    is_learnt = False
    if is_file(path):
        with open_input(path) as stream:
            is_learnt = bool(_LEARNT.match(stream.read(32)))
    return read_lines(path, ALWAYS_UTF8, _LEARNT) if is_learnt else read_lines(path)


def _with_fractions(lines: list[tuple[str, str]], rows: _Rows) -> _Rows:
    """`60%` is a probability where it has a cell of its own, or its class's add up to 100%."""
    fractions = {
        i: float(row[1][:-1].replace(",", ".")) / 100
        for i, row in enumerate(rows)
        if len(row) > 2 and _PERCENTAGE.fullmatch(row[1])
    }
    totals = Counter[str]()
    for i, fraction in fractions.items():
        totals[rows[i][0]] += fraction  # type: ignore[assignment]
    for i in fractions:
        (where, line), (name, percentage, *_) = lines[i], rows[i]
        if f"\t{percentage}\t" not in line and abs(totals[name] - 1) > 0.011:
            raise LMError(
                f"{where}: {percentage} could be a probability or a word; write a probability as a "
                "fraction, or put one before the word"
            )
    return [[r[0], repr(fractions[i]), *r[2:]] if i in fractions else r for i, r in enumerate(rows)]


def _refuse_strays(lines: list[tuple[str, str]]) -> None:
    """Such as a title or a row of totals, in a table of classes, probabilities and words."""
    others = [(where, line) for where, line in lines if not _TABLE_ROW.match(line)]
    if 2 * len(others) >= len(lines):
        return
    sizes = Counter(split_words(line)[0] for _, line in lines)
    for where, line in others:
        if sizes[split_words(line)[0]] == 1 and not _MEMBER_ROW.fullmatch(line):
            raise LMError(
                f"{where}: unlike most lines, this has no probability between two tabs, so it may "
                "be a title or a total; remove it, or write it as the others are"
            )


def _has_decimal_comma(fields: list[str]) -> bool:
    return len(fields) > 2 and bool(_DECIMAL_COMMA.fullmatch(fields[1]))


def _ends_with_weights(rows: _Rows, has_three_cells: bool) -> bool:
    """A member such as `route 66` ends with a number too, but is not set apart by a tab."""
    if not all(len(row) > 2 and _NUMBER.fullmatch(row[-1]) and row[-1][0] != "-" for row in rows):
        return False
    is_brown = all(len(row) == 3 and not row[0].strip("01") for row in rows)
    has_probabilities = all(_NUMBER.fullmatch(row[1]) and float(row[1]) <= 1 for row in rows)
    return (is_brown or has_three_cells) and not has_probabilities


def _weighted(rows: _Rows) -> _Rows:
    totals = Counter[str]()
    for name, *_, weight in rows:
        totals[name] += float(weight)  # type: ignore[assignment]
    return [[name, repr(float(n) / (totals[name] or 1)), *words] for name, *words, n in rows]


def _starts_with_words(rows: _Rows) -> bool:
    """As classes, they would each have one member, a number that other classes have too."""
    if not all(len(row) == 2 and row[1].isdigit() for row in rows):
        return False
    return len({word for word, _ in rows}) == len(rows) > len({number for _, number in rows})
