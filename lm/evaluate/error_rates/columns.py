"""Finding the id and the text in a table without a header, as in `u1 TAB the cat sat TAB 3.2`."""

import csv
import re
from collections.abc import Sequence

from lm.errors import LMError
from lm.io.file_types import is_id

Rows = Sequence[Sequence[str]]

_NUMBER = re.compile(r"[-+]?[\d.,:]*\d(?:e[-+]?\d+)?[%s]?|(?i:nan|none|null|n/a)")
_FRACTION = re.compile(r"\d*[.:]\d[\d.:]*")
_FIGURE = re.compile(r"[-+]?\d+(?:\.\d*)?")
_TIME_SPAN = re.compile(r"(?:\S+ )??(\d[\d.:]*[ ,;-]+\d[\d.:]*)[ ,;]+[^\W\d]")
_LATER_TIME_SPAN = re.compile(r"(?:\S+ ){2,3}(\d+\.\d+ \d+\.\d+)(?!\S)")
_JSON = re.compile(r"""\[\s*(?:["'\d{\[-].*)?\]|\{\s*(?:["'].*)?\}""")
_AUDIO = re.compile(r"(?i).+\.(?:wav|flac|mp3|ogg|opus|m4a|sph)")


def id_column(rows: Rows) -> int | None:
    """The first column of distinct ids. The very first may have ids that look like words."""
    for number, cells in enumerate(zip(*rows, strict=True)):
        if len(set(cells)) < len(cells) or any(map(_FRACTION.fullmatch, cells)):
            continue
        if all(re.fullmatch(r"\S+", cell) or _AUDIO.fullmatch(cell) for cell in cells):
            is_named = all(is_id(cell) and not cell.isdigit() for cell in cells)
            if is_named or (number == 0 and (_has_phrases(rows) or all(map(is_id, cells)))):
                return number
    return None


def _has_phrases(rows: Rows) -> bool:
    return any(_is_phrase(cell) for row in rows for cell in row[1:])


def _is_phrase(cell: str) -> bool:
    return (" " in cell or not cell.isascii()) and not _JSON.fullmatch(cell)


def word_columns(rows: Rows, ids: int | None) -> list[int]:
    """The columns that hold more than numbers, ids, file names or JSON."""

    def is_word(cell: str) -> bool:
        is_name = " " not in cell and is_id(cell)
        patterns = _NUMBER, _JSON, _AUDIO
        return bool(cell) and not is_name and not any(p.fullmatch(cell) for p in patterns)

    columns = enumerate(zip(*rows, strict=True))
    return [number for number, cells in columns if number != ids and any(map(is_word, cells))]


def text_column(rows: Rows, ids: int | None, name: str) -> int:
    """Beside phrases, a column of single words is a speaker, a language or a label."""
    candidates = word_columns(rows, ids)
    if len(candidates) > 1:
        candidates = [
            n for n in candidates if any(_is_phrase(row[n]) for row in rows)
        ] or candidates
    if len(candidates) != 1:
        raise LMError(
            f"{name}: cannot tell which of its {len(rows[0])} columns holds the words; add a "
            "header that names the columns utt and text"
        )
    return candidates[0]


def split_bare_rows(lines: Sequence[str], separator: str, name: str) -> tuple[list[str], list[str]]:
    """The ids and the texts of lines such as `u1,the cat sat`. A text may have unquoted commas."""
    rows = [next(csv.reader([line], delimiter=separator, skipinitialspace=True)) for line in lines]
    ids, width = [row[0].rstrip() for row in rows], max(map(len, rows))
    kept = list(range(1, width))
    has_thousands = separator == "," and any(re.search(r" \d+,\d{3}", line) for line in lines)
    if width > 2 and all(len(row) == width for row in rows) and not has_thousands:
        is_prose = separator != "|" and any(
            re.search(rf"[^\W\d]{separator}(?: [^\W\d]|[^\0-\x7f])", line[len(utt) + 1 :])
            for utt, line in zip(ids, lines, strict=True)
        )
        kept = word_columns(rows, 0) if is_prose else [text_column(rows, 0, name)]
    elif width > 2 and (separator == "|" or all(_FRACTION.fullmatch(row[-1]) for row in rows)):
        raise LMError(f"{name}: its rows differ in length; add a header that names utt and text")
    texts = (f"{separator} ".join(row[n] for n in kept if n < len(row) and row[n]) for row in rows)
    return ids, list(texts)


def has_header(rows: Rows) -> bool:
    """Whether the first row has a name above a column of numbers."""
    return len(rows) > 1 and any(
        re.match("[A-Za-z]", name)
        and all(map(_FIGURE.fullmatch, cells))
        and not _NUMBER.match(name)
        for name, *cells in zip(*rows, strict=True)
    )


def extra_field(lines: Sequence[str], has_ids: bool) -> str | None:
    """Times or a file name at an edge of every text, in lines without tabs."""
    spans = [match[1] for line in lines if (match := _TIME_SPAN.match(line))]
    if len(spans) == len(lines) > 1 and "." in "".join(spans):
        return spans[0]
    spans = [match[1] for line in lines if (match := _LATER_TIME_SPAN.match(line))]
    if spans and len(spans) == len(lines):
        return spans[0]
    rows = [line.split(" ") for line in lines]
    for pattern, fewest_lines in ((_AUDIO, 1), (_FRACTION, 2)) if has_ids else ():
        for place in 1, -1:
            has_field = all(len(row) > 2 and pattern.fullmatch(row[place]) for row in rows)
            if has_field and len(rows) >= fewest_lines:
                return rows[0][place]
    return None
