"""Finding the id and the text in a table without a header, as in `u1 TAB the cat sat TAB 3.2`."""

import csv
import re
from collections.abc import Callable, Sequence
from itertools import takewhile
from typing import Any

from lm.errors import LMError, warn
from lm.io.file_types import is_id
from lm.io.table_reader import Lines, bare_rows, without_header

Rows = Sequence[Sequence[str]]
Transcript = tuple[str, str, str]
"""Its place in the file, its id and its text."""

_NUMBER = re.compile(r"[-+]?[\d.,:]*\d(?:e[-+]?\d+)?[%s]?|(?i:nan|none|null|n/a)")
_FRACTION = re.compile(r"\d*[.:]\d[\d.:]*")
_FIGURE = re.compile(r"[-+]?\d+(?:\.\d*)?")
_TIME_SPAN = re.compile(r"(?:\S+ )??(\d[\d.:]*[ ,;-]+\d[\d.:]*)[ ,;]+[^\W\d]")
_LATER_TIME_SPAN = re.compile(r"(?:\S+ ){2,3}(\d+\.\d+ \d+\.\d+)(?!\S)")
_JSON = re.compile(r"""\[\s*(?:["'\d{\[-].*)?\]|\{\s*(?:["'].*)?\}""")
_AUDIO = re.compile(r"(?i).+\.(?:wav|flac|mp3|ogg|opus|m4a|sph)")
_ID_FIRST = re.compile(r'"?([^\s,;|"]+)"?(?: (?=.\w))?([,;|]).*')
_ID_LAST = re.compile(r'(.*)([,;|])("?(?!\d+"?$)[\w./-]+"?)', re.ASCII)
_LAST_NUMBER = re.compile(r'.*[^\d\s,;|][,;|]("?-?\d[\d.]*"?)')
_TOTALS = re.compile(r'"?(?i:totals?):?"?[\t,;|][-\t,;|"]*\d[-\d.\t,;|"]*')


def id_share(words: Sequence[str]) -> float:
    return sum(map(is_id, words)) / max(len(words), 1)


def total_row(lines: Lines) -> tuple[str, str] | None:
    """The last line, if it is such as `Total TAB TAB 7.95` below the rows of a table."""
    if len(lines) < 3 or not _TOTALS.fullmatch(lines[-1][1]):
        return None
    warn(f"{lines[-1][0]}: not using this row of totals")
    return lines[-1]


def tabbed_rows(lines: Lines) -> Rows:
    """The cells, unless tabs only separate an id from its text, or one word from the next."""
    table = without_header(lines, "\t")
    rows = [table.cells(line.rstrip()) or line.rstrip().split("\t") for _, line in lines]
    if 2 * sum(len(row) > 1 for row in rows) <= len(rows):
        return []
    firsts, width = [row[0] for row in rows], max(map(len, rows))
    may_be_ids = len(set(firsts)) == len(firsts) or id_share(firsts) > 0.5
    if width == 2 and may_be_ids and not any(" " in cell for cell in firsts):
        return []
    rows = [row + [""] * (width - len(row)) for row in rows]
    has_spaces = any(" " in cell for row in rows for cell in row)
    has_extras = len(_word_columns(rows, 0)) < width - 1
    return rows if has_spaces or has_extras or all(map(all, rows)) else []


def id_column(rows: Rows) -> int | None:
    """The first column of distinct ids. The very first may have ids that look like words."""
    for number, cells in enumerate(zip(*rows, strict=True)):
        if len(set(cells)) < len(cells) or any(map(_FRACTION.fullmatch, cells)):
            continue
        if all(re.fullmatch(r"\S+", cell) or _AUDIO.fullmatch(cell) for cell in cells):
            is_named = all(is_id(cell) and not cell.isdigit() for cell in cells)
            phrases = (_is_phrase(cell) for row in rows for cell in row[1:])
            if is_named or (number == 0 and (any(phrases) or all(map(is_id, cells)))):
                return number
    return None


def _is_phrase(cell: str) -> bool:
    return (" " in cell or not cell.isascii()) and not _JSON.fullmatch(cell)


def _word_columns(rows: Rows, ids: int | None) -> list[int]:
    """The columns that hold more than numbers, ids, file names or JSON."""

    def is_word(cell: str) -> bool:
        is_name = " " not in cell and is_id(cell)
        patterns = _NUMBER, _JSON, _AUDIO
        return bool(cell) and not is_name and not any(p.fullmatch(cell) for p in patterns)

    columns = enumerate(zip(*rows, strict=True))
    return [number for number, cells in columns if number != ids and any(map(is_word, cells))]


def text_column(rows: Rows, ids: int | None, name: str) -> int:
    """Beside phrases, a column of single words is a speaker, a language or a label."""
    candidates = _word_columns(rows, ids)
    candidates = [n for n in candidates if any(_is_phrase(row[n]) for row in rows)] or candidates
    if len(candidates) != 1:
        raise LMError(
            f"{name}: cannot tell which of its {len(rows[0])} columns holds the words; add a "
            "header that names the columns utt and text"
        )
    return candidates[0]


def bare_table(numbered: Lines, name: str) -> list[Transcript] | None:
    """Rows such as `u1,the cat sat` or `the cat sat,u1`. A text may have unquoted commas."""
    numbered = bare_rows(numbered)
    lines = [line for _, line in numbered]
    if not (separator := _separator_after_ids(lines)):
        last = _matches(_ID_LAST.fullmatch, lines)
        lines = [f"{row[3]}{row[2]}{row[1]}" for row in last]
        are_texts = len(last) > 1 and id_share([row[1].split(" ")[0] for row in last]) <= 0.5
        if not (are_texts and (separator := _separator_after_ids(lines))):
            return None
    rows = [next(csv.reader([line], delimiter=separator, skipinitialspace=True)) for line in lines]
    ids, width = [row[0].rstrip() for row in rows], max(map(len, rows))
    kept = list(range(1, width))
    has_thousands = separator == "," and any(re.search(r" \d+,\d{3}", line) for line in lines)
    if width > 2 and all(len(row) == width for row in rows) and not has_thousands:
        is_prose = separator != "|" and any(
            re.search(rf"[^\W\d]{separator}(?: [^\W\d]|[^\0-\x7f])", line[len(utt) + 1 :])
            for utt, line in zip(ids, lines, strict=True)
        )
        kept = _word_columns(rows, 0) if is_prose else [text_column(rows, 0, name)]
    elif width > 2 and (separator == "|" or all(_FRACTION.fullmatch(row[-1]) for row in rows)):
        raise LMError(f"{name}: its rows differ in length; add a header that names utt and text")
    texts = (f"{separator} ".join(row[n] for n in kept if n < len(row) and row[n]) for row in rows)
    return list(zip((where for where, _ in numbered), ids, texts, strict=True))


def _separator_after_ids(lines: Sequence[str]) -> str | None:
    rows = _matches(_ID_FIRST.fullmatch, lines)
    ids, marks = {row[1] for row in rows}, {row[2] for row in rows}
    is_table = len(ids) == len(lines) and len(marks) == 1 and all(map(is_id, ids))
    return marks.pop() if is_table else None


def _matches(find: Callable[[str], Any], lines: Sequence[str]) -> list[re.Match[str]]:
    """One for each line, or none unless every line has one."""
    matches = list(takewhile(bool, map(find, lines)))
    return matches if len(matches) == len(lines) else []


def has_header(rows: Rows) -> bool:
    """Whether the first row has a name above a column of numbers."""
    return len(rows) > 1 and any(
        re.match("[A-Za-z]", name)
        and all(map(_FIGURE.fullmatch, cells))
        and not _NUMBER.match(name)
        for name, *cells in zip(*rows, strict=True)
    )


def extra_field(lines: Sequence[str], has_ids: bool) -> str | None:
    """Times, a number or a file name at an edge of every text, in lines without tabs."""
    for find, fewest_lines, sign in (
        (_TIME_SPAN.match, 2, "."),
        (_LATER_TIME_SPAN.match, 1, ""),
        (_LAST_NUMBER.fullmatch, 2, ""),
    ):
        fields = [match[1] for match in _matches(find, lines)]
        if len(fields) >= fewest_lines and sign in "".join(fields):
            return fields[0]
    rows = [line.split(" ") for line in lines]
    for pattern, fewest_lines in ((_AUDIO, 1), (_FRACTION, 2)) if has_ids else ():
        for place in 1, -1:
            has_field = all(len(row) > 2 and pattern.fullmatch(row[place]) for row in rows)
            if has_field and len(rows) >= fewest_lines:
                return rows[0][place]
    return None
