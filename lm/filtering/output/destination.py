"""Where the kept records go, and which files they must not replace or be mixed with.

So that an earlier job's outputs can be recognised, each has its origin in an extended attribute.
That needs no lock, and goes when the file does.
"""

import json
import os
import shutil
import sys
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager, suppress
from fnmatch import fnmatchcase
from pathlib import Path
from typing import NamedTuple

from lm.errors import LMError, option, warn
from lm.filtering import parquet
from lm.filtering.records import CorpusFile, shared_mode, stamp
from lm.filtering.selection import BUCKETS, KEPT
from lm.filtering.sources import real_place
from lm.filtering.work_folder import WorkFolder
from lm.io.atomic import copy_permissions, replacing_by_name
from lm.io.paths import (
    FilePath,
    check_output,
    check_outputs,
    exists,
    is_file,
    is_folder,
    is_standard_stream,
    is_stream,
)
from lm.io.suffixes import check_suffix, compression_suffix, promised_format

_ATTRIBUTE = "user.wordodds.origin"
_NAMES_FOR = {
    "Parquet": ["Parquet"],
    "JSON lines": ["JSON lines", "JSON"],
    "plain text": ["text", "TSV"],
}
"""The formats that an output's name may promise."""


class Origin(NamedTuple):
    input: str
    """Of several, the first."""
    name: str
    """The output's path within its folder or bucket."""


class Group(NamedTuple):
    """The outputs of some inputs."""

    targets: list[Path]
    """One for each band."""
    origin: Origin
    mode: int
    """For a new file."""


class Destination:
    """One file for each band, or a folder with one for each band and input."""

    def __init__(self, path: FilePath, files: Sequence[FilePath], bands: Sequence[str]) -> None:
        self.path, self._files, self._bands = Path(path), files, bands
        is_named_as_folder = os.fspath(path).endswith(("/", os.sep))
        self.is_folder = not is_standard_stream(path) and (is_folder(path) or is_named_as_folder)
        self.is_stream = not self.is_folder and is_stream(self.path)
        self.groups: list[Group] = []
        """Set by `plan`: one for all the sources, or in a folder one for each."""
        if not self.is_folder:
            check_output(path, *files)
        elif any(map(is_stream, files)):
            raise _needs("a file", "a pipe has no name to give its output in a folder")
        elif exists(self.path) and not is_folder(self.path):
            raise LMError(f"{path}: this is a file, not a folder; choose another name")
        if self.is_stream and len(bands) > 1:
            raise _needs("a file name or a folder", "buckets are three files")

    @contextmanager
    def work_folder(self, is_remote: bool) -> Iterator[WorkFolder]:
        with ExitStack() as stack:
            if self.is_stream:
                folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
            elif self.is_folder:
                folder = self.path / ".wordodds.scores"
            else:
                folder = self.path.with_name(f".{self.path.name[:50]}.scores")
            inputs = list(map(real_place, self._files)) if self.is_folder else []
            yield stack.enter_context(WorkFolder(folder, self.path, inputs, is_remote).in_use())

    def plan(
        self, sources: Sequence[CorpusFile], corpus: Sequence[FilePath], inputs: Sequence[FilePath]
    ) -> None:
        """Name the outputs. They may not replace inputs, lie among them, or leave stale files."""
        self.groups = self._grouped(sources)
        targets = {target: group.origin for group in self.groups for target in group.targets}
        for target in targets:
            check_suffix(target)
        check_outputs([target for target in targets if self.is_stream or exists(target)], inputs)
        collections = [] if self.is_stream else list(filter(_is_collection, corpus))
        for collection in collections:
            if inside := next((file for file in targets if would_list(collection, file)), None):
                raise LMError(
                    f"{inside}: this would be among the files of {collection}, and the next job "
                    "would read its documents twice; write it elsewhere"
                )
        if self.is_folder:
            _refuse_leftovers(self.path, collections, targets)
            for target, origin in targets.items():
                _refuse_other_origin(target, origin)
        _refuse_outputs_among(sources)

    def _grouped(self, sources: Sequence[CorpusFile]) -> list[Group]:
        filled = [source for source in sources if source.format != "blank"]
        for source in filled if self.is_folder else filled[:1]:
            if source.output_format == "Parquet":
                parquet.check_writable(source)
        if not self.is_folder:
            if filled:
                _check_one_format(filled, self)
            targets = [
                self.path if band == KEPT else _marked(self.path, band) for band in self._bands
            ]
            files = [source for source in sources if not source.is_pipe]
            return [Group(targets, Origin(files[0].path if files else "", ""), shared_mode(files))]
        places = [Path(os.path.abspath(source.name)) for source in sources]  # noqa: PTH100
        root = os.path.commonpath([place.parent for place in places])
        folders = [self.path if band == KEPT else self.path / band for band in self._bands]
        groups = {}
        for source, place in zip(sources, places, strict=True):
            if (name := _renamed(source, place.relative_to(root))) in groups:
                raise _needs("a file", "two inputs would get the same name in the folder")
            targets = [folder / name for folder in folders]
            groups[name] = Group(targets, Origin(source.path, str(name)), shared_mode([source]))
        return list(groups.values())

    @contextmanager
    def staging(self, work: WorkFolder) -> Iterator[list[list[Path]]]:
        """Yield temporary files for each group's targets, and rename them when all are complete."""
        groups = [] if self.is_stream else self.groups
        files = {t: group for group in groups for t in group.targets if is_file(t) or not exists(t)}
        staged = {target: work.temporary(compression_suffix(target)) for target in files}
        for target, group in files.items():
            staged[target].touch(0o600 if exists(target) else group.mode)
            if exists(target):
                copy_permissions(target, staged[target])
        yield [[staged.get(target, target) for target in group.targets] for group in self.groups]
        for target, group in files.items() if self.is_folder else ():
            _refuse_other_origin(target, group.origin)
        for target, group in files.items():
            target.parent.mkdir(parents=True, exist_ok=True)
            with replacing_by_name(target) as temporary:
                shutil.move(staged[target], temporary)
                if group.origin.input:
                    _record_origin(temporary, group.origin)


def _needs(place: str, reason: str) -> LMError:
    return LMError(f"{reason}; give {option('output', flag='-o')} {place}")


def _check_one_format(sources: Sequence[CorpusFile], output: Destination) -> None:
    """Records keep their format, so the inputs and the output's name must agree on it."""
    first, *others = sources
    is_parquet = first.output_format == "Parquet"
    for other in others:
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
        raise _needs("a folder", f"{difference}, so their records cannot share a file")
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


def _record_origin(output: Path, origin: Origin) -> None:
    if sys.platform == "linux":
        with suppress(OSError):  # Not every file system has attributes.
            os.setxattr(output, _ATTRIBUTE, json.dumps([*origin, stamp(output)]).encode())


def _origin_of(file: Path) -> Origin | None:
    """None if it has no origin, or has changed since that was recorded."""
    if sys.platform == "linux":
        with suppress(OSError, TypeError, ValueError):
            input, name, saved_stamp = json.loads(os.getxattr(file, _ATTRIBUTE))
            if tuple(saved_stamp) == stamp(file):
                return Origin(str(input), str(name))
    return None


def _refuse_outputs_among(sources: Sequence[CorpusFile]) -> None:
    """As when the shell's `*.txt` has picked up the output of the last job."""
    names = {source.path: source.name for source in sources if not source.is_pipe}
    for path, name in names.items():
        if (origin := _origin_of(Path(path))) and origin.input in names and origin.input != path:
            raise LMError(
                f"{name} was filtered from {names[origin.input]}, so its documents would be read "
                "twice; leave one of them out"
            )


def _refuse_other_origin(target: Path, origin: Origin) -> None:
    """Jobs that share a folder may have inputs of the same name."""
    earlier = _origin_of(target)
    if earlier and is_file(earlier.input) and not Path(earlier.input).samefile(origin.input):
        raise LMError(
            f"{target}: this was filtered from another file of that name, {earlier.input}; remove "
            "it, or choose another folder"
        )


def _refuse_leftovers(folder: Path, corpus: Sequence[FilePath], new: Mapping[Path, Origin]) -> None:
    """The outputs of a folder or a pattern must be those of the files that it has now."""
    if not corpus or not exists(folder):
        return
    leftovers, untraced, current = [], [], set(new.values())
    for file in sorted(set(filter(is_file, folder.rglob("*"))) - set(new)):
        if any(part.startswith(".") for part in file.relative_to(folder).parts):
            continue
        if not (origin := _origin_of(file)):
            untraced.append(file)
        elif origin not in current and any(would_list(path, origin.input) for path in corpus):
            places = [folder / bucket / origin.name for bucket in ("", *BUCKETS)]
            leftovers += [file] * (file in places)
    if leftovers:
        raise LMError(
            f"{folder}: {len(leftovers):,} file(s), such as {leftovers[0]}, are left from inputs "
            "that have since gone or moved; remove them, choose another folder, or to keep them, "
            "name the corpus's files one by one"
        )
    if untraced:
        warn(
            f"{folder} also holds {len(untraced):,} file(s) that are not from this job, such as "
            f"{untraced[0]}"
        )


def _is_collection(path: FilePath) -> bool:
    """Whether a path that stands for some files is a folder or a pattern."""
    return not is_standard_stream(path) and (is_folder(path) or not exists(path))


def would_list(path: FilePath, file: FilePath) -> bool:
    """Whether a folder or a pattern would stand for this file, if the file existed."""
    names, parts = real_place(file).parts, Path(path).resolve().parts
    if is_folder(path):
        return names[: len(parts)] == parts and _matches(names[len(parts) :], ["**"])
    return _matches(names, parts)


def _matches(names: Sequence[str], parts: Sequence[str]) -> bool:
    """As in `glob`, where no wildcard matches a hidden name."""
    if not names or not parts:
        return not names and not parts
    name, part = names[0], parts[0]
    is_seen = part.startswith(".") or not name.startswith(".")
    if part == "**":
        is_inside = is_seen and (_matches(names[1:], parts) or len(names) == len(parts) == 1)
        return is_inside or _matches(names, parts[1:])
    is_alike = name == part or (is_seen and fnmatchcase(name, part))
    return is_alike and _matches(names[1:], parts[1:])
