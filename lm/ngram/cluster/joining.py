"""Putting the finished partitions end to end, as one table."""

from collections.abc import Iterable, Sequence

import numpy as np

from lm.ngram.cluster.cutting_off import Finished
from lm.ngram.cluster.estimating import Shared
from lm.ngram.trie.backoff_table import BackoffTable
from lm.ngram.trie.levels import Level
from lm.ngram.trie.rows import row_type
from lm.runtime import spill
from lm.runtime.kernels import Float32s
from lm.runtime.workspace import Workspace


def sizes(partition: Finished) -> list[int]:
    return [len(words) - n for words, n in zip(partition.words, partition.borrowed, strict=True)]


def unigram_weights(partition: Finished, words: slice) -> Float32s:
    return partition.log10_weights[0][words].copy()


def unigram_table(shared: Shared, weights: Sequence[Float32s]) -> BackoffTable:
    probs = shared.unigrams.log10_probs
    return BackoffTable([Level.unigrams(len(probs))], [probs], [np.concatenate(weights)])


def join_tables(
    unigrams: BackoffTable, totals: Sequence[int], parts: Iterable[Finished], space: Workspace
) -> BackoffTable:
    """`totals` are the sizes from order 2 up."""
    table = BackoffTable(unigrams.levels[:], unigrams.log10_probs[:], unigrams.log10_backoffs[:])
    for size in totals:
        starts = space.zeros(len(table.levels[-1]) + 1, row_type(size))
        table.levels.append(Level(space.zeros(size, np.int32), starts))
        table.log10_probs.append(space.zeros(size, np.float32))
    table.log10_backoffs.extend(space.zeros(size, np.float32) for size in totals[:-1])
    firsts, bigram_starts = [0] * table.order, np.zeros(len(table.levels[0]) + 1, np.int64)
    for partition in parts:
        bigram_starts += (partition.starts[0] - partition.borrowed[0]).clip(0)
        for n, (words, starts, probs, weights, borrowed) in enumerate(
            zip(*partition, strict=True), 1
        ):
            spill.write(table.levels[n].words, firsts[n], words[borrowed:])
            spill.write(table.log10_probs[n], firsts[n], probs[borrowed:])
            if n > 1:
                contexts, shift = slice(partition.borrowed[n - 2], None), firsts[n] - borrowed
                spill.write(
                    table.levels[n].starts, firsts[n - 1], starts[contexts] + np.int64(shift)
                )
                spill.write(table.log10_backoffs[n - 1], firsts[n - 1], weights[contexts])
        firsts = [first + size for first, size in zip(firsts, [0, *sizes(partition)], strict=True)]
    spill.write(table.levels[1].starts, 0, bigram_starts)
    return table
