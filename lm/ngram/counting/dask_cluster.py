"""Counting shards on the workers of a dask.distributed cluster.

A shard's word ids travel inside its task, so workers need no shared files, and the scheduler can
give the task to another worker when one is lost. Each result is fetched once.
"""

import logging
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from itertools import islice
from typing import Any

import numpy as np

import lm
from lm.errors import LMError
from lm.ngram.counting.count_shard import Run, count_shard
from lm.runtime.kernels import Int32s
from lm.runtime.memory import MB

CLIENT_BYTES = 100 * MB
BYTES_PER_NGRAM = 40
"""Of a result, as it arrives and as it is unpacked."""

_CONNECT_SECONDS = 10
_PATIENCE_SECONDS = 30  # Between looks at whether any worker is left.
_TASKS_PER_THREAD = 2

log = logging.getLogger(__name__)


def check_cluster(address: str) -> None:
    # The standard library can be asked even on a worker that lacks wordodds.
    from importlib.metadata import PackageNotFoundError, version

    with _connected(address) as client:
        for worker, found in client.run(version, "wordodds", on_error="return").items():
            if found != lm.__version__:
                has = "no wordodds" if isinstance(found, PackageNotFoundError) else found
                raise LMError(
                    f"the worker {worker} has {has}; install wordodds {lm.__version__} there"
                )


def count_shards(
    address: str,
    shards: Iterator[Int32s],
    id_count: int,
    order: int,
    take: Callable[[Iterable[Run]], None],
) -> None:
    """Give `take` each shard's counts, in whatever order they are finished."""
    with _connected(address) as client:
        pending: set[Any] = set()
        while True:
            if not (threads := sum(client.nthreads().values())):
                log.info(f"lm: waiting for a worker to join {address}")
            for ids in islice(shards, max(0, _TASKS_PER_THREAD * max(1, threads) - len(pending))):
                pending.add(client.submit(_count, ids, id_count, order, pure=False))
            if not pending:
                return
            for future in _finished(client, pending):
                take(future.result())
                pending.remove(future)
                future.release()


def _count(ids: Int32s, id_count: int, order: int) -> list[Run]:
    """What runs on a worker. Arrays arrive read-only, which numba would compile for anew."""
    return [Run._make(map(np.copy, run)) for run in count_shard(ids.copy(), id_count, order)]


def _finished(client: Any, pending: set[Any]) -> list[Any]:
    from distributed import wait

    try:
        with client.as_current():
            return list(wait(list(pending), _PATIENCE_SECONDS, "FIRST_COMPLETED").done)
    except TimeoutError:
        return []


@contextmanager
def _connected(address: str) -> Iterator[Any]:
    try:
        import dask
        from distributed import Client, KilledWorker
    except ImportError:
        raise LMError("a scheduler needs dask; run `pip install 'wordodds[cluster]'`") from None
    from concurrent.futures import CancelledError

    from distributed.comm import CommClosedError

    try:
        client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, ImportError, TypeError) as error:
        raise LMError(
            f"cannot reach a dask scheduler at {address} ({error}); "
            "give the address that `dask scheduler` prints"
        ) from error
    try:
        with dask.config.set({"distributed.admin.large-graph-warning-threshold": "1GB"}):
            yield client
    except KilledWorker as error:
        raise LMError(
            "one shard stopped several workers in turn; give each worker thread 1 GB of memory"
        ) from error
    except Exception as error:  # A client that has given up fails in many ways.
        if client.status == "running" and not isinstance(error, CancelledError | CommClosedError):
            raise
        raise LMError(
            f"the connection to the scheduler at {address} was lost; run again"
        ) from error
    finally:
        client.close()
