"""The emissions of many utterances, in memory or read from disk one at a time."""

import io
import os
import tokenize
import zipfile
import zlib
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from pathlib import Path, PurePath
from typing import Any

import numpy as np
from numpy.typing import NDArray
from safetensors import SafetensorError, safe_open

from lm.asr.ctc.emissions import as_array
from lm.errors import LMError
from lm.io import native_file
from lm.io.compression import DAMAGE
from lm.io.paths import FilePath, check_input, is_file, is_folder
from lm.io.table_writer import printable

Emissions = FilePath | Mapping[str, Any]
"""A file, a folder, or each utterance's array or tensor."""
Reader = Callable[[], NDArray[Any]]
Readers = dict[str, Reader]

_DTYPES = {"F64": "<f8", "F32": "<f4", "F16": "<f2", "BF16": "<u2"}
_DAMAGE = (
    *(*DAMAGE, *native_file.MALFORMED, SafetensorError, zipfile.BadZipFile, zlib.error),
    *(SyntaxError, tokenize.TokenError),  # numpy parses an array's header as Python.
    *(NotImplementedError, RuntimeError),  # An archive's compression, or its password.
)
_FORMS = (
    "give a safetensors or .npz file with an array for each utterance, or a folder of .npy files"
)


class EmissionSet(Mapping[str, NDArray[Any]]):
    """By utterance id. Nothing in a file is executed."""

    def __init__(self, source: Emissions) -> None:
        self._readers: Readers
        if isinstance(source, Mapping):
            self.name = "the emissions"
            self._readers = {utt: partial(as_array, array) for utt, array in source.items()}
        elif isinstance(source, str | os.PathLike):
            check_input(source)
            self.name = str(source)
            with _explaining(self.name):
                self._readers = _readers(Path(source))
        else:
            raise LMError("emissions must be a file, or a mapping from utterance ids to arrays")
        if not self._readers:
            raise LMError(f"{self.name}: no emissions found; {_FORMS}")
        for utt in self._readers:
            if not isinstance(utt, str) or utt.split() != [utt] or printable(utt) != utt:
                raise LMError(
                    f"{self.name}: the utterance id {utt!r} is not one printable word; rename it"
                )

    def __getitem__(self, utt: str) -> NDArray[Any]:
        read = self._readers[utt]
        with _explaining(self.name):
            array = read()
        if array.ndim == 3 and len(array) > 1:
            raise LMError(
                f"{self.name}: {utt} is a batch, of shape {array.shape}; save an array for each "
                "utterance, under its id"
            )
        return array

    def __iter__(self) -> Iterator[str]:
        return iter(self._readers)

    def __len__(self) -> int:
        return len(self._readers)


@contextmanager
def _explaining(where: str) -> Iterator[None]:
    try:
        yield
    except LMError:
        raise
    except _DAMAGE as error:
        cause = "it holds Python objects, or is no array" if "pickle" in str(error) else error
        raise LMError(f"{where}: the emissions cannot be read ({cause}); save them again") from None


def _in_folder(folder: Path) -> Readers:
    """Of the `.npy` files, leaving out hidden ones, such as macOS adds."""
    paths = (
        Path(top, name) for top, _, names in os.walk(folder, followlinks=True) for name in names
    )
    found: dict[str, Path] = {}
    for file in (path.relative_to(folder) for path in sorted(paths)):
        if file.suffix.lower() != ".npy" or any(part.startswith(".") for part in file.parts):
            continue
        if (first := found.setdefault(file.stem, file)) != file:
            raise LMError(f"{first} and {file} have the same utterance id; rename one")
    return {utt: partial(_array, folder / file) for utt, file in found.items()}


def _array(file: Path) -> NDArray[Any]:
    with _explaining(str(file)):
        return np.load(file)


def _readers(path: Path) -> Readers:
    if is_folder(path):
        return _in_folder(path)
    if not is_file(path):
        return {}
    with path.open("rb") as file:
        head = file.read(16)
    if head.startswith(b"\x93NUMPY"):
        return {path.stem: partial(_array, path)}
    if head.startswith(b"PK"):
        archive = zipfile.ZipFile(path)
        names = (name for name in archive.namelist() if name.endswith(".npy"))
        names = (name for name in names if not PurePath(name).name.startswith("._"))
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
