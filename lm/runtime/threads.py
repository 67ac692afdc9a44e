"""Using every core. The work is numpy calls and kernels, which release the GIL."""

import os
from collections import deque
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from itertools import chain, islice
from typing import TypeVar

_MAX_THREADS = 16  # Beyond this, the one thread that reads or writes the file is the limit.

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
    pool = ThreadPoolExecutor(threads)
    try:
        for item in chain((first.popleft() for _ in range(2)), items):
            pending.append(pool.submit(function, item))
            if len(pending) > threads:
                yield pending.popleft().result()
        while pending:
            yield pending.popleft().result()
    finally:
        pool.shutdown(cancel_futures=True)
