"""Cutting a counting job into shards that fit in memory, for threads or for a cluster's workers.

A shard's word ids travel inside its task, so workers need no shared files, and the scheduler can
give the task to another worker when one is lost. Each result is fetched once.
"""

from collections.abc import Iterable, Iterator
from functools import partial
from itertools import accumulate

import numpy as np

from lm.ngram.counting import sort_occurrences
from lm.ngram.counting.count_shard import (
    BYTES_PER_TOKEN,
    Listing,
    SortedRun,
    count_listed,
    count_shard,
    uncount,
)
from lm.ngram.counting.merge_shards import Shards
from lm.ngram.counting.order import Order
from lm.runtime import cluster, spill
from lm.runtime.allocator import release
from lm.runtime.kernels import Int32s
from lm.runtime.memory import MB, Memory
from lm.runtime.workspace import Workspace
from lm.text.corpus import Corpus
from lm.text.vocabulary import BOS

_MOST_TOKENS = 1 << 22  # Larger shards miss the processor's caches more than they save in merging.
_FEWEST_TO_SHARE = 1 << 18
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
        most = _shard_size(space, BYTES_PER_TOKEN)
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
        shards.add(uncount(overlaps, id_count, order))
    return shards


def count_listings(
    listings: Iterable[Listing], id_count: int, order: int, space: Workspace
) -> list[Order]:
    """An n-gram that is only the context or the suffix of a listed one gets the count 0."""
    shards = Shards(id_count, order, space)
    jobs = _grouped(listings, _shard_size(space, 2 * BYTES_PER_TOKEN))
    space.each(lambda group: shards.add(count_listed(group, id_count, order)), jobs)
    return shards.merged()


def _count_on_worker(id_count: int, order: int, ids: Int32s) -> list[SortedRun]:
    """Arrays arrive read-only, which numba would compile for anew."""
    return [SortedRun._make(map(np.copy, run)) for run in count_shard(ids.copy(), id_count, order)]


def _shard_size(space: Workspace, bytes_per_token: int) -> int:
    return max(1, int(min(_MOST_TOKENS, space.working / space.threads / bytes_per_token)))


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
