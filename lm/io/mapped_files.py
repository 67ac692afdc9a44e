"""A model's file as memory. Another program may write to that file while the model is in use."""

import mmap
import os
import sys
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from lm.errors import LMError
from lm.io.paths import FilePath, Stamp, stamp
from lm.runtime.memory import MB

MOST_COPIED_BYTES = 64 * MB

_MAP_NORESERVE = getattr(mmap, "MAP_NORESERVE", 0x4000)  # Named from Python 3.13.
_PRIVATE: dict[str, int] = {} if sys.platform == "win32" else {"flags": mmap.MAP_PRIVATE}


class MappedFile(mmap.mmap):
    """It is copy-on-write, so its arrays can be used like any others."""

    descriptor: int = -1
    name: str
    stamp: Stamp

    @classmethod
    def open(cls, path: FilePath) -> "MappedFile":
        with Path(path).open("rb") as file:
            status = os.fstat(file.fileno())
            if sys.platform == "linux":  # Or else it refuses a file that is larger than memory.
                memory = cls(file.fileno(), 0, flags=mmap.MAP_PRIVATE | _MAP_NORESERVE)
            else:
                memory = cls(file.fileno(), 0, access=mmap.ACCESS_COPY)
            memory.descriptor = os.dup(file.fileno())
        memory.name, memory.stamp = os.fspath(path), stamp(status)
        return memory

    def __del__(self, close: Any = os.close) -> None:
        if self.descriptor >= 0:
            close(self.descriptor)

    def check_unchanged(self) -> None:
        """Renaming, removing or replacing the file is no change: this one stays whole."""
        if stamp(os.fstat(self.descriptor)) != self.stamp:
            raise _changed(self.name)


def mapped(path: FilePath) -> mmap.mmap:
    """A small file is copied into memory, so that nothing which happens to it later matters."""
    with Path(path).open("rb") as file:
        status = os.fstat(file.fileno())
        if status.st_size > MOST_COPIED_BYTES:
            return MappedFile.open(path)
        memory = mmap.mmap(-1, status.st_size, **_PRIVATE)
        with suppress(AttributeError, OSError):
            memory.madvise(mmap.MADV_HUGEPAGE)
        if file.readinto(memory) < len(memory) or stamp(os.fstat(file.fileno())) != stamp(status):
            raise _changed(os.fspath(path))
    return memory


def file_of(array: Any) -> MappedFile | None:
    """The file in which the array lies, if it lies in one."""
    while isinstance(array, np.ndarray | memoryview):
        array = array.obj if isinstance(array, memoryview) else array.base
    return array if isinstance(array, MappedFile) else None


def _changed(name: str) -> LMError:
    return LMError(
        f"{name}: the file was changed while the model was open; load it again, and next time "
        "write the new file under another name and rename it (mv, not cp)"
    )
