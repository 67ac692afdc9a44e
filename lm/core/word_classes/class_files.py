"""Class files as other tools and spreadsheets write them, brought into SRILM's form."""

import logging
import re
from collections import Counter

from lm.errors import LMError, warn
from lm.io.line_reader import read_lines, split_words
from lm.io.paths import FilePath, display_name

NUMBER = re.compile(r"[-+]?(\d+(\.\d*)?|\.\d+)([eE][-+]?\d+)?", re.ASCII)

_Rows = list[list[str]]

_HEADER = re.compile(
    r"(?i)(?:(?:class|cluster|category|path|prob\w*|weight|words?|member|phrase|count|freq\w*)"
    r"(?: |$)){2,3}"
)
_TABLE_ROW = re.compile(r"\S+\t[\d.,][\d.,eE-]*\t\S", re.ASCII)
_DECIMAL_COMMA = re.compile(r"0,\d+(?:[eE]-\d+)?|\d,\d+[eE]-\d+|1,00?", re.ASCII)

log = logging.getLogger(__name__)


def read_class_file(path: FilePath) -> list[tuple[str, list[str]]]:
    """Each line as a class, perhaps a probability, and words; after where it is."""
    name = display_name(path)
    lines = [(where, line) for where, line in read_lines(path) if split_words(line)]
    if all(re.fullmatch(r'"[^"]*"(?:\t"[^"]*")+', line.strip()) for _, line in lines):
        lines = [(where, line.replace('"', "")) for where, line in lines]  # From a spreadsheet.
    first = split_words(lines[0][1]) if lines else []
    if _HEADER.fullmatch(" ".join(first)) and not (first[0].isupper() and first[-1].islower()):
        log.info(f"lm: {lines.pop(0)[0]}: taking this for a header")
    rows = [split_words(line) for _, line in lines]
    for (where, _), fields in zip(lines, rows, strict=True):
        if re.search(r"\D[,;]\d[\d.,]*[,;]", fields[0]):
            raise LMError(f"{where}: put spaces or tabs between the fields, not commas")
        if len(fields) > 2 and re.fullmatch(r"0[.,]\d+%|\d+(?:[.,]\d+)?%", fields[1]):
            warn(f"{where}: {fields[1]} is read as a word; write a probability as a fraction")
    _warn_about_strays(lines)
    has_three_cells = all(line.strip().count("\t") == 2 for _, line in lines)
    if rows and _ends_with_weights(rows, has_three_cells):
        log.info(f"lm: reading {name} as a class, a word and its count, as in Brown clusters")
        rows = _weighted(rows)
    elif _starts_with_words(rows):
        warn(f"{name}: each line is read as a word and then the number of its class, as by mkcls")
        rows = [[f"CLASS-{number}", word] for word, number in rows]
    elif any(map(_has_decimal_comma, rows)):
        log.info(f"lm: {name}: numbers such as 0,5 after a class are read as probabilities")
        rows = [
            [r[0], r[1].replace(",", "."), *r[2:]] if _has_decimal_comma(r) else r for r in rows
        ]
    return [(where, fields) for (where, _), fields in zip(lines, rows, strict=True)]


def _warn_about_strays(lines: list[tuple[str, str]]) -> None:
    """Such as a title or a row of totals, in a table of classes, probabilities and words."""
    strays = [where for where, line in lines if not _TABLE_ROW.match(line)]
    if 0 < 2 * len(strays) < len(lines):
        warn(
            f"{strays[0]}: unlike most lines, this has no probability between two tabs, so it is "
            "read as a class and its words; remove it if it is none"
        )


def _has_decimal_comma(fields: list[str]) -> bool:
    return len(fields) > 2 and bool(_DECIMAL_COMMA.fullmatch(fields[1]))


def _ends_with_weights(rows: _Rows, has_three_cells: bool) -> bool:
    """A member such as `route 66` ends with a number too, but is not set apart by a tab."""
    if not all(len(row) > 2 and NUMBER.fullmatch(row[-1]) and row[-1][0] != "-" for row in rows):
        return False
    is_brown = all(len(row) == 3 and not row[0].strip("01") for row in rows)
    has_probabilities = all(NUMBER.fullmatch(row[1]) and float(row[1]) <= 1 for row in rows)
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
