"""The words that a search knows, as a tree of their bytes."""

from dataclasses import dataclass

import numpy as np

from lm.asr.ctc.prefix_tree import PrefixTree, tree_of
from lm.runtime.kernels import Int32s
from lm.text.spans import Spans


@dataclass(frozen=True)
class Lexicon:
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
