"""The native model file: named arrays and a JSON header, in a safetensors container."""

import json
import mmap
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from numpy.typing import DTypeLike, NDArray
from safetensors import SafetensorError, safe_open
from safetensors.numpy import save_file

from lm.errors import LMError
from lm.files import FilePath, replacing

FORMAT_VERSION = 2
SUFFIX = ".safetensors"

T = TypeVar("T")

_HEADER_KEY = "wordodds"
_DTYPES = {"U8": np.uint8, "I32": np.int32, "F32": np.float32}


@dataclass(frozen=True)
class Stored:
    """A model as plain data. Restoring one raises ValueError or KeyError if it is malformed."""

    header: dict[str, Any]
    arrays: dict[str, NDArray[Any]]

    def vector(self, name: str, dtype: DTypeLike) -> NDArray[Any]:
        array = self.arrays[name]
        require(array.dtype == dtype and array.ndim == 1, f"{name} has the wrong type")
        return array

    def under(self, prefix: str) -> dict[str, NDArray[Any]]:
        """The arrays whose names start with `prefix`, without it."""
        items = self.arrays.items()
        return {name.removeprefix(prefix): a for name, a in items if name.startswith(prefix)}


def require(condition: object, otherwise: str) -> None:
    if not condition:
        raise ValueError(otherwise)


def is_native_name(path: FilePath) -> bool:
    return Path(path).suffix == SUFFIX


def is_native_content(head: bytes) -> bool:
    """A safetensors file starts with its header's length, as 8 bytes, and then that JSON."""
    return head[4:9] == b"\0\0\0\0{"


def is_native(path: FilePath) -> bool:
    try:
        if Path(path).is_file():  # Looking into a pipe would eat its first bytes.
            with Path(path).open("rb") as file:
                return is_native_content(file.read(16))
    except OSError as error:
        raise LMError(f"{path}: cannot be read: {error.strerror}") from error
    return False


def restored(path: FilePath, restore: Callable[[Stored], T]) -> T:
    """Read a file and make something of it, or say that it is damaged."""
    try:
        return restore(read(path))
    except (KeyError, TypeError, ValueError) as error:
        reason = f"{error} is missing or unknown" if isinstance(error, KeyError) else error
        raise LMError(
            f"{path}: the model is damaged or cut off ({reason}); copy it again"
        ) from error


def write(path: FilePath, stored: Stored) -> None:
    header = json.dumps({"format_version": FORMAT_VERSION, "model": stored.header})
    arrays = {name: np.ascontiguousarray(array) for name, array in stored.arrays.items()}
    with replacing(path) as temporary:
        try:
            save_file(arrays, temporary, metadata={_HEADER_KEY: header})
        except SafetensorError as error:
            raise OSError(str(error)) from error


def read(path: FilePath) -> Stored:
    """Map the file into memory. Nothing in it is executed."""
    try:
        with safe_open(path, framework="numpy") as file:  # Checks every size and offset.
            metadata = file.metadata() or {}
    except SafetensorError as error:
        raise ValueError(error) from error
    if _HEADER_KEY not in metadata:
        raise LMError(f"{path}: this safetensors file is not a wordodds model")
    header = json.loads(metadata[_HEADER_KEY])
    if header["format_version"] > FORMAT_VERSION:
        raise LMError(
            f"{path}: this model has format version {header['format_version']}, and this release "
            f"reads up to {FORMAT_VERSION}; upgrade wordodds"
        )
    return Stored(header["model"], _map_arrays(path))


def _map_arrays(path: FilePath) -> dict[str, NDArray[Any]]:
    # safetensors' numpy reader copies. The map is copy-on-write, not read-only, because numba
    # would compile every kernel a second time for read-only arrays.
    with Path(path).open("rb") as file:
        memory = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_COPY)
    start = 8 + int.from_bytes(memory[:8], "little")
    data = np.frombuffer(memory, np.uint8, offset=start)
    return {
        name: data[slice(*entry["data_offsets"])]
        .view(_DTYPES[entry["dtype"]])
        .reshape(entry["shape"])
        for name, entry in json.loads(memory[8:start]).items()
        if name != "__metadata__"
    }
