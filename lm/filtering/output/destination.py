"""Where the kept records go."""

import os
from collections.abc import Collection, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from pathlib import Path

from lm.errors import LMError, option
from lm.filtering import parquet
from lm.filtering.output import origins, parquet_writer
from lm.filtering.output.origins import Origin
from lm.filtering.records import CorpusFile, shared_mode
from lm.filtering.selection import KEPT
from lm.filtering.sources import is_collection, real_place, would_list
from lm.filtering.work_folder import WorkFolder, for_a_stream
from lm.io.paths import (
    FilePath,
    check_output,
    check_outputs,
    exists,
    is_folder,
    is_standard_stream,
    is_stream,
)
from lm.io.suffixes import check_suffix, compression_suffix, promised_format

_NAMES_FOR = {
    "Parquet": ["Parquet"],
    "JSON lines": ["JSON lines", "JSON"],
    "plain text": ["text", "TSV"],
}
"""The formats that an output's name may promise."""


@dataclass(frozen=True)
class Group:
    """The outputs of some inputs."""

    targets: list[Path]
    """One for each band."""
    origin: Origin
    mode: int
    """For a new file."""


@dataclass(frozen=True)
class Destination:
    """One file for each band, or a folder with one for each band and input."""

    path: Path
    is_folder: bool

    @classmethod
    def of(cls, path: FilePath, files: Sequence[FilePath], bands: Sequence[str]) -> "Destination":
        is_stdout = is_standard_stream(path)
        in_folder = not is_stdout and (is_folder(path) or os.fspath(path).endswith(("/", os.sep)))
        output = cls(Path(path), in_folder)
        if not in_folder:
            check_output(path, *files)
        elif any(map(is_stream, files)):
            raise LMError(
                f"a pipe has no name to give its output in a folder; {_write_to('a file')}"
            )
        elif exists(output.path) and not is_folder(output.path):
            raise LMError(f"{path}: this is a file, not a folder; choose another name")
        if output.is_stream and len(bands) > 1:
            raise LMError(f"buckets are three files; {_write_to('a file name or a folder')}")
        return output

    @property
    def is_stream(self) -> bool:
        return not self.is_folder and is_stream(self.path)

    def work_folder(
        self, files: Sequence[FilePath], is_remote: bool
    ) -> AbstractContextManager[WorkFolder]:
        if self.is_stream:
            return for_a_stream(self.path, is_remote)
        if self.is_folder:
            folder, inputs = self.path / ".wordodds.scores", list(map(real_place, files))
        else:
            folder, inputs = self.path.with_name(f".{self.path.name[:50]}.scores"), []
        return WorkFolder(folder, self.path, inputs, is_remote).in_use()

    def groups(self, sources: Sequence[CorpusFile], bands: Sequence[str]) -> list[Group]:
        """One for all the sources, or in a folder one for each."""
        for source in sources if self.is_folder else _filled(sources)[:1]:
            if source.output_format == "Parquet":
                parquet_writer.check_writable(source)
        if not self.is_folder:
            _check_one_format(sources, self)
            targets = [self.path if band == KEPT else _marked(self.path, band) for band in bands]
            files = [source for source in sources if not source.is_pipe]
            return [Group(targets, Origin(files[0].path if files else "", ""), shared_mode(files))]
        places = [Path(os.path.abspath(source.name)) for source in sources]  # noqa: PTH100
        root = os.path.commonpath([place.parent for place in places])
        names = [_renamed(s, p.relative_to(root)) for s, p in zip(sources, places, strict=True)]
        if len(set(names)) < len(names):
            raise LMError(
                f"two inputs would get the same name in the folder; {_write_to('a file')}"
            )
        folders = [self.path if band == KEPT else self.path / band for band in bands]
        return [
            Group(
                [f / name for f in folders], Origin(source.path, str(name)), shared_mode([source])
            )
            for source, name in zip(sources, names, strict=True)
        ]

    def check(
        self, groups: Sequence[Group], corpus: Sequence[FilePath], inputs: Collection[FilePath]
    ) -> None:
        """Refuse to replace an input, to write among the inputs, or to leave stale outputs."""
        if self.is_stream:
            check_output(self.path, *inputs)
            return
        targets = {target: group.origin for group in groups for target in group.targets}
        for target in targets:
            check_suffix(target)
        check_outputs(list(filter(exists, targets)), inputs)
        for collection in filter(is_collection, corpus):
            if inside := next(
                (target for target in targets if would_list(collection, target)), None
            ):
                raise LMError(
                    f"{inside}: this would be among the files of {collection}, and the next job "
                    "would read its documents twice; write it elsewhere"
                )
        if self.is_folder:
            origins.refuse_leftovers(self.path, corpus, targets)
            for target, origin in targets.items():
                origins.refuse_other_origin(target, origin)


def _write_to(place: str) -> str:
    return f"give {option('output', flag='-o')} {place}"


def _filled(sources: Sequence[CorpusFile]) -> list[CorpusFile]:
    return [source for source in sources if source.format != "blank"]


def _check_one_format(sources: Sequence[CorpusFile], output: Destination) -> None:
    """Records keep their format, so the inputs and the output's name must agree on it."""
    if not (filled := _filled(sources)):
        return
    first = filled[0]
    is_parquet = first.output_format == "Parquet"
    for other in filled[1:]:
        if other.output_format != first.output_format:
            difference = f"{first.name} is {first.format} and {other.name} is {other.format}"
        elif is_parquet and parquet.schema(first) != parquet.schema(other):
            difference = f"{first.name} and {other.name} have different columns"
        elif other.output_encoding != first.output_encoding:
            difference = (
                f"{first.name} gives {first.output_encoding} and {other.name} gives "
                f"{other.output_encoding}"
            )
        else:
            continue
        raise LMError(
            f"{difference}, so their records cannot share a file; {_write_to('a folder')}"
        )
    if output.is_stream:
        return
    formats = _NAMES_FOR[first.output_format]
    if first.format == "plain text" and promised_format(first.name) == "CSV":
        formats = [*formats, "CSV"]
    check_suffix(output.path, *formats)
    if is_parquet and (promised_format(output.path) is None or compression_suffix(output.path)):
        raise LMError(f"{output.path}: the kept records are Parquet; end the name with .parquet")


def _parts(path: Path) -> tuple[Path, str]:
    """The name without its compression suffix, and that suffix, which may be empty."""
    return (path.with_suffix(""), path.suffix) if compression_suffix(path) else (path, "")


def _marked(path: Path, band: str) -> Path:
    plain, packed = _parts(path)
    return plain.with_name(f"{plain.stem}.{band}{plain.suffix}{packed}")


def _renamed(source: CorpusFile, name: Path) -> Path:
    plain, packed = _parts(name)
    if source.output_format != source.format:
        return plain.with_name(f"{plain.stem}.txt{packed}")
    if source.format == "Parquet" and (packed or promised_format(name) not in (None, "Parquet")):
        return name.with_name(f"{name.name}.parquet")  # As for pandas's `a.parquet.gzip`.
    return name
