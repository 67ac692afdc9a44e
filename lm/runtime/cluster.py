"""Running tasks on the workers of a dask.distributed cluster."""

import logging
import time
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from itertools import islice
from typing import Any, TypeVar

import lm
from lm.errors import LMError, called_from, current_interface
from lm.runtime import allocator

T = TypeVar("T")
R = TypeVar("R")

_CONNECT_SECONDS = 10
_PATIENCE_SECONDS = 30  # Between checks that any worker is left.
_RETRY_SECONDS = 0.5
_TASKS_PER_THREAD = 2

log = logging.getLogger(__name__)


class WorkerTask:
    """A function to run on a worker, where its messages name options as they would here."""

    def __init__(self, function: Callable[..., Any]) -> None:
        from dask.utils import funcname

        self._function, self._interface = function, current_interface()
        self.__name__ = funcname(function)  # Dask groups tasks, and predicts their times, by name.

    def __call__(self, *arguments: Any, **keywords: Any) -> Any:
        with called_from(self._interface):
            return self._function(*arguments, **keywords)


def check_cluster(address: str) -> None:
    # The standard library can be asked even on a worker that lacks wordodds.
    from importlib.metadata import PackageNotFoundError, version

    with connected(address) as client:
        for worker, installed in ask_workers(client, version, "wordodds").items():
            if installed != lm.__version__:
                has = "no wordodds" if isinstance(installed, PackageNotFoundError) else installed
                raise LMError(
                    f"the worker {worker} has {has}; install wordodds {lm.__version__} there"
                )


def ask_workers(client: Any, function: Callable[..., Any], *arguments: Any) -> dict[str, Any]:
    """Each worker's answer or exception, once there is one. A worker that is lost gives neither."""
    while True:
        if not client.nthreads():
            log.info("lm: waiting for a worker to join the cluster")
            client.wait_for_workers(1)
        answers = client.run(function, *arguments, on_error="return")
        answers = {worker: a for worker, a in answers.items() if not isinstance(a, OSError)}
        if answers:
            return answers
        time.sleep(_RETRY_SECONDS)


@contextmanager
def tuned_workers(client: Any) -> Iterator[None]:
    """Within this block, the workers keep the memory that one task frees for the next."""
    client.run(allocator.tune_worker, on_error="ignore")
    try:
        yield
    finally:
        if client.status == "running":
            with suppress(OSError):
                client.run(allocator.restore_worker, on_error="ignore")


def run_tasks(
    address: str, function: Callable[[T], R], items: Iterable[T]
) -> Iterator[tuple[int, R]]:
    """Each item's number and result, in whatever order they are finished.

    Only a few items are out at a time. The task of a worker that is lost is given to another.
    """
    numbered = enumerate(items)
    with connected(address) as client:
        task, pending = WorkerTask(function), dict[Any, int]()
        while True:
            if not (threads := sum(client.nthreads().values())):
                log.info(f"lm: waiting for a worker to join {address}")
            room = max(0, _TASKS_PER_THREAD * max(1, threads) - len(pending))
            for number, item in islice(numbered, room):
                pending[client.submit(task, item, pure=False)] = number
            if not pending:
                return
            for future in _finished(client, pending):
                yield pending.pop(future), future.result()
                future.release()


def _finished(client: Any, pending: Iterable[Any]) -> list[Any]:
    from distributed import wait

    try:
        with client.as_current():
            return list(wait(list(pending), _PATIENCE_SECONDS, "FIRST_COMPLETED").done)
    except TimeoutError:
        return []


@contextmanager
def connected(address: str) -> Iterator[Any]:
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
            "one task stopped several workers in turn; give each worker thread more memory"
        ) from error
    except Exception as error:  # A client that has given up fails in many ways.
        if client.status == "running" and not isinstance(error, CancelledError | CommClosedError):
            raise
        raise LMError(
            f"the connection to the scheduler at {address} was lost; run again"
        ) from error
    finally:
        client.close()
