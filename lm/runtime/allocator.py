"""Telling glibc's allocator when to keep freed memory. With any other, these do nothing."""

import ctypes
from collections.abc import Iterator
from contextlib import contextmanager, suppress

from lm.runtime.memory import MB

_TRIM_THRESHOLD, _MMAP_THRESHOLD, _MMAP_MAX = -1, -3, -4  # From malloc.h.


def release() -> None:
    """Give freed memory back to the system. glibc would keep it for the thread that last had it."""
    with suppress(AttributeError, OSError, TypeError):
        ctypes.CDLL(None).malloc_trim(0)


def keep_freed_blocks() -> None:
    """For a process of our own. glibc would give a thread's megabyte buffers back after each block
    of text, and take a page fault for every 4 KB of the next.
    """
    _set({_TRIM_THRESHOLD: 16 * MB, _MMAP_THRESHOLD: 8 * MB})


@contextmanager
def keeping_freed_memory() -> Iterator[None]:
    """For gradient steps. glibc would map fresh pages for each large tensor, in every step."""
    _set({_MMAP_MAX: 0, _TRIM_THRESHOLD: 2**31 - 1})
    try:
        yield
    finally:  # Back to where glibc's own tuning ends, which any call of mallopt turns off.
        _set({_MMAP_MAX: 65536, _MMAP_THRESHOLD: 32 * MB, _TRIM_THRESHOLD: 64 * MB})
        release()


def _set(settings: dict[int, int]) -> None:
    with suppress(AttributeError, OSError, TypeError):
        for setting, value in settings.items():
            ctypes.CDLL(None).mallopt(setting, value)
