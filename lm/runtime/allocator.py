"""Telling glibc's allocator when to keep freed memory. With any other, these do nothing.

Any call of mallopt turns glibc's automatic tuning off for the rest of the process. So the settings
change only in a process of our own, never in a program that imports the library.
"""

import ctypes
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from lm.runtime.memory import MB

_TRIM_THRESHOLD, _MMAP_THRESHOLD, _MMAP_MAX = -1, -3, -4  # From malloc.h.
_may_tune = False


def allow_tuning() -> None:
    """Declare that this whole process is ours, as that of the `lm` command is."""
    global _may_tune
    _may_tune = True


def release() -> None:
    """Give freed memory back to the system. glibc would keep it for the thread that last had it."""
    with suppress(AttributeError, OSError, TypeError):
        ctypes.CDLL(None).malloc_trim(0)


def keep_freed_blocks() -> None:
    """For streaming text. glibc would give a thread's megabyte buffers back after each block of
    text, and take a page fault for every 4 KB of the next.
    """
    if _may_tune:
        _set({_TRIM_THRESHOLD: 16 * MB, _MMAP_THRESHOLD: 8 * MB})


@contextmanager
def keeping_freed_memory() -> Iterator[None]:
    """For gradient steps. glibc would map fresh pages for each large tensor, in every step."""
    if not _may_tune:
        yield
        return
    _set({_MMAP_MAX: 0, _TRIM_THRESHOLD: 2**31 - 1})
    try:
        yield
    finally:  # Back to the highest values that glibc's automatic tuning reaches.
        _set({_MMAP_MAX: 65536, _MMAP_THRESHOLD: 32 * MB, _TRIM_THRESHOLD: 64 * MB})
        release()


def tune_worker() -> None:
    """Dask makes glibc give freed memory back at once, which doubles the time of a build."""
    _set({_MMAP_THRESHOLD: 32 * MB, _TRIM_THRESHOLD: 256 * MB})


def restore_worker() -> None:
    trim = os.environ.get("MALLOC_TRIM_THRESHOLD_", "")
    if trim.isdecimal():
        _set({_MMAP_THRESHOLD: 128 * 1024, _TRIM_THRESHOLD: min(int(trim), 2**31 - 1)})
    release()


def _set(settings: dict[int, int]) -> None:
    with suppress(AttributeError, OSError, TypeError):
        for setting, value in settings.items():
            ctypes.CDLL(None).mallopt(setting, value)
