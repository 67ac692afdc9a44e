"""Count files: a line of `words TAB count` for each n-gram, of all orders together."""

import re
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lm.errors import LMError
from lm.io.encodings import ALWAYS_UTF8
from lm.io.files import open_output
from lm.io.line_reader import WIDE_SPACE, has_wide_spaces, read_blocks
from lm.io.paths import FilePath, refuse_corpus
from lm.io.suffixes import check_suffix
from lm.ngram.counting.order import Listing, Order
from lm.ngram.trie.levels import MAX_ORDER
from lm.runtime import spill
from lm.runtime.kernels import Bytes, Int32s, Int64s, kernel
from lm.runtime.workspace import Workspace, slices
from lm.text.decimals import parse_counts, put_whole
from lm.text.spans import Spans, put_word, split
from lm.text.word_index import WordIndex

COUNT_FORMATS = "counts", "text", "TSV"
"""The formats that the suffix of a count file may name."""

_FIRST_LINE = re.compile(rb"[^\n]*\t\d+\r?\n|\S{4000}")
_MAX_COUNT = 2**53
_FIELDS = {"depth": np.uint8, "word": np.int32, "count": np.int64}
_LINE = np.dtype(list(_FIELDS.items()))
_TAB, _LINE_FEED, _SPACE = b"\t\n "


def read_count_file(path: FilePath, index: WordIndex) -> Iterator[Listing]:
    """New words are added to the index."""
    for block in read_blocks(path, encoding=ALWAYS_UTF8, start=_FIRST_LINE):
        fields, offsets = split(_with_plain_spaces(block.data))
        lines = np.flatnonzero(np.diff(offsets))
        firsts, orders = offsets[lines], np.diff(offsets)[lines] - 1
        counts = parse_counts(fields.take(firsts + orders))
        for bad, problem in (
            ((counts < 0) | (orders < 1), "expected an n-gram and then its count, a whole number"),
            (orders > MAX_ORDER, f"an n-gram may have at most {MAX_ORDER} words"),
        ):
            if bad.any():
                line = block.first_line + lines[bad.argmax()]
                raise LMError(f"{block.name}, line {line}: {problem}")
        for n in np.unique(orders).tolist():
            words = fields.take((firsts[orders == n, None] + np.arange(n)).ravel())
            yield index.add(words).reshape(-1, n), counts[orders == n]


def _with_plain_spaces(data: bytes) -> bytes:
    """A run of ideographic spaces that stands alone is a word to the toolkit that counted it."""
    if not has_wide_spaces(data):
        return data
    return re.sub(rb"\S+", lambda m: m[0].replace(WIDE_SPACE, b" ").strip() or m[0], data)


def write_count_file(
    path: FilePath, words: Spans, orders: Sequence[Order], space: Workspace, only: int = 0
) -> None:
    """Sorted word by word in byte order, with each n-gram just before its extensions.

    `only` is the one order to write, or 0 for all.
    """
    refuse_corpus(path)
    check_suffix(path, *COUNT_FORMATS)
    words, orders = words.as_written(), orders[: only or None]
    places, path_so_far = _depth_first_places(words, orders, space), np.zeros(len(orders), np.int32)
    with open_output(path, unescape=False) as stream:
        for window in space.windows(sum(map(len, places)), _LINE.itemsize):
            lines = _lines_within(window, orders, places)
            for rows in slices(len(lines)):
                depths, ids, counts = (lines[rows][name].copy() for name in _FIELDS)
                counts[depths + 1 < only] = 0
                if counts.view(np.uint64).max(initial=0) > _MAX_COUNT:
                    raise LMError(
                        f"{path}: a count passes the limit of 2^53; scale the counts down"
                    )
                text = _format(depths, ids, counts, path_so_far, words.data, words.bounds)
                stream.write(text.data)
            del lines


def _lines_within(window: slice, orders: Sequence[Order], places: Sequence[Int64s]) -> NDArray[Any]:
    lines = np.empty(window.stop - window.start, _LINE)
    for depth, (order, numbers) in enumerate(zip(orders, places, strict=True)):
        for rows in slices(len(numbers)):
            at = spill.read(numbers, rows) - window.start
            inside = np.flatnonzero((at >= 0) & (at < len(lines)))
            records = np.empty(len(inside), _LINE)
            records["depth"], records["word"] = depth, spill.read(order.level.words, rows)[inside]
            records["count"] = spill.read(order.counts, rows)[inside]
            lines.put(at[inside], records)
    return lines


def _depth_first_places(words: Spans, orders: Sequence[Order], space: Workspace) -> list[Int64s]:
    """Each n-gram's line number: just after its context and its earlier siblings' subtrees."""
    # The arrays first hold how many n-grams extend each one.
    places = [np.array([-1]), *(space.zeros(len(order.level), np.int64) for order in orders)]
    for n in reversed(range(1, len(orders))):
        for part in orders[n].level.parts():
            sizes = spill.read(places[n + 1], part.rows) + 1
            spill.write(places[n], part.parents.start, part.sum_by_context(sizes))
    ranks = words.byte_order().argsort()
    for n, order in enumerate(orders):
        for part in order.level.parts():
            by_spelling = np.argsort(part.contexts().astype(np.int64) << 32 | ranks[part.words])
            before = np.append(0, (spill.read(places[n + 1], part.rows)[by_spelling] + 1).cumsum())
            firsts = spill.read(places[n], part.parents) + 1 - before[part.starts[:-1]]
            at = np.empty(len(part), np.int64)
            at[by_spelling] = before[:-1] + part.spread(firsts)
            spill.write(places[n + 1], part.rows.start, at)
    return places[1:]


@kernel
def _format(
    depths: Bytes, words: Int32s, counts: Int64s, path: Int32s, spelling: Bytes, bounds: Int32s
) -> Bytes:
    """The lines `words<tab>count` of n-grams in depth-first order, leaving out zero counts.

    A line gives only its last word and that word's depth: after `a b`, the word `c` at depth 2 is
    `a b c`. `path` holds the words of the line before, and carries over to the next call.
    """
    out, at = np.empty(1 << 16, np.uint8), 0
    for line in range(len(words)):
        path[depths[line]] = words[line]
        if not counts[line]:
            continue
        for column in range(depths[line] + 1):
            start, end = bounds[path[column], 0], bounds[path[column], 1]
            while at + end - start + 24 > len(out):  # With room for the count.
                out = np.concatenate((out, out))
            at = put_word(out, at, spelling, start, end)
            out[at] = _SPACE if column < depths[line] else _TAB
            at += 1
        at = put_whole(out, at, counts[line])
        out[at] = _LINE_FEED
        at += 1
    return out[:at]
