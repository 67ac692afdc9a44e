"""The native model file: named arrays and a JSON header, in a safetensors container."""

import json
import mmap
import textwrap
from collections.abc import Callable, Iterable, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
from numpy.typing import DTypeLike, NDArray
from safetensors import SafetensorError, safe_open
from zlib_ng.zlib_ng import crc32

from lm.errors import LMError
from lm.io.atomic import replacing
from lm.io.mapped_files import MappedFile, mapped
from lm.io.paths import FilePath, refuse_corpus
from lm.io.suffixes import check_suffix, compression_suffix
from lm.runtime import spill
from lm.runtime.threads import threaded_map
from lm.runtime.workspace import Workspace, pieces, slices

FORMAT_VERSION = 5
SUFFIX = ".safetensors"

MALFORMED = ArithmeticError, AttributeError, LookupError, RecursionError, TypeError, ValueError
"""What restoring a model from a damaged header or damaged arrays can raise."""

T = TypeVar("T")
_Tensors = dict[str, tuple[NDArray[np.uint8], str, list[int]]]

_HEADER_KEY, _CHECKSUM_KEY = "wordodds", "crc32"
_DTYPES = {"U8": np.uint8, "I32": np.int32, "I64": np.int64, "F32": np.float32}
_ITEMS_AT_ONCE = 1 << 20


@dataclass(frozen=True)
class Stored:
    """A model as plain data. Restoring one raises ValueError or KeyError if it is malformed."""

    header: dict[str, Any]
    arrays: dict[str, NDArray[Any]]
    space: Workspace | None = None
    """The budget within which it was read."""

    def vector(self, name: str, dtype: DTypeLike) -> NDArray[Any]:
        array = self.arrays[name]
        require(array.dtype == dtype and array.ndim == 1, f"{name} has the wrong type")
        return array

    def under(self, prefix: str) -> dict[str, NDArray[Any]]:
        """The arrays whose names start with `prefix`, without it."""
        items = self.arrays.items()
        return {name.removeprefix(prefix): a for name, a in items if name.startswith(prefix)}

    def part(self, name: str) -> "Stored":
        """A model inside this one."""
        return Stored(self.header[name], self.under(f"{name}/"), self.space)

    @classmethod
    def of_models(cls, header: Mapping[str, Any], models: Iterable["Stored"]) -> "Stored":
        parts = list(models)
        return cls(
            {**header, "models": [part.header for part in parts]},
            {f"models/{i}/{name}": a for i, p in enumerate(parts) for name, a in p.arrays.items()},
        )

    def models(self) -> list["Stored"]:
        headers = enumerate(self.header["models"])
        return [Stored(header, self.under(f"models/{i}/"), self.space) for i, header in headers]

    def labels(self) -> list[str]:
        """A name for each of `models`."""
        labels = self.header["labels"]
        names = {label for label in labels if isinstance(label, str)}
        require(0 < len(names) == len(labels) == len(self.models()), "the labels are malformed")
        return list(labels)


def require(condition: object, otherwise: str) -> None:
    if not condition:
        raise ValueError(otherwise)


def is_native_name(path: FilePath) -> bool:
    return Path(path).suffix.lower() == SUFFIX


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


def restored(path: FilePath, restore: Callable[[Stored], T], space: Workspace | None = None) -> T:
    """Read a file and call `restore` on its content, or say that the file is damaged."""
    try:
        return restore(read(path, space))
    except MALFORMED as error:
        reason = f"{error} is missing or unknown" if isinstance(error, KeyError) else error
        reason = textwrap.shorten(str(reason), 200)
        raise LMError(
            f"{path}: the model is damaged or cut off ({reason}); copy it again"
        ) from error


def check_native_output(path: FilePath) -> None:
    """Other libraries keep their weights under the same suffix, and those are never replaced."""
    if compression_suffix(path):
        raise LMError(f"{path}: a native model is not compressed; end its name with {SUFFIX}")
    check_suffix(path, "a native model")
    refuse_corpus(path)
    file, is_foreign = Path(path), False
    with suppress(OSError):
        config = file.with_name("config.json")
        is_foreign = file.name == f"model{SUFFIX}" and b'"model_type"' in config.read_bytes()
    if is_native(file):
        with suppress(SafetensorError), safe_open(file, framework="numpy") as existing:
            is_foreign = _HEADER_KEY not in (existing.metadata() or {})
    if is_foreign:
        raise LMError(
            f"{path}: this would take the place of another library's file, such as a pretrained "
            "model's weights; choose another name for the output"
        )


def write(path: FilePath, stored: Stored) -> None:
    """Write in pieces. The writer of safetensors would bring every spilled array into memory."""
    check_native_output(path)
    header = json.dumps({"format_version": FORMAT_VERSION, "model": stored.header})
    arrays = dict(sorted(stored.arrays.items(), key=lambda item: (-item[1].itemsize, item[0])))
    sums = dict.fromkeys(arrays, 0)
    with replacing(path) as file, ThreadPoolExecutor(1) as checksummer:
        file.write(_container_header(header, arrays, sums))
        for name, array in arrays.items():
            for piece in pieces(array.ravel(), _ITEMS_AT_ONCE):
                next_sum = checksummer.submit(crc32, piece.data, sums[name])
                file.write(piece.data)
                sums[name] = next_sum.result()
        file.seek(0)
        file.write(_container_header(header, arrays, sums))


def read(path: FilePath, space: Workspace | None = None) -> Stored:
    """Read or map the file, or copy it into a workspace. Nothing in it is executed."""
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
    arrays = _arrays(mapped(path)) if space is None else _copy_arrays(path, space)
    if header["format_version"] >= 3 or _CHECKSUM_KEY in metadata:
        sums = threaded_map(_crc32, arrays.values())
        checksum = _checksum(metadata[_HEADER_KEY], arrays, sums)
        require(checksum == metadata[_CHECKSUM_KEY], "its checksum is wrong")
    return Stored(header["model"], arrays, space)


def _crc32(array: NDArray[Any]) -> int:
    total = 0
    for piece in pieces(array.ravel(), _ITEMS_AT_ONCE):
        total = crc32(piece.data, total)
    return total


def _checksum(header: str, arrays: Mapping[str, NDArray[Any]], sums: Iterable[int]) -> str:
    """Of the header, and of each array's name, type, shape and bytes, wherever they lie."""
    pairs = zip(arrays.items(), sums, strict=True)
    listing = sorted([name, array.dtype.name, array.shape, crc] for (name, array), crc in pairs)
    return f"{crc32(json.dumps([header, listing]).encode()):08x}"


def _container_header(
    header: str, arrays: Mapping[str, NDArray[Any]], sums: dict[str, int]
) -> bytes:
    metadata = {_HEADER_KEY: header, _CHECKSUM_KEY: _checksum(header, arrays, sums.values())}
    entries: dict[str, Any] = {"__metadata__": metadata}
    codes, end = {np.dtype(kind): code for code, kind in _DTYPES.items()}, 0
    for name, array in arrays.items():
        offsets = [end, end := end + array.nbytes]
        entries[name] = {"dtype": codes[array.dtype], "shape": array.shape, "data_offsets": offsets}
    text = json.dumps(entries, separators=(",", ":")).encode()
    text += b" " * (-len(text) % 8)
    return len(text).to_bytes(8, "little") + text


def mapped_tensors(path: FilePath) -> _Tensors:
    """Each tensor's bytes, type and shape, from a safetensors file that `safe_open` has checked."""
    return _tensors(MappedFile.open(path))  # safetensors' numpy reader would copy.


def _tensors(memory: mmap.mmap) -> _Tensors:
    start = 8 + int.from_bytes(memory[:8], "little")
    data = np.frombuffer(memory, np.uint8, offset=start)
    return {
        name: (data[slice(*entry["data_offsets"])], entry["dtype"], entry["shape"])
        for name, entry in json.loads(memory[8:start]).items()
        if name != "__metadata__"
    }


def _arrays(memory: mmap.mmap) -> dict[str, NDArray[Any]]:
    tensors = _tensors(memory).items()
    return {name: data.view(_DTYPES[kind]).reshape(shape) for name, (data, kind, shape) in tensors}


def _copy_arrays(path: FilePath, space: Workspace) -> dict[str, NDArray[Any]]:
    """Pages of a map would count as the process's memory once the checksum had touched them."""
    arrays = {}
    with Path(path).open("rb") as file:
        entries = json.loads(file.read(size := int.from_bytes(file.read(8), "little")))
        mapped_arrays = _arrays(MappedFile.open(path)).items()
        for name, mapped_array in sorted(mapped_arrays, key=lambda item: item[1].size):
            flat = space.zeros(mapped_array.size, mapped_array.dtype)
            file.seek(8 + size + entries[name]["data_offsets"][0])
            for rows in slices(len(flat), _ITEMS_AT_ONCE):
                spill.write(flat, rows.start, np.fromfile(file, flat.dtype, len(flat[rows])))
            arrays[name] = flat.reshape(mapped_array.shape)
    return arrays
