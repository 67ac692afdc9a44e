"""Vocabulary files: plain lists, lists with counts, and Kaldi's or icefall's symbol tables."""

import logging
import os
import re
from collections.abc import Iterable

from lm.errors import LMError, warn
from lm.io.kept_bytes import are_bytes_kept
from lm.io.line_reader import read_lines, split_words
from lm.io.paths import FilePath, display_name
from lm.io.table_reader import Column, Lines, bare_rows, find_header, without_header
from lm.text.file_names import unless_file_names

Words = FilePath | Iterable[str]
"""A file with one word a line, or the words themselves."""

_Rows = list[tuple[str, list[str]]]
"""Each line's place and its fields."""

_NUMBER = re.compile(r"[-+]?\d[\d.,]*(?:[eE][-+]?\d+)?", re.ASCII)
_HEADER = re.compile(
    r"(?i)(?:words?|tokens?|terms?|symbols?|pieces?|types?|vocab\w*|unigrams?|词语?)"
    r" (?:counts?|freq\w*|n|ids?|index|rank|score|occurrences|词频|次数)"
)
_TABLE_ROW = re.compile(r"[^\W\d]\"?[,;]\"?\d|\d\"?[,;]\"?[^\W\d]")
_WORD = Column(
    "word", ("word", "words", "token", "tokens", "term", "symbol", "piece", "unigram", "词", "词语")
)
_SPELLING = re.compile(r"\S \S.*")  # As in the line `word TAB w er d` of a lexicon.
_COUNT = re.compile(r'[\s,;|:"](\d{1,18})[\s,;|"]*$')
_TOTAL = re.compile(rf'"?(?:Total|TOTAL)[\s,;|:"]*{_COUNT.pattern}')
_SYMBOLS = frozenset(["<eps>", "<blk>", "<blank>", "<sos/eos>"])
_DISAMBIGUATION = re.compile(r"#\d+|#nonterm\S+")

log = logging.getLogger(__name__)


def read_words(words: Words, *, keep_symbols: bool = False, lexicon: bool = False) -> list[str]:
    """In a file, a number beside the word, such as a count or an id, is ignored.

    Unless `keep_symbols`, so are the symbols of a decoder's table that are no words. With
    `lexicon`, so is anything else after a line's first word.
    """
    if not isinstance(words, str | os.PathLike):
        return list(unless_file_names(words))
    return [fields[0] for fields in _entries(words, lexicon, keep_symbols)]


def read_lexicon(words: Words) -> list[list[str]]:
    """Each word, and then whatever else is on its line."""
    if not isinstance(words, str | os.PathLike):
        return [[word] for word in read_words(words)]
    return _entries(words, lexicon=True, keep_symbols=False)


def _entries(path: FilePath, lexicon: bool, keep_symbols: bool) -> list[list[str]]:
    name = display_name(path)
    lines = [(where, line) for where, line in read_lines(path) if split_words(line)]
    if lines and re.match(r'\s*[\[{]\s*"[^"]*"\s*[,:]', "".join(line for _, line in lines[:2])):
        raise LMError(f"{name}: this is JSON; list one word a line")
    if _ends_with_total(lines) and not are_bytes_kept():
        warn(f"{lines.pop()[0]}: not using this row of totals")
    rows = _word_column(lines, lexicon) or _bare_table(bare_rows(lines), name)
    rows = rows or [(where, split_words(line)) for where, line in lines]
    if rows and (_is_header(rows[0][1]) or _is_header(rows[0][1][::-1])):
        log.info(f"lm: {rows.pop(0)[0]}: taking this for a header")
    if not rows:
        raise LMError(f"{name}: no words found; list one word a line")
    if all(len(fields) == 2 and fields[0].isdigit() for _, fields in rows) and not all(
        _NUMBER.fullmatch(fields[1]) for _, fields in rows
    ):  # As from `uniq -c`.
        rows = [(where, fields[::-1]) for where, fields in rows]
    for where, fields in rows:
        if len(fields) > 2 or (len(fields) == 2 and not _NUMBER.fullmatch(fields[1])):
            if not lexicon:
                raise LMError(f"{where}: list one word a line, with at most a number after it")
            log.info(f"lm: {where} has several fields, so each line's first is taken as the word")
            break
    words = [fields[0] for _, fields in rows]
    if 2 * sum(bool(_TABLE_ROW.search(word)) for word in words) > len(words):
        problem = f"{name}: this looks like a table, with lines such as '{words[-1]}'"
        if not are_bytes_kept():
            raise LMError(f"{problem}; name its column of words 'word', or list one word a line")
        warn(f"{problem}, but each is read as a word, as SRILM does")
    entries = [fields for _, fields in rows]
    return entries if keep_symbols else _without_symbols(entries, name)


def _ends_with_total(lines: Lines) -> bool:
    """`Total` is also a word, but then its count is not the sum of all the others."""
    if len(lines) < 3 or not (total := _TOTAL.fullmatch(lines[-1][1])):
        return False
    counts = (_COUNT.search(line) for _, line in lines[:-1])
    return int(total[1]) == sum(int(count[1]) for count in counts if count)


def _is_header(fields: list[str]) -> bool:
    return bool(_HEADER.fullmatch(" ".join(fields)))


def _word_column(lines: Lines, lexicon: bool) -> _Rows | None:
    """The words of a table whose header names a column of them."""
    header = find_header(lines, [_WORD])
    if not header or not all(name[0].isalpha() for name in header.names if name):
        return None
    if lexicon and any(map(_SPELLING.fullmatch, header.names)):
        return None
    body = [(where, header.cells(line)) for where, line in lines[header.line + 1 :]]
    if not body or any(len(cells) < len(header.names) for _, cells in body):
        return None
    log.info(f"lm: {lines[header.line][0]}: taking this for a header")
    column = header.columns.index(_WORD.key)
    rows = ((where, split_words(cells[column])) for where, cells in body if cells != header.names)
    return [(where, words) for where, words in rows if words]


def _bare_table(lines: Lines, name: str) -> _Rows | None:
    """The rows of a list as a spreadsheet saves it: every line is a word and a number with the
    same separator between them, or is padded with that separator, or is in quotation marks.
    """
    texts = [line.strip() for _, line in lines]
    if not all(texts) or all(map(_NUMBER.fullmatch, texts)):
        return None
    for separator in ",;|:\t":
        table = without_header(lines, separator)
        marked = (separator in text or text[0] == '"' == text[-1] for text in texts)
        if not (table.quoted and all(marked) and all(cells := list(map(table.cells, texts)))):
            continue
        rows = [[cell for cell in map(str.strip, row) if cell] for row in cells]
        body = [row for row in rows[_is_header(rows[0]) :] if row]
        if body and all(map(_is_word_and_number, body)):
            log.info(f"lm: reading {name} as a table with a word in each row")
            return [(where, row) for (where, _), row in zip(lines, rows, strict=True) if row]
    return None


def _is_word_and_number(cells: list[str]) -> bool:
    has_number = len(cells) == 2 and any(map(_NUMBER.fullmatch, cells))
    return (len(cells) == 1 or has_number) and all(len(split_words(c)) == 1 for c in cells)


def _without_symbols(rows: list[list[str]], name: str) -> list[list[str]]:
    """`#0` may be a word of a text, so it is dropped only from what is clearly a symbol table."""
    words = [fields[0] for fields in rows]
    ids = [fields[-1] for fields in rows if len(fields) == 2]
    is_numbered = len(set(ids)) == len(words) and "0" in ids
    if not is_numbered and _SYMBOLS.isdisjoint(words):
        return rows
    has_disambiguation = "#0" in words
    symbols = dict.fromkeys(
        w for w in words if w in _SYMBOLS or (has_disambiguation and _DISAMBIGUATION.fullmatch(w))
    )
    if symbols:
        listed = " ".join([*symbols][:8]) + " ..." * (len(symbols) > 8)
        log.info(f"lm: {name} is a symbol table; leaving out what are not words: {listed}")
    return [row for row in rows if row[0] not in symbols]
