"""A tree of strings by their bytes, for following a word as it is spelt.

Nodes are numbered level by level from the root, 0. For `a`, `at` and `be`:

    edges  = [_, a, b, t, e]      the byte that leads to each node
    firsts = [1, 3, 4, 5, 5, 5]   the children of node i are firsts[i]:firsts[i + 1]
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from lm.runtime.kernels import Bytes, Float64s, Int32s, inlined, kernel
from lm.text.spans import Spans

ROOT, OFF_TREE = 0, -1


class PrefixTree(NamedTuple):
    edges: Bytes
    firsts: Int32s
    characters: Int32s
    """How many each node's prefix has."""


@dataclass(frozen=True)
class Lexicon:
    """The words that a search knows, with their tree."""

    words: Spans
    tree: PrefixTree
    nodes: Int32s
    """Where each word ends."""

    @classmethod
    def of(cls, *lists: Spans) -> "Lexicon":
        """A word may be listed again."""
        words = joined(*lists)
        return cls(words, *tree_of(words))

    def rows(self) -> Int32s:
        """By node, and last for a word off the tree: the place of its last listing among the words.
        Where no word ends, it is the place after them.
        """
        rows = np.full(len(self.tree.edges) + 1, len(self.words), np.int32)
        rows[self.nodes] = np.arange(len(self.words))
        return rows


def joined(*lists: Spans) -> Spans:
    sizes = np.cumsum([0, *(len(words.data) for words in lists)], dtype=np.int32)
    bounds = [words.bounds + size for words, size in zip(lists, sizes, strict=False)]
    return Spans(np.concatenate([words.data for words in lists]), np.concatenate(bounds))


def tree_of(strings: Spans) -> tuple[PrefixTree, Int32s]:
    """The tree, and the node at which each string ends."""
    order, most = strings.byte_order(), int(strings.lengths().sum()) + 1
    tree = PrefixTree(np.zeros(most, np.uint8), *np.zeros((2, most + 1), np.int32))
    ends, nodes = np.empty((2, len(strings)), np.int32)
    size = _grow(strings.data, strings.take(order).bounds, tree, ends)
    nodes[order] = ends
    columns = tree.edges[:size], tree.firsts[: size + 1], tree.characters[:size]
    return PrefixTree._make(column.copy() for column in columns), nodes


def best_below(tree: PrefixTree, values: Float64s) -> Float64s:
    """For each node, the highest of the values at it and at its descendants."""
    _raise_parents(tree.firsts, best := values.copy())
    return best


@inlined
def child(tree: PrefixTree, node: int, byte: int) -> int:
    """Or `OFF_TREE`."""
    for below in range(tree.firsts[np.uint32(node)], tree.firsts[np.uint32(node + 1)]):
        if tree.edges[np.uint32(below)] == byte:
            return below
    return OFF_TREE


@kernel
def _grow(data: Bytes, bounds: Int32s, tree: PrefixTree, ends: Int32s) -> int:
    """Fill in the tree of sorted strings, and their `ends`. Returns how many nodes it has.

    A node stands for a range of the strings, which its children divide by their next byte.
    """
    ranges = np.zeros((len(tree.edges), 3), np.int32)
    ranges[ROOT, 1], node, size = len(bounds), 0, 1
    while node < size:
        tree.firsts[node], depth = size, ranges[node, 2]
        for i in range(ranges[node, 0], ranges[node, 1]):
            if bounds[i, 0] + depth == bounds[i, 1]:
                ends[i] = node
                continue
            byte = data[bounds[i, 0] + depth]
            if size == tree.firsts[node] or tree.edges[size - 1] != byte:
                tree.edges[size], ranges[size, 0], ranges[size, 2] = byte, i, depth + 1
                tree.characters[size] = tree.characters[node] + (byte & 0xC0 != 0x80)
                size += 1
            ranges[size - 1, 1] = i + 1
        node += 1
    tree.firsts[size] = size
    return size


@kernel
def _raise_parents(firsts: Int32s, values: Float64s) -> None:
    """From the leaves up, raise each value to the highest of its children's."""
    for node in range(len(values) - 1, -1, -1):
        for below in range(firsts[node], firsts[node + 1]):
            values[node] = max(values[node], values[below])
