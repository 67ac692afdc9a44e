"""Reading ARPA as other tools really write it."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain, groupby
from operator import attrgetter

import numpy as np

from lm.errors import LMError, warn
from lm.files import FilePath, display_name
from lm.kernels import Bools, threaded_map
from lm.ngram.arpa_writer import LOG10_ZERO, UNLISTED_BACKOFF_COMMENT
from lm.ngram.assemble import Entries, assemble
from lm.ngram.decimals import parse_decimals
from lm.ngram.model import NgramModel
from lm.ngram.table import LOG10_UNLISTED_UNK
from lm.text.index import MISSING, WordIndex
from lm.text.reader import Block, read_blocks
from lm.text.spans import Spans, split
from lm.text.vocabulary import BOS, EOS, RESERVED, UNK, Vocabulary

_DATA = re.compile(rb"^[ \t]*\\data\\[ \t]*$", re.MULTILINE)
_HEADING = re.compile(rb"[ \t]*\\(?:(\d{1,9})-grams:|end\\)[ \t]*\n")
_UNLISTED = re.compile(re.escape(UNLISTED_BACKOFF_COMMENT) + rb" (-\d\.\d+)\n")
DECLARED = re.compile(rb"ngram\s+(\d{1,9})\s*=\s*(\d{1,18})")


@dataclass(frozen=True)
class _Piece:
    """Consecutive lines of one section. The header is order 0, and what precedes it is -1."""

    name: str
    order: int
    text: bytes
    first_line: int


def read_arpa(path: FilePath) -> NgramModel:
    name = display_name(path)
    declared: dict[int, int] = {}
    index = WordIndex(Spans.of(RESERVED))
    sections = []
    for order, pieces in groupby(_read_pieces(path), attrgetter("order")):
        if order == -1:
            unlisted = _UNLISTED.search(next(pieces).text)
        elif order == 0:
            header = b"".join(piece.text for piece in pieces)
            declared = {int(n): int(count) for n, count in DECLARED.findall(header)}
        elif order == 1:  # One thread, because unigrams add to the index.
            sections.append(_join([_parse(index, piece) for piece in pieces]))
        else:
            sections.append(_join(list(threaded_map(partial(_parse, index), pieces))))
    if not sections or not len(sections[0].ngrams):
        raise LMError(f"{name}: this ARPA file lists no unigrams; build it again")

    doubts = _clean(sections, declared)
    vocabulary, unk = _vocabulary(index, sections)
    table, repeats = assemble(vocabulary.id_count, sections)
    unigrams = table.log10_probs[0]
    unigrams[BOS] = -np.inf  # Written as -99 or as 0, and never predicted.
    if vocabulary.closed:
        unigrams[UNK] = LOG10_UNLISTED_UNK
    if unigrams[EOS] == -np.inf:
        doubts.append("</s> has no probability, so no sentence can end")
    if repeats:
        doubts.append(f"{repeats:,} n-gram(s) are listed again, and the last listing is used")
    if doubts:
        warn(f"{name}: {'; '.join(doubts)}")
    if unlisted:
        table = replace(table, log10_unlisted_backoff=float(unlisted[1]))
    return NgramModel(vocabulary, table, arpa_unk=unk)


def _read_pieces(path: FilePath) -> Iterator[_Piece]:
    """Cut the text between `\\data\\` and `\\end\\` at its headings."""
    name, blocks = display_name(path), read_blocks(path)
    first = next(blocks, Block(b"", 1)).data
    if not (data := _DATA.search(first)):
        raise LMError(
            f"{name}: not a language model: it has no \\data\\ line, as an ARPA file would; "
            "check the order of the arguments"
        )
    yield _Piece(name, -1, first[: data.start()], 1)
    body = Block(first[data.end() :], 1 + first.count(b"\n", 0, data.end()))
    order = 0
    for text, line in chain([body], blocks):
        start = 0
        for heading in headings(text):
            yield _Piece(name, order, text[start : heading.start()], line)
            line += text.count(b"\n", start, heading.end())
            start, order = heading.end(), order + 1
            if heading[1] is None:
                if len(text) - start < 16:
                    next(blocks, None)  # Reaching the end makes a decompressor check its sum.
                return
            if int(heading[1]) != order:
                raise LMError(f"{name}, line {line - 1}: expected the heading \\{order}-grams:")
        yield _Piece(name, order, text[start:], line)
    raise LMError(f"{name}: the file stops before \\end\\, so it is incomplete; copy it again")


def headings(text: bytes) -> Iterator[re.Match[bytes]]:
    end = 0
    while (backslash := text.find(b"\\", end)) >= 0:  # Far faster than a regex over every byte.
        if heading := _HEADING.match(text, text.rfind(b"\n", 0, backslash) + 1):
            yield heading
        end = text.index(b"\n", backslash)


def _parse(index: WordIndex, piece: _Piece) -> Entries:
    """Each line is a log10 probability, `order` words and perhaps a log10 backoff weight."""
    n = piece.order
    fields, offsets = split(piece.text)
    lines = np.flatnonzero(np.diff(offsets))
    firsts, widths = offsets[lines], np.diff(offsets)[lines]

    def refuse(bad: Bools, problem: str) -> None:
        if bad.any():
            line = piece.first_line + lines[np.nonzero(bad)[0][0]]
            raise LMError(f"{piece.name}, line {line}: {problem}")

    shape = f"expected a log probability, {n} word(s) and an optional backoff weight"
    refuse((widths <= n) | (widths > n + 2), shape)
    probs = parse_decimals(fields.take(firsts))
    backoffs = np.zeros_like(probs)
    weighted = widths == n + 2
    backoffs[weighted] = parse_decimals(fields.take(firsts[weighted] + n + 1))
    refuse(~(np.maximum(probs, backoffs) < np.inf), shape)

    words = fields.take((firsts[:, None] + np.arange(1, n + 1)).ravel())
    ngrams = (index.add(words) if n == 1 else index.find(words)).reshape(-1, n)
    refuse(ngrams == MISSING, "a word of this n-gram is not among the unigrams; add it there")
    return Entries(ngrams, probs, backoffs)


def _join(parts: list[Entries]) -> Entries:
    return Entries(
        np.concatenate([part.ngrams for part in parts]),
        np.concatenate([part.log10_probs for part in parts]),
        np.concatenate([part.log10_backoffs for part in parts]),
    )


def _clean(sections: list[Entries], declared: dict[int, int]) -> list[str]:
    """Bring the values into range, and say what was doubtful."""
    doubts = []
    found = {n: len(entries.ngrams) for n, entries in enumerate(sections, 1)}
    for n in sorted(found | declared):
        if (has := found.get(n, 0)) != (says := declared.get(n, 0)):
            doubts.append(f"the header declares {says:,} {n}-grams but {has:,} are listed")
    if positive := sum(int((entries.log10_probs > 0).sum()) for entries in sections):
        doubts.append(f"{positive:,} positive log probability value(s) are read as 0")
    for entries in sections:
        np.minimum(entries.log10_probs, 0, out=entries.log10_probs)
        for values in entries.log10_probs, entries.log10_backoffs:
            values[values <= LOG10_ZERO] = -np.inf
    return doubts


def _vocabulary(index: WordIndex, sections: list[Entries]) -> tuple[Vocabulary, str]:
    """The vocabulary, and how the file spells `<unk>`. Renumbers the entries to match."""
    words, unk = index.words.strings(), RESERVED[UNK]
    if UNK not in sections[0].ngrams and "<UNK>" in words:
        upper = words.index(unk := "<UNK>")
        del words[upper]
        for ids in (entries.ngrams for entries in sections):
            ids[:] = np.where(ids == upper, UNK, ids - (ids > upper))
    return Vocabulary(words, closed=not any(UNK in entries.ngrams for entries in sections)), unk
