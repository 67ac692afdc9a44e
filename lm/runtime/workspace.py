"""Keeping a job within a memory budget.

What is left after the process's own needs is split in two. Lasting (long-lived) arrays are kept
in memory until they fill one share, and spill to disk after that. The current step has the other.
"""

import math
import weakref
from collections.abc import Callable, Iterable, Iterator
from typing import Any, TypeVar

import numpy as np
from numpy.typing import DTypeLike, NDArray

from lm.errors import LMError, option, warn
from lm.runtime import spill
from lm.runtime.forking import ForkSafeLock
from lm.runtime.memory import MB, Memory, budget, spell_size
from lm.runtime.spill import SpillFile
from lm.runtime.threads import thread_count, threaded_map

PART_ROWS = 1 << 17
"""Long arrays are worked on in parts of this many rows, which suits the processor's caches."""

_PROCESS = 200 * MB  # Python, numpy, and numba when it has to compile.
_THREAD = 32 * MB  # The parts that one thread is working on, or has queued.
_LEAST_SPARE = 64 * MB
_VOCABULARY_COPIES = 3  # As it is read, as it is ranked, and the arrays of a value for each word.
_WORKING_SHARE, _LEAST_SHARE = 0.6, 0.1
_LEAST_SHELF = 64 * MB
LEAST_MEMORY = _PROCESS + _THREAD + _LEAST_SPARE

T = TypeVar("T")
R = TypeVar("R")
D = TypeVar("D", bound=np.generic)


class _Ledger:
    """The bytes of the lasting arrays that are in memory."""

    def __init__(self) -> None:
        self.held = 0
        self.lock = ForkSafeLock()  # A finalizer can run while its own thread holds it.

    def give_back(self, size: int) -> None:
        with self.lock:
            self.held -= size


_LEDGERS = weakref.WeakValueDictionary[Memory, _Ledger]()
"""A budget is for the whole process, so jobs that name the same one count each other's arrays."""


class Workspace:
    """Hands out arrays and threads within a budget. With no arguments, it sets no limit."""

    def __init__(self, spare: float = math.inf, threads: int | None = None) -> None:
        self.threads = threads or thread_count()
        self.memory: Memory = None  # As it was asked for.
        self._spare, self._reserved, self._ledger = spare, 0, _Ledger()

    def __reduce__(self) -> tuple[Any, ...]:
        return Workspace, (self._spare, self.threads)

    @classmethod
    def within(cls, memory: Memory, *, also: int = 0) -> "Workspace":
        """For a whole process of that size, which has `also` more bytes in other libraries."""
        total, least = budget(memory), LEAST_MEMORY + also
        if total < least and memory is not None:
            raise LMError(
                f"{option('memory', memory)} is too little; allow {spell_size(least)} or more"
            )
        spare = max(total, least) - _PROCESS - also
        threads = max(1, min(thread_count(), spare // (4 * _THREAD)))
        workspace = cls(spare - threads * _THREAD, threads)
        workspace.memory = memory
        if memory is not None:
            workspace._ledger = _LEDGERS.setdefault(memory, workspace._ledger)
        return workspace

    @property
    def working(self) -> float:
        """The bytes that one step may use, between all its threads."""
        left = self._spare - self._reserved
        return max(left * _LEAST_SHARE, min(left * _WORKING_SHARE, left - self._ledger.held))

    def reserve_vocabulary(self, size: int) -> None:
        """Set memory aside for the vocabulary, which cannot spill. It replaces any earlier one."""
        if (more := 2 * _VOCABULARY_COPIES * size - self._spare) > 0:
            raise LMError(
                "the vocabulary does not fit in the memory allowed; "
                f"add at least {spell_size(more)}, or limit the words with a word list"
            )
        self._reserved = _VOCABULARY_COPIES * size

    def warn_if_over(self, size: int, step: str) -> None:
        """For the few steps that cannot work from disk."""
        if self.memory is not None and size > self.working:
            warn(f"{step} takes about {spell_size(size)} in memory, beyond the budget")

    def zeros(self, size: int, dtype: DTypeLike) -> NDArray[Any]:
        """A lasting array. Use it through `spill.read` and `spill.write`."""
        needed = size * np.dtype(dtype).itemsize
        if not self._take(needed):
            return SpillFile.of_size(needed).zeros(size, dtype)
        return self._counted(np.zeros(size, dtype))

    def filled(
        self, size: int, dtype: DTypeLike, values: Callable[[slice], NDArray[Any]]
    ) -> NDArray[Any]:
        """A lasting array, whose rows are computed a part at a time."""
        array = self.zeros(size, dtype)
        self.each(lambda rows: spill.write(array, rows.start, values(rows)), slices(size))
        return array

    def lasting(self, values: NDArray[D]) -> NDArray[D]:
        """The array itself if there is room for it, and otherwise a spilled copy."""
        if self._take(values.nbytes):
            return self._counted(values)
        return self.filled(len(values), values.dtype, values.__getitem__)

    def shelf(self) -> Callable[[NDArray[D]], NDArray[D]]:
        """A function that copies an array into a lasting one. The spilled copies share a few files,
        so use it for arrays that will be freed at about the same time.
        """
        files: list[SpillFile] = []

        def keep(values: NDArray[D]) -> NDArray[D]:
            if self._take(values.nbytes):
                return self._counted(values.copy())
            with self._ledger.lock:
                if not files or files[0].room < values.nbytes:
                    size = 2 * len(files.pop()) if files else _LEAST_SHELF
                    files.append(SpillFile.of_size(max(size, values.nbytes)))
                kept = files[0].zeros(values.size, values.dtype)
            spill.write(kept, 0, values.ravel())
            return kept.reshape(values.shape)

        return keep

    def windows(self, size: int, row_bytes: int) -> list[slice]:
        """The fewest equal pieces of `size` rows, of which one fits in the working share."""
        count = max(1, math.ceil(size * row_bytes / self.working))
        return list(slices(size, -(-size // count)))

    def map(self, function: Callable[[T], R], items: Iterable[T]) -> Iterator[R]:
        return threaded_map(function, items, self.threads)

    def each(self, function: Callable[[T], object], items: Iterable[T]) -> None:
        for _ in self.map(function, items):
            pass

    def _take(self, size: int) -> bool:
        with (ledger := self._ledger).lock:
            fits = ledger.held + size <= (self._spare - self._reserved) * (1 - _WORKING_SHARE)
            ledger.held += size * fits
        return fits or not size

    def _counted(self, array: NDArray[D]) -> NDArray[D]:
        weakref.finalize(array, self._ledger.give_back, array.nbytes)
        return array


def slices(size: int, step: int | None = None) -> Iterator[slice]:
    step = step or PART_ROWS
    return (slice(start, min(start + step, size)) for start in range(0, size, step))


def pieces(array: NDArray[D], step: int | None = None) -> Iterator[NDArray[D]]:
    """Any array, a part at a time."""
    return (spill.read(array, rows) for rows in slices(len(array), step))
