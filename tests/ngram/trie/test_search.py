"""Finding rows in one level, beside a dictionary."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from lm.ngram.trie.packing import pack
from lm.ngram.trie.rows import ABSENT
from lm.ngram.trie.search import find_rows
from lm.runtime.workspace import Workspace

IDS = 90


@given(
    st.lists(st.sampled_from([0, 1, 2, 15, 16, 17, 33, IDS]), min_size=1, max_size=6),
    st.integers(0, 99),
)
def test_every_word_is_sought_after_every_context(sizes, seed):
    chance = np.random.default_rng(seed)
    followers = [np.sort(chance.choice(IDS, size, replace=False)) for size in sizes]
    listed = np.concatenate(followers).astype(np.int32)
    starts = np.cumsum([0, *sizes], dtype=np.int32)
    pairs = [(context, word) for context, listed in enumerate(followers) for word in listed]
    rows = {pair: row for row, pair in enumerate(pairs)}
    asked = chance.permutation([(c, w) for c in range(-1, len(sizes)) for w in range(-1, IDS)])
    contexts, words = np.ascontiguousarray(asked.T, np.int32)
    expected = [rows.get(tuple(pair), ABSENT) for pair in asked]
    assert find_rows(listed, starts, contexts, words).tolist() == expected
    assert (
        find_rows(pack(listed, Workspace()), pack(starts, Workspace()), contexts, words).tolist()
        == expected
    )
