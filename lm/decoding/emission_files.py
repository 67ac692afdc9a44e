"""The emissions of many utterances on disk, read one at a time."""

import io
import zipfile
import zlib
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from safetensors import SafetensorError, safe_open

from lm.errors import LMError
from lm.io import native_file
from lm.io.compression import DAMAGE
from lm.io.paths import FilePath, check_input, is_file, is_folder

Readers = dict[str, Callable[[], NDArray[Any]]]

_DTYPES = {"F64": "<f8", "F32": "<f4", "F16": "<f2", "BF16": "<u2"}
_FORMS = (
    "give a safetensors or .npz file with an array for each utterance, or a folder of .npy files"
)


class EmissionFile(Mapping[str, NDArray[Any]]):
    """By utterance id. Nothing in it is executed."""

    def __init__(self, path: FilePath) -> None:
        check_input(path)
        self.name = str(path)
        with self._explaining():
            self._readers = _readers(Path(path))
        if not self._readers:
            raise LMError(f"{path}: no emissions found; {_FORMS}")
        if wrong := [utt for utt in self._readers if utt.split() != [utt]]:
            raise LMError(f"{path}: the utterance id {wrong[0]!r} is not one word; rename it")

    def __getitem__(self, utt: str) -> NDArray[Any]:
        read = self._readers[utt]
        with self._explaining():
            return read()

    def __iter__(self) -> Iterator[str]:
        return iter(self._readers)

    def __len__(self) -> int:
        return len(self._readers)

    @contextmanager
    def _explaining(self) -> Iterator[None]:
        try:
            yield
        except (
            *DAMAGE,
            *native_file.MALFORMED,
            SafetensorError,
            zipfile.BadZipFile,
            zlib.error,
        ) as error:
            raise LMError(f"{self.name}: the emissions cannot be read ({error})") from None


def _readers(path: Path) -> Readers:
    if is_folder(path):
        return {file.stem: partial(np.load, file) for file in sorted(path.glob("*.npy"))}
    if not is_file(path):
        return {}
    with path.open("rb") as file:
        head = file.read(16)
    if head.startswith(b"\x93NUMPY"):
        return {path.stem: partial(np.load, path)}
    if head.startswith(b"PK"):
        archive = zipfile.ZipFile(path)
        names = (name for name in archive.namelist() if name.endswith(".npy"))
        return {name.removesuffix(".npy"): partial(_member, archive, name) for name in names}
    return _safetensors(path) if native_file.is_native_content(head) else {}


def _member(archive: zipfile.ZipFile, name: str) -> NDArray[Any]:
    return np.load(io.BytesIO(archive.read(name)))


def _safetensors(path: Path) -> Readers:
    """Its numpy reader knows no bfloat16."""
    with safe_open(path, framework="numpy") as file:  # Checks every size and offset.
        names = file.keys()
    tensors = native_file.mapped_tensors(path)
    return {name: partial(_tensor, *tensors[name]) for name in names}


def _tensor(data: NDArray[np.uint8], kind: str, shape: list[int]) -> NDArray[Any]:
    native_file.require(kind in _DTYPES, f"an array holds {kind}")
    array = data.view(_DTYPES[kind])
    if kind == "BF16":
        array = (array.astype(np.uint32) << 16).view(np.float32)
    return array.reshape(shape)
