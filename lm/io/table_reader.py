"""Tables with a header, as programs write them and as spreadsheets save them."""

import csv
import re
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

from lm.errors import LMError

Lines = Sequence[tuple[str, str]]
"""Each after where it is."""

OTHER_NAMES = {
    "utt": (
        *("utt_id", "uttid", "utterance_id", "utterance", "id", "key"),
        *("audio_filepath", "audio", "path", "file", "filename", "file_name"),
    ),
    "label": (
        *("category", "class", "topic", "intent", "sentiment", "lang", "language"),
        *("labels", "target", "tag", "标签", "类别"),
    ),
    "word": ("words", "token", "tokens", "term", "symbol", "piece", "unigram", "词", "词语"),
    "text": (
        *("sentence", "transcript", "transcription", "hyp", "hypothesis", "ref", "reference"),
        *("content", "review", "message", "tweet", "comment", "document", "文本", "内容"),
        "raw_content",
    ),
}
"""Of a column or a JSON field, the likeliest first."""

_LONGEST_HEADER = 10_000
_SEPARATORS = "\t,;| "
_MOST_TITLE_LINES = 20
_MOST_CELL_LINES = 1000
_GROUPED = r"[-+]?[1-9]\d{{0,2}}(\{0}\d{{3}})+(\{1}\d*)?"
_COLUMN_NAME = re.compile(r"[A-Za-z][\w.-]*(?: [\w.:-]+){0,2}|")
_TEXT_COLUMN = re.compile(r"(?i).*(?:text|sentence|transcript|utterance|content|review|wrd).*")


class Header(NamedTuple):
    line: int
    columns: list[str]
    separator: str
    quoted: bool
    """False where a quotation mark is just part of the text."""

    def split(self, line: str) -> list[str]:
        if self.separator == " ":
            return line.split(maxsplit=len(self.columns) - 1)
        if not self.quoted or '"' not in line:
            return line.split(self.separator)
        return next(
            csv.reader([line], delimiter=self.separator, skipinitialspace=True, strict=True)
        )


def find_header(lines: Lines, key: str, texts: Sequence[str] = ()) -> Header | None:
    """The first line, after any title, that names the columns `key` and `text` in any case.

    Where it lacks one of those names, another usual name for that column is read as it. `texts`
    are names to prefer for the text.
    """
    for number, (_, line) in enumerate(lines[:_MOST_TITLE_LINES]):
        for separator in _SEPARATORS if len(line) < _LONGEST_HEADER else "":
            header = Header(number, line.split(), separator, separator != "\t" or '"' in line)
            try:
                names = [name.strip() for name in header.split(line)]
            except csv.Error:
                continue
            names = [n.lower() if n.lower() in (key, "text", "score") else n for n in names]
            if separator == " ":  # Spaces can part only the cells before the text.
                if names[:1] + names[-1:] == [key, "text"]:
                    return header._replace(columns=names)
            elif {key, "text"} <= set(names := _renamed(_renamed(names, key), "text", texts)):
                return header._replace(columns=names)
    return None


def _renamed(names: list[str], wanted: str, preferred: Sequence[str] = ()) -> list[str]:
    lower = [name.lower().replace(" ", "_") for name in names]
    choices = *preferred, wanted, *OTHER_NAMES[wanted]
    found = next((lower.index(name) for name in choices if name in lower), None)
    others = (f"{name}_" if name == wanted else name for name in names)
    return [wanted if column == found else name for column, name in enumerate(others)]


def column_names(lines: Sequence[str], *, with_text: bool = True) -> list[str] | None:
    """If the first line looks like a header, and the others have as many cells as it has.

    `with_text` asks for a column whose name says that it holds text.
    """
    for separator in _SEPARATORS[:-1] if len(lines) > 1 else "":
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


def rows(lines: Lines, header: Header) -> Iterator[tuple[str, dict[str, str]]]:
    """The table's rows, without empty ones, or the header again where files were joined."""
    columns, rest = header.columns, iter(lines[header.line + 1 :])
    for where, line in rest:
        cells = _cells(header, where, line, rest)
        trimmed = [cell.strip().lower() for cell in cells]
        if not any(trimmed) or trimmed == [name.lower() for name in columns]:
            continue
        # Separators at the end come and go: an empty text may have lost its own.
        if any(trimmed[len(columns) :]) or "".join(columns[len(cells) :]) not in ("", "text"):
            raise LMError(f"{where}: expected {len(columns)} columns, found {len(cells)}")
        yield where, {"text": ""} | dict(zip(columns, cells, strict=False))


def _cells(header: Header, where: str, line: str, rest: Iterator[tuple[str, str]]) -> list[str]:
    """A quoted cell may go on over the next lines."""
    for _ in range(_MOST_CELL_LINES):
        try:
            return header.split(line)
        except csv.Error as error:
            if "end of data" not in str(error) or (more := next(rest, None)) is None:
                raise LMError(f"{where}: not valid CSV: {error}") from None
            line += f" {more[1]}"
    raise LMError(f"{where}: not valid CSV: a quotation mark is not closed")


def decimal_point(cells: Sequence[str]) -> str | None:
    """A column's decimal mark. None if its commas might equally stand between thousands."""
    if not (commas := [cell.strip().replace("−", "-") for cell in cells if "," in cell]):
        return "."
    if not all(re.fullmatch(_GROUPED.format(",", "."), cell) for cell in commas):
        return ","
    return "." if any("." in cell or cell.count(",") > 1 for cell in cells) else None


def plain_number(cell: str, point: str) -> str:
    cell, thousands = cell.strip().replace("−", "-"), "," if point == "." else "."
    cell = re.sub(r"(?<=\d)[ \xa0\u202f](?=\d{3}(?!\d))", "", cell)
    if thousands in cell and re.fullmatch(_GROUPED.format(thousands, point), cell):
        cell = cell.replace(thousands, "")
    return cell.replace(point, ".")
