"""Putting the finished partitions end to end, as arrays or as ARPA."""

import os
import shutil
import tempfile
from collections.abc import Iterable, Sequence
from contextlib import suppress
from pathlib import Path

import numpy as np

from lm.io.files import open_output
from lm.ngram.arpa.writer import WordBytes, format_order
from lm.ngram.cluster.estimating import Finished, Shared
from lm.ngram.cluster.reading import CountedVocabulary
from lm.ngram.trie.backoff_table import BackoffTable
from lm.ngram.trie.levels import Level
from lm.ngram.trie.rows import row_type
from lm.runtime import spill
from lm.runtime.kernels import Float32s
from lm.runtime.workspace import Workspace

_COPIED_BYTES = 1 << 30


def sizes(partition: Finished) -> list[int]:
    return list(map(len, partition.words))


def unigram_weights(partition: Finished, first: int, end: int) -> Float32s:
    """The backoff weights of the words that start the partition's n-grams."""
    return partition.log10_weights[0][first:end].copy()


def unigram_table(shared: Shared, weights: Sequence[Float32s]) -> BackoffTable:
    probs = shared.unigrams.log10_probs
    return BackoffTable([Level.unigrams(len(probs))], [probs], [np.concatenate(weights)])


def spelling(words: CountedVocabulary) -> WordBytes:
    return WordBytes.of(words.vocabulary.spans)


def can_write_in(folder: str) -> bool:
    """A worker may lack the folder, or run as another user. Only trying tells."""
    try:
        with tempfile.NamedTemporaryFile(dir=folder):
            return True
    except OSError:
        return False


def write_lines(
    closed: bool, n: int, partition: Finished | BackoffTable, path: Path, spelling: WordBytes
) -> Path:
    """The name's suffix chooses any compression. Such compressed files can be concatenated."""
    with open_output(path) as stream:
        table = partition.table if isinstance(partition, Finished) else partition
        stream.writelines(format_order(spelling, table, n, closed, threads=1))
    return path


def copy_into(whole: Path, piece: Path, offset: int) -> int:
    """Returns where the piece ends. It is idempotent, so dask may run it again."""
    with piece.open("rb") as file, whole.open("r+b") as target:
        target.seek(offset)
        with suppress(AttributeError, OSError):  # Where it can, the system or file server copies.
            while os.copy_file_range(file.fileno(), target.fileno(), _COPIED_BYTES):
                pass
        shutil.copyfileobj(file, target)
    return offset + piece.stat().st_size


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
        bigram_starts += partition.starts[0]
        for n, (words, starts, probs, weights) in enumerate(zip(*partition, strict=True), 1):
            spill.write(table.levels[n].words, firsts[n], words)
            spill.write(table.log10_probs[n], firsts[n], probs)
            if n > 1:
                spill.write(table.levels[n].starts, firsts[n - 1], starts + np.int64(firsts[n]))
                spill.write(table.log10_backoffs[n - 1], firsts[n - 1], weights)
        firsts = [first + size for first, size in zip(firsts, [0, *sizes(partition)], strict=True)]
    spill.write(table.levels[1].starts, 0, bigram_starts)
    return table
