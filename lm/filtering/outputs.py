"""Where the kept records go, and the second pass, which writes them."""

import os
import shutil
import tempfile
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from lm.errors import LMError
from lm.filtering import parquet
from lm.filtering.ranking import Band
from lm.filtering.records import Source
from lm.filtering.score_files import ScoredFile
from lm.filtering.selection import KEPT
from lm.filtering.sources import is_stream
from lm.io.files import open_output
from lm.io.paths import (
    COMPRESSED_SUFFIXES,
    FilePath,
    check_output,
    exists,
    is_file,
    is_folder,
    is_standard_stream,
)

_EXCERPT_CHARACTERS = 200

Place = tuple[int, int]
"""The numbers of a file and of a record in it."""


class Excerpt(NamedTuple):
    line: int
    text: str


@dataclass(frozen=True)
class Output:
    """One file for each band, or a folder with one for each band and input."""

    path: Path
    is_folder: bool

    @classmethod
    def of(cls, given: FilePath, files: Sequence[FilePath], bands: Sequence[str]) -> "Output":
        is_stdout = is_standard_stream(given)
        in_folder = not is_stdout and (is_folder(given) or os.fspath(given).endswith(("/", os.sep)))
        output = cls(Path(given), in_folder)
        if not in_folder:
            check_output(given)
        elif any(map(is_stream, files)):
            raise LMError("a pipe has no name to give its output in a folder; give -o a file")
        elif exists(output.path) and not is_folder(output.path):
            raise LMError(f"{given}: this is a file, not a folder; choose another name")
        if output.is_stream and len(bands) > 1:
            raise LMError("buckets are three files; give -o a file name or a folder")
        return output

    @property
    def is_stream(self) -> bool:
        is_device = exists(self.path) and not is_file(self.path) and not self.is_folder
        return is_standard_stream(self.path) or is_device

    @property
    def problems(self) -> Path | None:
        """The list of bad records. In a folder it is hidden, so that it is not read as text."""
        if self.is_stream:
            return None
        return self.path / ".bad" if self.is_folder else Path(f"{self.path}.bad")

    @contextmanager
    def work_folder(self) -> Iterator[Path]:
        """It outlives a job that fails after it has finished a file."""
        if self.is_stream:
            with tempfile.TemporaryDirectory() as name:
                yield Path(name)
            return
        is_new = self.is_folder and not exists(self.path)
        hidden = self.path.with_name(f".{self.path.name[:100]}") if not self.is_folder else None
        folder = Path(f"{hidden}.scores") if hidden else self.path / ".scores"
        folder.mkdir(parents=True, exist_ok=True)
        try:
            yield folder.absolute()
        except BaseException:
            for copy in folder.glob("*.pipe"):
                copy.unlink()
            if not any(folder.glob("*.json")):
                shutil.rmtree(folder, ignore_errors=True)
                if is_new:
                    with suppress(OSError):
                        self.path.rmdir()
            raise
        shutil.rmtree(folder, ignore_errors=True)

    def targets(
        self, sources: Sequence[Source], bands: Sequence[str], others: Collection[FilePath]
    ) -> list[list[Path]]:
        """For each group of inputs, its files by band. `others` must not be replaced either."""
        if self.is_folder:
            root = os.path.commonpath([Path(source.path).parent for source in sources])
            names = [_renamed(source, Path(source.path).relative_to(root)) for source in sources]
            if len(set(names)) < len(names):
                raise LMError("two inputs would get the same name in the folder; give -o a file")
            folders = [self.path if band == KEPT else self.path / band for band in bands]
            targets = [[folder / name for folder in folders] for name in names]
        else:
            _check_one_format(sources, self)
            targets = [[self.path if band == KEPT else _marked(self.path, band) for band in bands]]
        inputs = {
            _identity(path) for path in (*(s.path for s in sources), *others) if is_file(path)
        }
        for path in (path for group in targets for path in group if exists(path)):
            check_output(path)
            if _identity(path) in inputs:
                raise LMError(f"{path}: this is also an input; choose another name for the output")
        return targets


@dataclass(frozen=True)
class Writing:
    """Some inputs, by their numbers, and the file that each band of them goes to."""

    files: Mapping[int, ScoredFile]
    targets: Sequence[tuple[Band, Path]]
    wanted: Collection[Place]
    """The documents to bring back an excerpt of."""

    def run(self) -> dict[Place, Excerpt]:
        excerpts = {}
        sources = [file.source for file in self.files.values()]
        like = next((source for source in sources if source.format != "blank"), sources[0])
        with ExitStack() as stack:
            writers = [
                (band, stack.enter_context(_open(path, like))) for band, path in self.targets
            ]
            for number, file in self.files.items():
                wanted = [record for own, record in self.wanted if own == number]
                for first, chunk, scores in file.chunks():
                    for band, write in writers:
                        kept = np.flatnonzero(band.holds(scores, number, first))
                        write(chunk.take(kept, scores[kept] if like.layout.score_field else None))
                    if found := [i - first for i in wanted if first <= i < first + len(scores)]:
                        texts = chunk.parse().texts
                        for i in found:
                            excerpts[number, first + i] = Excerpt(chunk.lines[i], _start(texts[i]))
        return excerpts


def check_one_encoding(files: Sequence[ScoredFile]) -> None:
    names = {file.encoding: file.source.name for file in files if file.encoding}
    if len(names) > 1:
        listed = " and ".join(f"{name} is in {encoding}" for encoding, name in names.items())
        raise LMError(f"{listed}, so their records cannot share a file; give -o a folder")


@contextmanager
def _open(path: Path, like: Source) -> Iterator[Callable[[Any], Any]]:
    with open_output(path) as stream:
        if like.output_format == "Parquet":
            with parquet.writing(stream, like) as write:
                yield write
        else:
            yield stream.write


def _check_one_format(sources: Sequence[Source], output: Output) -> None:
    """Records keep their format, so the inputs and the output's name must agree on it."""
    filled = [source for source in sources if source.format != "blank"]
    if not filled:
        return
    first, suffixes = filled[0], {*output.path.suffixes[-2:]}
    is_parquet = first.output_format == "Parquet"
    for other in filled[1:]:
        if other.output_format != first.output_format:
            difference = f"{first.name} is {first.format} and {other.name} is {other.format}"
        elif is_parquet and parquet.schema(first) != parquet.schema(other):
            difference = f"{first.name} and {other.name} have different columns"
        else:
            continue
        raise LMError(f"{difference}, so their records cannot share a file; give -o a folder")
    is_named_so = output.path.suffix in parquet.SUFFIXES
    promises_json = first.output_format == "plain text" and suffixes & {".json", ".jsonl"}
    if not output.is_stream and (is_named_so != is_parquet or promises_json):
        suffix = {"Parquet": ".parquet", "JSON lines": ".jsonl"}.get(first.output_format, ".txt")
        raise LMError(
            f"{output.path}: the kept records are {first.output_format}; end the name with {suffix}"
        )


def _parts(path: Path) -> tuple[Path, str]:
    """The name without any suffix of compression, and that."""
    return (path.with_suffix(""), path.suffix) if path.suffix in COMPRESSED_SUFFIXES else (path, "")


def _marked(path: Path, band: str) -> Path:
    plain, packed = _parts(path)
    return plain.with_name(f"{plain.stem}.{band}{plain.suffix}{packed}")


def _renamed(source: Source, name: Path) -> Path:
    plain, packed = _parts(name)
    is_same = source.output_format == source.format
    return name if is_same else plain.with_name(f"{plain.stem}.txt{packed}")


def _identity(path: FilePath) -> tuple[int, int]:
    status = Path(path).stat()
    return status.st_dev, status.st_ino


def _start(text: str) -> str:
    return " ".join(text.strip()[: 2 * _EXCERPT_CHARACTERS].split())[:_EXCERPT_CHARACTERS]
