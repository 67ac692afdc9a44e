"""Finding the fields of lines such as `-0.5 a b c -0.25`: one kernel for any white space, and a
quicker one for lines as tools write them. A backoff that is left out has an empty span.
"""

import numpy as np

from lm.ngram.arpa.ngram_hash import extended, word_hash
from lm.runtime.intrinsics import bytes_between, count_ones, trailing_zeros
from lm.runtime.kernels import Bytes, Int32s, Int64s, UInt64s, inlined, int64, kernel
from lm.text.spans import white_space

LEAST_PLAIN_BYTES = 64
NOT_PLAIN = -1

_GROUP = 256
_LINE_FEED = ord("\n")
_ONE = np.uint64(1)


@kernel
def sort_fields(
    fields: Int32s, offsets: Int64s, n: int, probs: Int32s, backoffs: Int32s, words: Int32s
) -> int:
    """Fill in the bounds of `probs`, `backoffs` and all the `words`.

    Line `i` has the `fields` from `offsets[i]` to `offsets[i + 1]`. Returns how many lines come
    before the first with too few or too many. Blank lines do not count.
    """
    row = 0
    for line in range(len(offsets) - 1):
        first, last = offsets[line], offsets[line + 1] - 1
        if last < first:
            continue
        if not n <= last - first <= n + 1:
            break
        probs[row, 0], probs[row, 1] = fields[first, 0], fields[first, 1]
        backoffs[row, 0], backoffs[row, 1] = fields[last, int(last - first == n)], fields[last, 1]
        for column in range(n):
            source, target = np.uint64(first + 1 + column), np.uint64(row * n + column)
            words[target, 0], words[target, 1] = fields[source, 0], fields[source, 1]
        row += 1
    return row


@kernel
def find_plain_fields(
    data: Bytes, n: int, probs: Int32s, backoffs: Int32s, contexts: UInt64s, words: Int32s
) -> int:
    """Fill in the bounds of `probs`, `backoffs` and the last `words`, and the `contexts`' hashes.

    Returns how many lines that was; or `NOT_PLAIN`, unless each is blank, or has the right number
    of fields with one byte between them. The text ends with a line feed, and has at least
    `LEAST_PLAIN_BYTES`. It goes a group of lines at a time, in short loops with few branches.
    """
    feeds, edges = np.empty(_GROUP + 70, np.int32), np.empty((n + 2, _GROUP + 64), np.int32)
    row, at, feeds[0] = 0, 0, -1
    while at < len(data):
        count = 0
        while count < _GROUP and at < len(data):
            count, at = count + _put_feeds(data, at, feeds[count + 1 :]), at + 64
        size = _put_edges(data, feeds[: count + 1], edges, backoffs[row:])
        if size == NOT_PLAIN:
            return NOT_PLAIN
        group_probs, group_words, hashes = probs[row:], words[row:], contexts[row:]
        for i in range(size):
            group_probs[i, 0], group_probs[i, 1], hashes[i] = edges[0, i] + 1, edges[1, i], 0
            group_words[i, 0], group_words[i, 1] = edges[n, i] + 1, edges[n + 1, i]
        for column in range(1, n):
            _extend_all(data, edges[column], edges[column + 1], hashes[:size])
        row, feeds[0] = row + size, feeds[count]
    return row


@inlined
def _put_feeds(data: Bytes, start: int, feeds: Int32s) -> int:
    """Where the line feeds are among the next 64 bytes. Returns how many there are."""
    at = min(start, len(data) - LEAST_PLAIN_BYTES)
    bits = bytes_between(data, at, _LINE_FEED, _LINE_FEED) >> np.uint64(start - at)
    count, slot = count_ones(bits), np.uint64(0)
    while True:
        for _ in range(3):  # Writing too many costs less than a mispredicted branch.
            feeds[slot] = start + trailing_zeros(bits)
            slot, bits = slot + _ONE, bits & bits - _ONE
        if not bits:
            return count


@inlined
def _put_edges(data: Bytes, feeds: Int32s, edges: Int32s, backoffs: Int32s) -> int:
    """For each line between the feeds that is not blank, fill a column of `edges` with where the
    byte before each field is, up to the backoff's. Returns how many lines, or `NOT_PLAIN`.
    """
    row = np.uint64(0)
    for line in range(len(feeds) - 1):
        edge, end = int64(feeds[line]), feeds[line + 1]
        if edge + 1 == end:
            continue
        base, edges[0, row], is_plain = edge + 1, edge, True
        spaces = _spaces(data, base)
        for column in range(1, len(edges)):
            while not spaces and base + 64 <= end:
                base += 64
                spaces = _spaces(data, base)
            following = base + trailing_zeros(spaces)
            is_plain &= following > edge + 1
            edges[column, row] = edge = following
            spaces &= spaces - _ONE
        if not is_plain or edge > end:
            return NOT_PLAIN
        backoffs[row, 0], backoffs[row, 1] = min(edge + 1, end), end
        row += _ONE
    return int64(row)


@inlined
def _spaces(data: Bytes, start: int) -> np.uint64:
    """Bit i says whether `data[start + i]` is white space."""
    at = min(start, len(data) - LEAST_PLAIN_BYTES)
    return white_space(data, at) >> np.uint64(start - at)


@inlined
def _extend_all(data: Bytes, before: Int32s, ends: Int32s, hashes: UInt64s) -> None:
    """Extend each hash by the word that lies between its two edges."""
    for i in range(len(hashes)):
        hashes[i] = extended(hashes[i], word_hash(data, before[i] + 1, ends[i]))
