"""Arrays that live in temporary files.

One is an ordinary numpy array over a mapped file, so any code can use it. But each page that is
touched then counts as the process's memory. Code that keeps to a budget goes through `read` and
`write`, which use the file and not the map, and which work on any other array too.

The files have no names, so the system removes them however the process ends.
"""

import mmap
import os
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

import numpy as np
from numpy.typing import DTypeLike, NDArray

from lm.errors import LMError

T = TypeVar("T", bound=np.generic)

_ALIGNMENT = 64
_chosen: list[str] = []


class SpillFile(mmap.mmap):
    """A sparse temporary file that holds arrays. It is deleted once all of them are freed."""

    descriptor: int = -1
    address: int
    used: int

    @classmethod
    def of_size(cls, size: int) -> "SpillFile":
        with _explained(), tempfile.TemporaryFile(dir=folder()) as file:
            file.truncate(size + _ALIGNMENT)
            spill = cls(file.fileno(), 0)
            spill.descriptor = os.dup(file.fileno())
        spill.address, spill.used = np.frombuffer(spill, np.uint8).ctypes.data, 0
        return spill

    def __del__(self, close: Any = os.close) -> None:
        if self.descriptor >= 0:
            close(self.descriptor)

    @property
    def room(self) -> int:
        return len(self) - _ALIGNMENT - self.used

    def zeros(self, size: int, dtype: DTypeLike) -> NDArray[Any]:
        array: NDArray[Any] = np.ndarray(size, dtype, self, self.used)
        self.used += array.nbytes + -array.nbytes % _ALIGNMENT
        return array


def folder() -> str:
    """/var/tmp comes before /tmp, which on many systems is itself memory."""
    usual = "/var/tmp" if os.access("/var/tmp", os.W_OK) else None
    return next(iter(_chosen), None) or os.environ.get("TMPDIR") or usual or tempfile.gettempdir()


@contextmanager
def spilling_to(chosen: os.PathLike[str]) -> Iterator[None]:
    """Within this block, every thread uses that folder."""
    _chosen.insert(0, os.fspath(chosen))
    try:
        yield
    finally:
        _chosen.remove(os.fspath(chosen))


def is_spilled(array: NDArray[Any]) -> bool:
    return _file_of(array) is not None


def read(array: NDArray[T], rows: slice = slice(None)) -> NDArray[T]:
    """`array[rows]`, in memory. It may or may not be a copy."""
    part = array[rows]
    if (file := _file_of(part)) is None:
        return part
    values = np.empty_like(part)
    _transfer(os.preadv, file, part, values)
    return values


def write(array: NDArray[T], start: int, values: NDArray[Any]) -> None:
    part = array[start : start + len(values)]
    if (file := _file_of(part)) is None:
        part[:] = values
    else:
        _transfer(os.pwritev, file, part, np.ascontiguousarray(values, array.dtype))


def _file_of(array: Any) -> SpillFile | None:
    """None also on Windows, which has no such reads and trims a process's mapped pages itself."""
    if not array.size or not hasattr(os, "preadv"):
        return None
    while isinstance(array, np.ndarray):
        array = array.base
    return array if isinstance(array, SpillFile) else None


def _transfer(call: Any, file: SpillFile, part: NDArray[Any], values: NDArray[Any]) -> None:
    assert part.flags.c_contiguous
    offset, left = part.ctypes.data - file.address, values.ravel().data.cast("B")
    with _explained():
        while left:
            done = call(file.descriptor, [left[: 1 << 30]], offset)
            offset, left = offset + done, left[done:]


@contextmanager
def _explained() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise LMError(
            f"{folder()}: cannot hold the temporary files: {error.strerror}; "
            "set TMPDIR to a folder with more room, or allow more memory"
        ) from error
