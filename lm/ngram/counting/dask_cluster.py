"""Counting shards on the workers of a dask.distributed cluster.

A shard's word ids travel inside its task, so workers need no shared files, and the scheduler can
give the task to another worker when one is lost. Each result is fetched once.
"""

from collections.abc import Callable, Iterable, Iterator
from functools import partial

import numpy as np

from lm.ngram.counting.count_shard import Run, count_shard
from lm.runtime.cluster import run_tasks
from lm.runtime.kernels import Int32s
from lm.runtime.memory import MB

CLIENT_BYTES = 100 * MB
BYTES_PER_NGRAM = 40
"""Of a result, as it arrives and as it is unpacked."""


def count_shards(
    address: str,
    shards: Iterator[Int32s],
    id_count: int,
    order: int,
    take: Callable[[Iterable[Run]], None],
) -> None:
    """Give `take` each shard's counts, in whatever order they are finished."""
    for _, runs in run_tasks(address, partial(_count, id_count, order), shards):
        take(runs)
        del runs


def _count(id_count: int, order: int, ids: Int32s) -> list[Run]:
    """What runs on a worker. Arrays arrive read-only, which numba would compile for anew."""
    return [Run._make(map(np.copy, run)) for run in count_shard(ids.copy(), id_count, order)]
