"""Cutting an ARPA file at its headings."""

import re
from collections.abc import Iterator
from itertools import chain
from typing import NamedTuple

from lm.errors import LMError
from lm.io.kept_bytes import escaped
from lm.io.line_reader import Block, read_blocks
from lm.io.paths import FilePath, display_name
from lm.ngram.trie.levels import MAX_ORDER

HEADER, PREAMBLE, HEADING, AFTER_END = 0, -1, -2, -3
"""The parts that are no order's n-grams."""

DATA = re.compile(rb"^[ \t]*\\data\\[ \t]*\n", re.MULTILINE)
_START = re.compile(rb"(?:#[^\n]*\n|\n)*\\data\\\r?\n")
_HEADING = re.compile(rb"[ \t]*\\(?:(\d{1,9})-grams:|end\\)[ \t]*\n")


class Piece(NamedTuple):
    """Consecutive whole lines of one part of the file."""

    name: str
    order: int
    """Of its n-grams, or else one of the four other parts."""
    text: bytes
    first_line: int


def read_pieces(path: FilePath) -> Iterator[Piece]:
    """All of the file. Every section gives at least one piece, if only an empty one."""
    name = display_name(path)
    blocks = (
        # To lmplz, a vertical tab or a form feed is part of a word.
        block._replace(data=with_stand_ins(block.data, b"\v\f"))
        for block in read_blocks(path, model=True, start=_START)
    )
    first = next(blocks, Block(b"", 1, name)).data
    if not (data := DATA.search(first)):
        raise LMError(
            f"{name}: not a language model: it has no \\data\\ line, as an ARPA file would; "
            "check the order of the arguments"
        )
    line = 1 + first.count(b"\n", 0, data.start())
    yield Piece(name, PREAMBLE, first[: data.start()], 1)
    yield Piece(name, HEADING, data[0], line)
    order, body = HEADER, Block(first[data.end() :], line + 1, name)
    for text, line, _ in chain([body], blocks):
        start = 0
        for heading in _headings(text):
            yield Piece(name, order, text[start : heading.start()], line)
            line += text.count(b"\n", start, heading.start())
            yield Piece(name, HEADING, heading[0], line)
            start, order = heading.end(), order + 1
            if heading[1] is None:
                yield Piece(name, AFTER_END, text[start:], line + 1)
                yield from (Piece(name, AFTER_END, rest.data, rest.first_line) for rest in blocks)
                return
            if int(heading[1]) != order:
                raise LMError(f"{name}, line {line}: expected the heading \\{order}-grams:")
            if order > MAX_ORDER:
                raise LMError(f"{name}, line {line}: the order may be at most {MAX_ORDER}")
            line += 1
        yield Piece(name, order, text[start:], line)
    raise LMError(f"{name}: the file stops before \\end\\, so it is incomplete; copy it again")


def with_stand_ins(text: bytes, spaces: bytes) -> bytes:
    """These kinds of white space become characters that do not part words."""
    for space in (bytes([byte]) for byte in spaces):
        text = text.replace(space, escaped(space, spaces)) if space in text else text
    return text


def _headings(text: bytes) -> Iterator[re.Match[bytes]]:
    end = 0
    while (backslash := text.find(b"\\", end)) >= 0:  # Far faster than a regex over every byte.
        if heading := _HEADING.match(text, text.rfind(b"\n", 0, backslash) + 1):
            yield heading
        end = text.index(b"\n", backslash)
