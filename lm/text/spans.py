"""Words as ranges of bytes, so that text costs no Python object per word."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from lm.errors import LMError
from lm.io.kept_bytes import are_bytes_kept, unescaped
from lm.runtime.intrinsics import bytes_between, count_ones, load8, store8, trailing_zeros
from lm.runtime.kernels import (
    MAX_INDEX,
    Bools,
    Bytes,
    Int32s,
    Int64s,
    Integers,
    UInt64s,
    inlined,
    kernel,
)

_LINE_FEED, _SPACE = b"\n "
_ONE = np.uint64(1)
_LOW_BYTES = np.array([(1 << 8 * count) - 1 for count in range(9)], np.uint64)


@dataclass(frozen=True)
class Spans:
    """Word `i` is `data[bounds[i, 0]:bounds[i, 1]]`."""

    data: Bytes
    bounds: Int32s

    @classmethod
    def of(cls, words: Iterable[str]) -> "Spans":
        return split("".join(f"{word}\n" for word in words).encode())[0]

    @classmethod
    def of_each(cls, words: Sequence[str]) -> "Spans":
        """Like `of`, for a user's strings, of which each must be one word."""
        if isinstance(words, str) or not all(isinstance(word, str) for word in words):
            raise LMError("expected a list of words, each a string")
        spans, lines = split("\n".join([*words, ""]).encode())
        if len(spans) != len(words) or (np.diff(lines) != 1).any():
            culprit = next(word for word in words if word.encode().split() != [word.encode()])
            raise LMError(f"{culprit!r} is not one word; give words one at a time, with no space")
        return spans

    @classmethod
    def of_bytes(cls, word: bytes) -> "Spans":
        """One word, whatever is in it."""
        return cls(np.frombuffer(bytearray(word), np.uint8), np.array([[0, len(word)]], np.int32))

    def __len__(self) -> int:
        return len(self.bounds)

    def __iter__(self) -> Iterator[str]:
        return iter(self.strings())

    def take(self, indices: Integers) -> "Spans":
        return Spans(self.data, self.bounds.take(indices, axis=0))

    def lengths(self) -> Int32s:
        return self.bounds[:, 1] - self.bounds[:, 0]

    def characters(self) -> Int64s:
        """How many each word has."""
        before = np.append(0, starts_character(self.data).cumsum())
        return before[self.bounds[:, 1]] - before[self.bounds[:, 0]]

    def strings(self) -> list[str]:
        data = self.data.tobytes()
        return [data[start:end].decode() for start, end in self.bounds.tolist()]

    def as_written(self) -> "Spans":
        """With the user's own bytes, where those are being kept."""
        if not are_bytes_kept():
            return self
        data = np.frombuffer(bytearray(unescaped(self.joined().tobytes())), np.uint8)
        ends = np.flatnonzero(data == _LINE_FEED).astype(np.int32)
        return Spans(data, np.column_stack([np.append(np.int32(0), ends + 1)[:-1], ends]))

    def joined(self, lines: Int64s | None = None) -> Bytes:
        """With spaces between the words of a line, and a line feed after it, unless it is empty.

        Line `i` holds words `lines[i]:lines[i + 1]`. By default each word is a line.
        """
        size = int(self.lengths().sum()) + len(self)
        text = np.empty(size + 8, np.uint8)
        _join(self.data, self.bounds, np.arange(len(self) + 1) if lines is None else lines, text)
        return text[:size]

    def byte_order(self) -> Int64s:
        """The indices that sort the words. Each round takes 7 more bytes of those still tied."""
        order, tied = np.arange(len(self)), np.arange(len(self))
        groups, depth = np.zeros(len(self), np.int64), 0
        while len(tied):
            keys = np.empty(len(tied), np.uint64)
            _sort_keys(self.data, self.bounds.take(order[tied], axis=0), depth, keys)
            keys.byteswap(inplace=True)
            ranked = np.lexsort([keys, groups]) if depth else keys.argsort()
            order[tied], keys = order[tied[ranked]], keys[ranked]
            same = (keys[1:] == keys[:-1]) & (groups[1:] == groups[:-1]) & (keys[1:] & 0xFF == 8)
            follows, precedes = np.append(False, same), np.append(same, False)
            tied, groups = tied[follows | precedes], (~follows).cumsum()[follows | precedes]
            depth += 7
        return order


def starts_character(text: Bytes) -> Bools:
    """Marks all but UTF-8's continuation bytes."""
    return np.greater_equal(text.view(np.int8), -0x40)


def split(text: bytes) -> tuple[Spans, Int64s]:
    """Split lines on ASCII white space. Line `i` holds words `lines[i]:lines[i + 1]`."""
    if len(text) > MAX_INDEX:
        raise LMError("a line is longer than 2 GiB; break the text into lines")
    data = np.empty((len(text) // 64 + 2) * 64, np.uint8)
    data[: len(text)], data[len(text) :] = np.frombuffer(text, np.uint8), _SPACE
    edge_count, line_count = _count_edges(data)
    edges, lines = np.empty(edge_count + 64, np.int32), np.zeros(line_count + 1, np.int64)
    _find_edges(data, edges, lines)
    return Spans(data[: len(text)], edges[:edge_count].reshape(-1, 2)), lines


@inlined
def low_bytes(count: int) -> np.uint64:
    """A mask of the lowest `count` bytes, or of all 8."""
    return _LOW_BYTES[np.uint64(min(count, 8))]


@inlined
def first8(data: Bytes, start: int, end: int) -> np.uint64:
    """Up to 8 bytes of `data[start:end]`, as one number."""
    if start + 8 <= len(data):
        return load8(data, start) & low_bytes(end - start)
    value = np.uint64(0)
    for offset in range(end - start):
        value |= np.uint64(data[start + offset]) << np.uint64(8 * offset)
    return value


@inlined
def put_word(out: Bytes, at: int, data: Bytes, start: int, end: int) -> int:
    """Copy `data[start:end]`, and return where it ends. It spoils up to 7 bytes after that."""
    store8(out, at, first8(data, start, end))
    for offset in range(8, end - start, 8):
        store8(out, at + offset, first8(data, start + offset, end))
    return at + end - start


@inlined
def white_space(data: Bytes, at: int) -> np.uint64:
    """Bit i says whether `data[at + i]` is ASCII white space, for 64 bytes."""
    return bytes_between(data, at, 9, 13) | bytes_between(data, at, _SPACE, _SPACE)


@inlined
def _edge_bits(data: Bytes, at: int, was_space: np.uint64) -> tuple[np.uint64, np.uint64]:
    """For 64 bytes, a bit where a word starts or ends; and whether the last is white space."""
    spaces = white_space(data, at)
    return spaces ^ (spaces << _ONE | was_space), spaces >> np.uint64(63)


@kernel
def _count_edges(data: Bytes) -> tuple[int, int]:
    """How many starts and ends of words the text has, and how many line feeds."""
    edges, lines, was_space = 0, 0, _ONE
    for at in range(0, len(data), 64):
        bits, was_space = _edge_bits(data, at, was_space)
        edges += count_ones(bits)
        lines += count_ones(bytes_between(data, at, _LINE_FEED, _LINE_FEED))
    return edges, lines


@kernel
def _find_edges(data: Bytes, edges: Int32s, lines: Int64s) -> None:
    """Fill `edges` with each word's start and end, and `lines` with the words before each line.

    For the two lines `a bc` and `d`, the edges are 0, 1, 2, 4, 5, 6, and the lines are 0, 2, 3.
    """
    edge, line, was_space = 0, 1, _ONE
    for at in range(0, len(data), 64):
        bits, was_space = _edge_bits(data, at, was_space)
        feeds = bytes_between(data, at, _LINE_FEED, _LINE_FEED)
        while feeds:
            lines[line] = (edge + count_ones(bits & (feeds ^ (feeds - _ONE)))) >> 1
            line += 1
            feeds &= feeds - _ONE
        slot, edge = np.uint64(edge), edge + count_ones(bits)
        while bits:
            for _ in range(16):  # Writing too many costs less than a mispredicted branch.
                edges[slot] = at + trailing_zeros(bits)
                slot += _ONE
                bits &= bits - _ONE


@kernel
def _join(data: Bytes, bounds: Int32s, lines: Int64s, text: Bytes) -> None:
    """Copy the words to `text`, with a space after each, and a line feed after a line's last."""
    at = 0
    for line in range(len(lines) - 1):
        for word in range(lines[line], lines[line + 1]):
            at = put_word(text, at, data, bounds[word, 0], bounds[word, 1]) + 1
            text[at - 1] = _SPACE
        if at:
            text[at - 1] = _LINE_FEED


@kernel
def _sort_keys(data: Bytes, bounds: Int32s, depth: int, keys: UInt64s) -> None:
    """Seven bytes of each word from `depth` on, and then how many it has there, up to 8."""
    for i in range(len(keys)):
        start, end = bounds[i, 0] + depth, bounds[i, 1]
        keys[i] = first8(data, start, min(start + 7, end))
        keys[i] |= np.uint64(min(end - start, 8)) << np.uint64(56)
