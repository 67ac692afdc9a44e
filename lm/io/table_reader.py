"""Tables, as programs write them and as spreadsheets save them: header, rows and numbers."""

import csv
import re
from collections.abc import Iterable, Iterator, Sequence
from itertools import dropwhile
from typing import Any, NamedTuple

from lm.errors import LMError

Lines = Sequence[tuple[str, str]]
"""Each line with its place, as `read_lines` gives them."""

Row = tuple[str, dict[str, Any]]
"""A record's place, and its values by the names of the columns."""

SEPARATORS = "\t;,|"

_PADDING = f" {SEPARATORS}"
_LONGEST_HEADER = 10_000
_MOST_TITLE_LINES = 20
_MOST_CELL_LINES = 1000
_GROUPED = r"[-+]?[1-9]\d{{0,2}}(\{0}\d{{3}})+(\{1}\d*)?"
_QUOTED_START = re.compile(r'\s*"(?:[^"]++|"")*+"(?:\t|\s*$)')
_NUMBER_START = re.compile(r"[-+\d.,]*(?:\t|$)")
_MARKDOWN_RULE = re.compile(r"[-:| ]+")
_PREAMBLE = re.compile(r'"?sep=."?|# \w[\w ]*: [^\t]*')
_COLUMN_NAME = re.compile(r"[A-Za-z][\w.-]*(?: [\w.:-]+){0,2}|")
_TEXT_COLUMN = re.compile(r"(?i).*(?:text|sentence|transcript|utterance|content|review|wrd).*")


class Column(NamedTuple):
    """A column of a table, or a field of JSON lines, that a reader looks for."""

    key: str
    """What the reader calls it."""
    names: tuple[str, ...]
    """Patterns for what files call it, the likeliest first. They are matched in lower case, and
    with `_` for a space or a hyphen.
    """
    is_required: bool = True

    def matches(self, names: Iterable[str]) -> list[str]:
        """Those of a file's names that may be this column, the likeliest first."""
        plain = {name: re.sub(r"[\s_-]+", "_", name.strip().lower()) for name in names}
        exact_first = sorted(plain, key=lambda name: name not in self.names)
        return [
            name for form in self.names for name in exact_first if re.fullmatch(form, plain[name])
        ]

    def find(self, names: Iterable[str]) -> str | None:
        return next(iter(self.matches(names)), None)

    def preferring(self, *names: str) -> "Column":
        return self._replace(names=(*names, *self.names))


TEXT = Column(
    "text",
    (
        *("text", "sentence", "transcript", "transcription", "hyp", "hypothesis", "ref"),
        *("reference", "content", "review", "message", "tweet", "comment", "document"),
        *("文本", "内容", "raw_content"),
    ),
)


class Header(NamedTuple):
    """How a table is laid out."""

    line: int
    """Its index among the lines. It is -1 if the table starts with its first row."""
    separator: str
    quoted: bool
    """False where a quotation mark is just part of the text."""
    names: Sequence[str] = ()
    """As the file spells them."""
    columns: Sequence[str] = ()
    """The same, with its key for each column that was looked for."""

    def split(self, line: str) -> list[str]:
        """The cells. A line that is not valid CSV raises `csv.Error`."""
        if self.separator == " ":
            return line.split(maxsplit=len(self.columns) - 1)
        if not self.quoted or '"' not in line:
            return line.split(self.separator)
        return next(
            csv.reader([line], delimiter=self.separator, skipinitialspace=True, strict=True)
        )

    def cells(self, line: str) -> list[str]:
        """The cells without the spaces around them, or none if the line is not valid CSV."""
        try:
            return [cell.strip(" \t") for cell in self.split(line)]
        except csv.Error:
            return []


def find_header(lines: Lines, columns: Sequence[Column]) -> Header | None:
    """The first line, after any title, that has several names, and one for each required column."""
    keys = [column.key for column in columns]
    required = {column.key for column in columns if column.is_required}
    for number, (_, line) in enumerate(lines[:_MOST_TITLE_LINES]):
        if len(line) >= _LONGEST_HEADER:
            continue
        for separator in SEPARATORS:
            header = Header(number, separator, separator != "\t" or '"' in line)
            names = [name.strip() for name in header.cells(line)]
            if sum(map(bool, names)) > 1 and required <= set(keyed := _with_keys(names, columns)):
                return header._replace(names=names, columns=keyed)
        # Spaces can separate only the cells before a text, and only under our own names.
        names = line.split()
        ends = [name.lower() for name in names[:1] + names[-1:]]
        if TEXT.key in keys and ends == [keys[0], TEXT.key]:
            inner = [name.lower() if name.lower() in keys else name for name in names[1:-1]]
            return Header(number, " ", False, names, [keys[0], *inner, TEXT.key])
    return None


def _with_keys(names: list[str], columns: Sequence[Column]) -> list[str]:
    """A further column with a required key as its name is set apart by an underscore."""
    keys = {column.key for column in columns if column.is_required}
    keyed = [f"{name.lower()}_" if name.lower() in keys else name for name in names]
    for column in columns:
        if name := column.find(names):
            keyed[names.index(name)] = column.key
    return keyed


def bare_rows(lines: Lines) -> Lines:
    """The lines of a table with no header, without empty rows or a start such as `sep=;`."""
    body = dropwhile(lambda line: _PREAMBLE.fullmatch(line[1]), lines)
    return [line for line in body if line[1].strip(_PADDING)]


def without_header(lines: Lines, separator: str, columns: Sequence[str] = ()) -> Header:
    """For a table that has only rows. With tabs, quoting shows in every text that starts a row."""
    quoted = separator != "\t" or (
        all(_QUOTED_START.match(line) or _NUMBER_START.match(line) for _, line in lines)
        and any(_QUOTED_START.match(line) for _, line in lines)
    )
    return Header(-1, separator, quoted, columns=columns)


def column_names(lines: Sequence[str], *, with_text: bool = True) -> list[str] | None:
    """The names in the first line, if it looks like a header above rows of as many cells.

    This recognises a table that no reader asked for. `with_text` requires a column whose name
    says that it holds text.
    """
    for separator in SEPARATORS if len(lines) > 1 else "":
        if separator in lines[0]:
            quoting: Any = csv.QUOTE_NONE if separator == "\t" else csv.QUOTE_MINIMAL
            try:
                names, *others = csv.reader(lines, delimiter=separator, quoting=quoting)
            except (csv.Error, ValueError):
                continue
            names = [name.strip('"') for name in names]
            alike = sum(len(cells) == len(names) for cells in others)
            is_header = len(names) > 1 and all(map(_COLUMN_NAME.fullmatch, names))
            has_text = any(map(_TEXT_COLUMN.fullmatch, names)) or not with_text
            if is_header and has_text and others and alike >= 0.8 * len(others):
                return names
    return None


def rows(lines: Lines, header: Header) -> Iterator[Row]:
    """The table's rows. Empty ones are skipped, as are Markdown's rule below the header, and the
    header itself where files were joined.
    """
    columns, rest = header.columns, iter(lines[header.line + 1 :])
    repeated = [name.lower() for name in header.names]
    for where, line in rest:
        cells = _multiline_cells(header, where, line, rest)
        trimmed = [cell.strip().lower() for cell in cells]
        is_rule = header.separator == "|" and _MARKDOWN_RULE.fullmatch(line)
        if not any(trimmed) or is_rule or trimmed == repeated:
            continue
        # Separators at the end of a row may be missing, as after an empty text.
        if any(trimmed[len(columns) :]) or "".join(columns[len(cells) :]) not in ("", TEXT.key):
            raise LMError(f"{where}: expected {len(columns)} columns, found {len(cells)}")
        yield where, {TEXT.key: ""} | dict(zip(columns, cells, strict=False))


def _multiline_cells(
    header: Header, where: str, line: str, rest: Iterator[tuple[str, str]]
) -> list[str]:
    """A quoted cell may continue on the next lines."""
    for _ in range(_MOST_CELL_LINES):
        try:
            return header.split(line)
        except csv.Error as error:
            if "end of data" not in str(error) or (more := next(rest, None)) is None:
                raise LMError(f"{where}: not valid CSV: {error}") from None
            line += f" {more[1]}"
    raise LMError(f"{where}: not valid CSV: a quotation mark is not closed")


def decimal_marks(table: Sequence[Row], columns: Iterable[str], separator: str) -> dict[str, str]:
    """Each column's decimal mark, for `plain_number`.

    Whether `1,250` has a decimal comma is decided by the other columns, or else by a semicolon as
    the separator.
    """
    cells = {name: [row[name] for _, row in table] for name in columns}
    marks = {name: _decimal_mark(column) for name, column in cells.items()}
    seen = {mark for name, mark in marks.items() if mark and mark in "".join(cells[name])}
    usual = seen.pop() if len(seen) == 1 else "," if separator == ";" else ""
    if not usual and (unclear := next((name for name in marks if not marks[name]), None)):
        where, cell = next((where, row[unclear]) for where, row in table if "," in row[unclear])
        raise LMError(
            f"{where}: the comma in '{cell}' may be a decimal point or separate thousands; write "
            "decimals with a point, and no mark between thousands"
        )
    return {name: mark or usual for name, mark in marks.items()}


def _decimal_mark(cells: Sequence[str]) -> str | None:
    """None if the column's commas might equally stand between thousands."""
    if not (commas := [cell.strip().replace("−", "-") for cell in cells if "," in cell]):
        return "."
    if not all(re.fullmatch(_GROUPED.format(",", "."), cell) for cell in commas):
        return ","
    return "." if any("." in cell or cell.count(",") > 1 for cell in cells) else None


def plain_number(cell: str, decimal_mark: str) -> str:
    """The cell as `float` reads it: with a point, and with nothing between thousands."""
    cell, thousands = cell.strip().replace("−", "-"), "," if decimal_mark == "." else "."
    cell = re.sub(r"(?<=\d)[ \xa0\u202f](?=\d{3}(?!\d))", "", cell)
    if thousands in cell and re.fullmatch(_GROUPED.format(thousands, decimal_mark), cell):
        cell = cell.replace(thousands, "")
    return cell.replace(decimal_mark, ".")
