"""Cutting a counting job into shards that fit in memory, for threads or for a cluster's workers.

A shard's word ids travel inside its task, so workers need no shared files, and the scheduler can
give the task to another worker when one is lost. Each result is fetched once.
"""

from collections.abc import Iterable, Iterator, Sequence
from functools import partial
from itertools import accumulate

import numpy as np

from lm.ngram.counting import sort_occurrences
from lm.ngram.counting.merge_shards import Shards, SortedRun, keys_of, word_bits
from lm.ngram.counting.order import Listing, Order
from lm.ngram.trie.levels import Level
from lm.runtime import cluster, spill
from lm.runtime.allocator import release
from lm.runtime.kernels import Int32s, Int64s
from lm.runtime.memory import MB, Memory
from lm.runtime.workspace import Workspace
from lm.text.corpus import Corpus
from lm.text.vocabulary import BOS

_USUAL_TOKENS = 1 << 22  # Larger shards miss the processor's caches more than they save in merging.
_USUAL_SHARDS = 32  # With more, the n-grams that they repeat cost more to write, and to read again.
_FEWEST_TO_SHARE = 1 << 18
_BYTES_PER_TOKEN = 76  # The most that a shard takes, if each order is dropped before the next.
_CLIENT_BYTES = 100 * MB  # What dask takes in this process.
_RESULT_BYTES_PER_NGRAM = 40  # Of a worker's result, as it arrives and as it is unpacked.


def workspace_for(memory: Memory, scheduler: str | None) -> Workspace:
    """The budget of a job that may use a cluster, whose workers are checked now."""
    if scheduler is None:
        return Workspace.within(memory)
    space = Workspace.within(memory, also=_CLIENT_BYTES)
    cluster.check_cluster(scheduler)
    return space


def count_corpus(
    corpus: Corpus, order: int, space: Workspace, scheduler: str | None = None
) -> list[Order]:
    """It may empty the corpus, to free memory."""
    if scheduler or not fits_whole(corpus, space):
        return count_in_shards(corpus, order, space, scheduler).merged()
    firsts = accumulate(map(len, corpus.parts), initial=0)
    parts = zip(firsts, map(spill.read, corpus.parts), strict=False)
    starts = np.concatenate([first + np.flatnonzero(part == BOS) for first, part in parts])
    id_count = corpus.vocabulary.id_count
    orders = list(sort_occurrences.count_orders(corpus.parts, starts, id_count, order, space))
    release()
    return orders


def fits_whole(corpus: Corpus, space: Workspace) -> bool:
    """Then all threads count it together, and nothing has to be merged."""
    most = space.working / sort_occurrences.BYTES_PER_TOKEN
    return len(corpus) <= min(most, sort_occurrences.MOST_TOKENS)


def count_in_shards(
    corpus: Corpus, order: int, space: Workspace, scheduler: str | None = None
) -> Shards:
    """Shards overlap, so that every n-gram is whole in one, and the overlaps are then taken off."""
    id_count, overlaps = corpus.vocabulary.id_count, []
    shards = Shards(id_count, order, space)

    def cut(size: int) -> Iterator[Int32s]:
        for overlap, ids in corpus.shards(size, order - 1):
            overlaps.append(overlap)
            yield ids

    if scheduler is None:
        most = _shard_size(space, _BYTES_PER_TOKEN, len(corpus))
        count = -(-len(corpus) // (most * space.threads)) * space.threads
        size = max(-(-len(corpus) // count), min(_FEWEST_TO_SHARE, most))
        space.each(lambda ids: shards.add(count_shard(ids, id_count, order)), cut(size))
    else:
        size = _shard_size(space, _RESULT_BYTES_PER_NGRAM * order)
        task = partial(_count_on_worker, id_count, order)
        for _, runs in cluster.run_tasks(scheduler, task, cut(size)):
            shards.add(runs)
            del runs
    if overlaps[1:]:
        shards.add(_uncount(overlaps, id_count, order))
    return shards


def count_listings(
    listings: Iterable[Listing], id_count: int, order: int, space: Workspace
) -> list[Order]:
    """An n-gram that is only the context or the suffix of a listed one gets the count 0."""
    shards = Shards(id_count, order, space)
    jobs = _grouped(listings, _shard_size(space, 2 * _BYTES_PER_TOKEN))
    space.each(lambda group: shards.add(_count_listed(group, id_count, order)), jobs)
    return shards.merged()


def count_shard(ids: Int32s, id_count: int, order: int) -> Iterator[SortedRun]:
    """Count orders 1 to `order`. No n-gram crosses from one sentence to the next."""
    return _count(ids, np.flatnonzero(ids == BOS), id_count, order)


def _uncount(pieces: Sequence[Int32s], id_count: int, order: int) -> Iterator[SortedRun]:
    """Negative counts, for where shards overlap."""
    ids = np.concatenate(pieces)
    starts = np.r_[np.flatnonzero(ids == BOS), np.cumsum(list(map(len, pieces)))]
    for run in _count(ids, starts[starts < len(ids)], id_count, order):
        yield run._replace(counts=-run.counts)


def _count_listed(listings: Sequence[Listing], id_count: int, order: int) -> Iterator[SortedRun]:
    """Add up n-grams that come with their counts. Their contexts and suffixes get rows too."""
    lengths = np.concatenate([np.full(len(ngrams), ngrams.shape[1]) for ngrams, _ in listings])
    ids = np.concatenate([ngrams.ravel() for ngrams, _ in listings])
    rows, size, bits = [ngrams[:, 0].copy() for ngrams, _ in listings], 1, word_bits(id_count)
    for n, run in enumerate(_count(ids, lengths.cumsum() - lengths, id_count, order)):
        pairs = (run.keys >> bits).astype(np.int32), (run.keys & (1 << bits) - 1).astype(np.int32)
        level, size = Level.from_sorted(*pairs, size), len(run.keys)
        sums = np.zeros(size, np.int64)
        for i, (ngrams, counts) in enumerate(listings):
            if 0 < n < ngrams.shape[1]:
                rows[i] = level.find(rows[i], ngrams[:, n].copy())
            if ngrams.shape[1] == n + 1:
                np.add.at(sums, rows[i], counts)
        yield run._replace(counts=sums)


def _count(ids: Int32s, starts: Int64s, id_count: int, order: int) -> Iterator[SortedRun]:
    """A new sequence begins at each of `starts`, and at 0."""
    space = Workspace(threads=1)
    for counted in sort_occurrences.count_orders([ids], starts, id_count, order, space):
        yield SortedRun(keys_of(counted.level, id_count), counted.counts, counted.suffixes)


def _count_on_worker(id_count: int, order: int, ids: Int32s) -> list[SortedRun]:
    return [SortedRun._make(map(np.copy, run)) for run in count_shard(ids, id_count, order)]


def _shard_size(space: Workspace, bytes_per_token: int, tokens: int = 0) -> int:
    wanted = min(max(_USUAL_TOKENS, tokens // _USUAL_SHARDS), sort_occurrences.MOST_TOKENS)
    return max(1, int(min(wanted, space.working / space.threads / bytes_per_token)))


def _grouped(listings: Iterable[Listing], size: int) -> Iterator[list[Listing]]:
    """Cut the listings into groups of about `size` words, of which there is at least one."""
    group: list[Listing] = [(np.empty((0, 1), np.int32), np.empty(0, np.int64))]
    room = size
    for ngrams, counts in listings:
        while ngrams.size > room:
            taken = room // ngrams.shape[1] + 1
            yield [*group, (ngrams[:taken], counts[:taken])]
            group, room, ngrams, counts = [], size, ngrams[taken:], counts[taken:]
        group.append((ngrams, counts))
        room -= ngrams.size
    yield group
