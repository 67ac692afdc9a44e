"""Using every core. The work is numpy calls and kernels, which release the GIL."""

import os
import threading
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import CancelledError, Future, ThreadPoolExecutor
from contextvars import copy_context
from itertools import chain, islice
from typing import TypeVar

_MAX_THREADS = 16  # Beyond this, the one thread that reads or writes the file is the limit.
_worker = threading.local()

T = TypeVar("T")
R = TypeVar("R")


def thread_count() -> int:
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(cores or 1, _MAX_THREADS)


def threaded_map(
    function: Callable[[T], R], items: Iterable[T], threads: int | None = None
) -> Iterator[R]:
    """Like `map`, on every core, holding only a few items and results at a time."""
    threads, items = threads or thread_count(), iter(items)
    first = deque(islice(items, 2))
    if len(first) < 2:  # Not worth starting a thread for.
        yield from map(function, first)
        return
    pending: deque[Future[R]] = deque()
    abandoned = (*getattr(_worker, "abandoned", ()), threading.Event())
    pool = ThreadPoolExecutor(
        threads, initializer=setattr, initargs=(_worker, "abandoned", abandoned)
    )
    try:
        for item in chain((first.popleft() for _ in range(2)), items):
            pending.append(pool.submit(copy_context().run, function, item))
            if len(pending) > threads:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        abandoned[-1].set()
        pool.shutdown(cancel_futures=True)


def stop_if_abandoned() -> None:
    """For long work in `threaded_map`: end it if the caller has stopped waiting, as on Ctrl-C."""
    if any(event.is_set() for event in getattr(_worker, "abandoned", ())):
        raise CancelledError
