"""Files of minimal pairs: BLiMP's JSON lines, and tables."""

import csv
import logging
import re
from collections.abc import Iterator, Sequence

from lm.errors import LMError
from lm.io import json_lines
from lm.io.file_types import refuse_json_document
from lm.io.line_reader import read_lines
from lm.io.paths import FilePath, display_name, stem
from lm.io.table_reader import Header, Lines, rows

Pair = tuple[str, str]
"""The good sentence, and the bad one."""

_ROLES = {
    "good": r"(?:sen(?:t|tence)? )?(?:good|grammatical|acceptable|correct)(?: sentence)?",
    "bad": r"(?:sen(?:t|tence)? )?(?:bad|ungrammatical|unacceptable|incorrect|wrong)(?: sentence)?",
    "set": r"uid|set|paradigm|phenomenon",
}
_SEPARATORS = "\t;,|"
_MOST_TITLE_LINES = 20

log = logging.getLogger(__name__)


def read_pairs(path: FilePath) -> Iterator[tuple[str, Pair]]:
    """Each pair, after the name of its set. That is by default the file's."""
    name = display_name(path)
    if not (lines := [(where, line) for where, line in read_lines(path) if line.strip(" \t,;")]):
        raise LMError(f"{name}: empty; give a good sentence and a bad one on each line")
    start = [line for _, line in lines[:_MOST_TITLE_LINES]]
    if json_lines.is_json_lines(start):
        parsed = ((where, json_lines.parse_object(where, line)) for where, line in lines)
        records = (
            (where, dict(zip(_roles(own), own.values(), strict=True))) for where, own in parsed
        )
    else:
        refuse_json_document(start, name)
        records = (row for row in _table_rows(lines, name))
    for where, record in records:
        good, bad = record.get("good"), record.get("bad")
        if not (isinstance(good, str) and isinstance(bad, str) and good.strip() and bad.strip()):
            raise LMError(f"{where}: expected two sentences, named sentence_good and sentence_bad")
        yield str(record.get("set") or stem(path)).strip(), (good, bad)


def _roles(names: Sequence[str] | dict[str, object]) -> list[str]:
    """The names of columns or fields, with `good`, `bad` or `set` for the first that means each."""
    found: list[str] = []
    for number, name in enumerate(names):
        plain = re.sub(r"[\s_-]+", " ", name.strip().lower())
        meant = (role for role, form in _ROLES.items() if re.fullmatch(form, plain))
        found.append(next((role for role in meant if role not in found), f"column {number}"))
    return found


def _table_rows(lines: Lines, name: str) -> Iterator[tuple[str, dict[str, str]]]:
    for number, (_, line) in enumerate(lines[:_MOST_TITLE_LINES]):
        for separator in _SEPARATORS:
            header = Header(number, [], separator, separator != "\t" or '"' in line)
            if {"good", "bad"} <= set(columns := _roles(cells := _cells(header, line))):
                body = (own for own in lines[number + 1 :] if _cells(header, own[1]) != cells)
                return rows([lines[number], *body], header._replace(line=0, columns=columns))
    for separator in _SEPARATORS:
        is_quoted = separator != "\t" or all('"\t"' in line for _, line in lines)
        header = Header(-1, ["good", "bad"], separator, is_quoted)
        if len(first := list(filter(str.strip, _cells(header, lines[0][1])))) == 2:
            if " " not in "".join(first) and "".join(first).isascii() and " " in lines[-1][1]:
                break  # A header whose names say nothing.
            log.info(f"lm: {name} has no header, so its first column is taken as the good one")
            return rows(lines, header)
    raise LMError(f"{name}: expected two columns of sentences, or a header that names good and bad")


def _cells(header: Header, line: str) -> list[str]:
    try:
        return header.split(line)
    except csv.Error:
        return []
