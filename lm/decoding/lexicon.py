"""The words that a search knows, and the ids that its n-gram models have for them."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache

import numpy as np

from lm.decoding.hypothesis import LN10, NONE, Models
from lm.decoding.prefix_tree import PrefixTree, tree_of
from lm.errors import LMError
from lm.ngram.arpa.writer import LOG10_ZERO
from lm.ngram.model import NgramModel
from lm.ngram.trie.backoff_table import BackoffTable
from lm.ngram.trie.levels import Level
from lm.ngram.trie.stepping import Trie
from lm.runtime.arguments import Address, kind_of
from lm.runtime.kernels import Float64s, Int32s, UInt32s
from lm.runtime.pinning import pin
from lm.text.spans import Spans
from lm.text.vocabulary import EOS, RESERVED, UNK

_SPARE_STATE = 2  # A step writes this much beyond a state.


@dataclass(frozen=True)
class Lexicon:
    words: Spans
    tree: PrefixTree
    nodes: Int32s
    """Where each word ends."""

    @classmethod
    def of(cls, *lists: Spans) -> "Lexicon":
        """A word may be listed again."""
        sizes = np.cumsum([0, *(len(own.data) for own in lists)], dtype=np.int32)
        bounds = [own.bounds + size for own, size in zip(lists, sizes, strict=False)]
        words = Spans(np.concatenate([own.data for own in lists]), np.concatenate(bounds))
        return cls(words, *tree_of(words))

    def ids_in(self, model: NgramModel) -> Int32s:
        """By node, and last for a word off the tree."""
        ids, found = (
            np.full(len(self.tree.edges) + 1, UNK, np.int32),
            model.vocabulary.find(self.words),
        )
        ids[self.nodes] = np.where(found < len(RESERVED), UNK, found)
        return ids


def words_of(model: NgramModel) -> Spans:
    """Without the markers. A binary file may list none."""
    if not model.vocabulary.has_list:
        return Spans.of([])
    return model.vocabulary.spans.take(np.arange(len(RESERVED), model.vocabulary.id_count))


def unigram_ln(model: NgramModel, ids: Int32s) -> Float64s:
    return LN10 * np.nan_to_num(model.stepper.unigrams(ids), neginf=LOG10_ZERO)


def word_models(models: Sequence[NgramModel], lexicon: Lexicon, label_count: int) -> Models:
    """For models over words, or none. Each has the weight 1, and scores `</s>`."""
    tables = [model.stepper.table for model in models]
    if len(set(map(kind_of, tables))) > 1:
        raise LMError("these models are stored in different ways; give them all in one format")
    ids = np.empty((len(models), len(lexicon.tree.edges) + 1), np.int32)
    for own, model in zip(ids, models, strict=True):
        own[:] = lexicon.ids_in(model)
    return Models(
        pin(tables) if tables else _no_tables(),
        np.ones(len(models)),
        np.cumsum([0, *(table.state_size + _SPARE_STATE for table in tables)], dtype=np.int32),
        ids,
        np.full(len(models), EOS, np.int32),
        np.empty(0, np.int32),
        np.zeros(label_count + 2, np.int32),
        NONE,
    )


def joined_states(models: Models, states: Sequence[bytes]) -> UInt32s:
    """A hypothesis's row, from each model's own state."""
    pairs = zip(states, np.diff(models.state_starts).tolist(), strict=True)
    data = b"".join(state.ljust(4 * size, b"\0") for state, size in pairs)
    return np.frombuffer(data, np.uint32)


@cache
def _no_tables() -> Address:
    """It is never read, but lets a search with no model share the compiled code."""
    return pin([Trie.of(BackoffTable([Level.unigrams(1)], [np.zeros(1, np.float32)], []))])
