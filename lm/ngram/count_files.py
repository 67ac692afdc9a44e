"""Count files: a line of `words TAB count` for each n-gram, of all orders together."""

from collections import defaultdict
from collections.abc import Sequence

import numpy as np

from lm.errors import LMError
from lm.files import FilePath, display_name, open_output
from lm.kernels import Bytes, Int32s, Int64s, kernel
from lm.ngram.counting import Order
from lm.ngram.decimals import parse_counts
from lm.ngram.recipe import MAX_ORDER
from lm.text.index import WordIndex
from lm.text.reader import read_blocks
from lm.text.spans import Spans, split
from lm.text.vocabulary import RESERVED

Listing = tuple[Int32s, Int64s]
"""N-grams of one order, a row of word ids each, and their counts."""

_LINES_PER_CHUNK = 1 << 16
_TAB, _LINE_FEED, _SPACE, _ZERO = b"\t\n 0"


def read_count_file(path: FilePath) -> tuple[list[str], list[Listing]]:
    """The words by id, and a listing for each order."""
    index = WordIndex(Spans.of(RESERVED))
    parts: defaultdict[int, list[Listing]] = defaultdict(list)
    for block in read_blocks(path):
        fields, offsets = split(block.data)
        lines = np.flatnonzero(np.diff(offsets))
        firsts, orders = offsets[lines], np.diff(offsets)[lines] - 1
        counts = parse_counts(fields.take(firsts + orders))
        if (bad := (counts < 0) | (orders < 1) | (orders > MAX_ORDER)).any():
            raise LMError(
                f"{display_name(path)}, line {block.first_line + lines[bad.argmax()]}: "
                "expected an n-gram and then its count, a whole number"
            )
        for n in np.unique(orders).tolist():
            words = fields.take((firsts[orders == n, None] + np.arange(n)).ravel())
            parts[n].append((index.add(words).reshape(-1, n), counts[orders == n]))
    listings = []
    for n in range(1, max(parts, default=1) + 1):
        ngrams, values = zip(
            (np.empty((0, n), np.int32), np.empty(0, np.int64)), *parts[n], strict=True
        )
        listings.append((np.concatenate(ngrams), np.concatenate(values)))
    return index.words.strings(), listings


def write_count_file(path: FilePath, vocabulary: list[str], orders: Sequence[Order]) -> None:
    """Sorted word by word in byte order, with each n-gram just before its extensions."""
    places = _depth_first_places(vocabulary, orders)
    size = sum(map(len, places))
    depths, words = np.empty(size, np.uint8), np.empty(size, np.int32)
    counts = np.empty(size, np.int64)
    for n, (order, at) in enumerate(zip(orders, places, strict=True)):
        depths[at], words[at], counts[at] = n, order.level.words, order.counts

    spelling, path_so_far = Spans.of(vocabulary), np.zeros(len(orders), np.int32)
    with open_output(path) as stream:
        for start in range(0, size, _LINES_PER_CHUNK):
            chunk = slice(start, start + _LINES_PER_CHUNK)
            lines = depths[chunk], words[chunk], counts[chunk]
            stream.write(_format(*lines, path_so_far, spelling.data, spelling.bounds).data)


def _depth_first_places(vocabulary: list[str], orders: Sequence[Order]) -> list[Int64s]:
    """Each n-gram's line number: just after its context and its earlier siblings' subtrees."""
    ranks = np.argsort(sorted(range(len(vocabulary)), key=vocabulary.__getitem__))
    sizes = [np.ones(len(orders[-1].level), np.int64)]
    for above in reversed(orders[1:]):
        sizes.insert(0, 1 + above.level.sum_by_context(sizes[0]).astype(np.int64))
    places = [np.array([-1])]
    for order, size in zip(orders, sizes, strict=True):
        level = order.level
        contexts = level.spread(np.arange(len(places[-1])))
        by_spelling = np.argsort(contexts << 32 | ranks[level.words])
        before = np.append(0, size[by_spelling].cumsum())
        at = np.empty(len(level), np.int64)
        at[by_spelling] = before[:-1] + level.spread(places[-1] + 1 - before[level.starts[:-1]])
        places.append(at)
    return places[1:]


@kernel
def _format(
    depths: Bytes, words: Int32s, counts: Int64s, path: Int32s, spelling: Bytes, bounds: Int32s
) -> Bytes:
    """`path` holds the words of the line before, and carries over to the next chunk."""
    out, at = np.empty(1 << 16, np.uint8), 0
    for line in range(len(words)):
        path[depths[line]] = words[line]
        if not counts[line]:
            continue
        for column in range(depths[line] + 1):
            start, end = bounds[path[column], 0], bounds[path[column], 1]
            while at + end - start + 24 > len(out):  # With room for the count.
                out = np.concatenate((out, out))
            for position in range(start, end):
                out[at] = spelling[position]
                at += 1
            out[at] = _SPACE if column < depths[line] else _TAB
            at += 1
        power = 1
        while power <= counts[line] // 10:
            power *= 10
        while power:
            out[at] = _ZERO + counts[line] // power % 10
            at, power = at + 1, power // 10
        out[at] = _LINE_FEED
        at += 1
    return out[:at]
