"""One table of all the n-grams of several, on new word ids."""

from collections.abc import Sequence
from functools import partial

import numpy as np

from lm.ngram.trie import windows
from lm.ngram.trie.backoff_table import BackoffTable
from lm.ngram.trie.levels import Level, Part
from lm.ngram.trie.rows import ABSENT, Rows
from lm.ngram.trie.sorting import Columns, Dealt, Sorter
from lm.runtime import spill
from lm.runtime.allocator import release
from lm.runtime.kernels import Int32s
from lm.runtime.workspace import Workspace
from lm.text.word_index import MISSING


def overlay(
    tables: Sequence[BackoffTable], new_ids: Sequence[Int32s], id_count: int, space: Workspace
) -> BackoffTable:
    """An n-gram has its values from the last table that lists it. One with a `MISSING` word is
    dropped, and a word that no table has gets probability zero.
    """
    probs, backoffs = np.full(id_count, -np.inf, np.float32), np.zeros(id_count, np.float32)
    for table, ids in zip(tables, new_ids, strict=True):
        kept = ids != MISSING
        probs[ids[kept]] = spill.read(table.log10_probs[0])[kept]
        if table.order > 1:
            backoffs[ids[kept]] = spill.read(table.log10_backoffs[0])[kept]
    whole = BackoffTable([Level.unigrams(id_count)], [probs], [backoffs])
    rows = dict[int, Rows](enumerate(new_ids))  # Where each table's latest order is in the whole.
    for n in range(1, max(table.order for table in tables)):
        sorter, pieces = Sorter(len(whole.levels[-1]), id_count, space), list[Dealt]()
        for i in rows:
            if n < tables[i].order:
                deal = partial(_deal, sorter, tables[i], n, rows[i], new_ids[i])
                pieces += space.map(deal, tables[i].levels[n].parts())
        whole.add_order(*sorter.sort(pieces))
        del sorter, pieces, deal
        release()
        rows = {
            i: windows.extend(contexts, tables[i].levels[n], new_ids[i], whole.levels[n], space)
            for i, contexts in rows.items()
            if n + 1 < tables[i].order
        }
    return whole.up_to(whole.order)


def _deal(
    sorter: Sorter, table: BackoffTable, n: int, contexts: Rows, new_ids: Int32s, part: Part
) -> Dealt:
    probs, is_top = spill.read(table.log10_probs[n], part.rows), n + 1 == table.order
    backoffs = np.zeros_like(probs) if is_top else spill.read(table.log10_backoffs[n], part.rows)
    new_contexts, words = part.spread(spill.read(contexts, part.parents)), new_ids[part.words]
    kept = (new_contexts != ABSENT) & (words != MISSING)
    return sorter.deal(Columns(new_contexts[kept], words[kept], probs[kept], backoffs[kept]))
