"""File names: what they stand for, and whether they can be read or written."""

import difflib
import glob
import os
import re
import stat
import sys
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import IO

from lm.errors import LMError
from lm.io.suffixes import COMPRESSED_SUFFIXES, check_suffix

FilePath = str | os.PathLike[str]
Stamp = tuple[int, int, int, int]

HUB_PREFIX = "hf:"
_WRITABLE = 0o222
_STREAMS = {"/dev/stdin": 0, "/dev/stdout": 1, "/dev/stderr": 2}
_corpora: set[Stamp] = set()

# Unlike Path's methods, these answer no for a name that is too long or cannot be reached.
exists, is_file, is_folder = os.path.exists, os.path.isfile, os.path.isdir


@dataclass(frozen=True)
class FileRange(os.PathLike[str]):
    """The lines of a plain file that start within these bytes. It is read as a file of its own."""

    path: str
    start: int
    stop: int

    def __fspath__(self) -> str:
        return self.path

    def read(self) -> bytes:
        with Path(self.path).open("rb") as file:
            if self.start:
                file.seek(self.start - 1)
                file.readline()
            data = file.read(max(0, self.stop - file.tell()))
            return data + file.readline() if data and not data.endswith(b"\n") else data


def is_standard_stream(path: FilePath) -> bool:
    return os.fspath(path) == "-"


def is_stdout(path: FilePath) -> bool:
    return is_standard_stream(path) or descriptor_of(path) == 1


def is_stream(path: FilePath) -> bool:
    """Whether it is `-`, a name such as /dev/fd/3, or something other than a regular file."""
    return _is_open_file(path) or (exists(path) and not is_file(path))


def _is_open_file(path: FilePath) -> bool:
    return is_standard_stream(path) or descriptor_of(path) is not None


def is_hub_name(path: FilePath) -> bool:
    """Whether it names a pretrained model, and so need not be a file."""
    return os.fspath(path).startswith(HUB_PREFIX) and not exists(path)


def display_name(path: FilePath) -> str:
    if isinstance(path, FileRange) and path.start:
        return f"{path.path} from byte {path.start:,} on"
    return "standard input" if is_standard_stream(path) else os.fspath(path)


def short_names(paths: Sequence[FilePath]) -> list[str]:
    """The files' stems, or their whole paths where stems repeat."""
    whole = [os.fspath(path) for path in paths]
    if len(set(whole)) < len(whole):
        raise LMError(f"{max(whole, key=whole.count)} is given twice; name each file once")
    stems = list(map(stem, paths))
    return stems if len(set(stems)) == len(stems) else whole


def stem(path: FilePath) -> str:
    if is_hub_name(path):
        place = re.split("[,@]", os.fspath(path).removeprefix(HUB_PREFIX))[0]
        return place.rstrip("/").split("/")[-1]
    if is_folder(file := Path(path)):
        return file.resolve().name
    return (file.with_suffix("") if file.suffix in COMPRESSED_SUFFIXES else file).stem


def expand(path: FilePath) -> list[FilePath]:
    """A folder or a pattern stands for its files, by name, leaving out hidden ones."""
    name = os.fspath(path)
    if is_folder(name) and not is_standard_stream(name):
        pattern = f"{glob.escape(name)}/**"
    elif _is_pattern(name) and not is_hub_name(name):
        pattern = name
    else:
        return [path]
    files = sorted(filter(is_file, glob.glob(pattern, recursive=True)))  # noqa: PTH207
    if not files:
        raise LMError(f"{name}: no files found there; check the path")
    return list(files)


def check_input(path: FilePath) -> None:
    """Refuse a missing text, which may be a folder or a pattern."""
    for file in expand(path):
        check_file(file)


def check_inputs(inputs: Iterable[object]) -> None:
    """Refuse a job whose files cannot all be read. Models and texts in memory are skipped."""
    paths = [path for path in inputs if isinstance(path, str | os.PathLike)]
    files = [path for path in paths if not is_hub_name(path)]
    if sum(map(is_standard_stream, files)) > 1:
        raise LMError("standard input (-) can be read only once; save one of the inputs to a file")
    for file in files:
        check_input(file)
    check_output("-", *files)


def check_file(path: FilePath) -> None:
    """Refuse a missing file, pointing to a neighbour with a similar name."""
    file = Path(path)
    if is_standard_stream(path):
        return
    if is_folder(file):
        raise LMError(f"{file}: this is a folder; name a file in it")
    if not exists(file):
        neighbours = glob.glob("*", root_dir=file.parent, include_hidden=True)  # noqa: PTH207
        nearest = difflib.get_close_matches(file.name, neighbours, n=1, cutoff=0.75)
        hint = f"did you mean {file.with_name(nearest[0])}?" if nearest else "check the path"
        raise LMError(f"{file}: no such file; {hint}")


def check_output(path: FilePath, *inputs: FilePath | None) -> None:
    """Refuse a path that cannot be written, or that is one of the inputs under any name.

    `-` stands for any file that stdout or stdin is redirected to. One on stdin is always an input.
    """
    check_outputs([path], inputs)


def check_outputs(paths: Sequence[FilePath], inputs: Iterable[FilePath | None]) -> None:
    """Like `check_output` for each path, but every file is looked at only once."""
    existing: dict[tuple[int, int] | None, FilePath] = {}
    for path in paths:
        if not _is_open_file(path):
            _check_output_name(Path(path))
        if identity := _identity(path, sys.stdout):
            existing[identity] = path
    if not existing:
        return
    files = [file for path in inputs if path for file in expand(path)]
    for file in files if all(map(is_standard_stream, paths)) else [*files, "-"]:
        if (output := existing.get(_identity(file, sys.stdin))) is None:
            continue
        if not _is_open_file(output):
            raise _also_an_input(output)
        raise LMError(
            f"{display_name(file)}: this is also an input, so the output cannot be redirected to "
            "it; choose another file"
        )


def _also_an_input(output: FilePath) -> LMError:
    return LMError(f"{output}: this is also an input; choose another name for the output")


def _check_output_name(file: Path) -> None:
    if is_folder(file):
        raise LMError(f"{file}: this is a folder; name a file to write in it")
    if not is_folder(file.parent):
        raise LMError(f"{file}: the folder {file.parent} does not exist; create it first")
    # The mode counts too, because root may write to any file.
    if is_file(file) and not (os.access(file, os.W_OK) and file.stat().st_mode & _WRITABLE):
        raise LMError(f"{file}: this file is read-only; make it writable, or choose another name")
    check_suffix(file)


def descriptor_of(path: FilePath) -> int | None:
    """The open file that a name such as /dev/stdout or /dev/fd/3 stands for."""
    name = os.path.normpath(path)
    numbered = re.fullmatch(r"/(?:dev|proc/self)/fd/(\d{1,9})", name)
    return int(numbered[1]) if numbered else _STREAMS.get(name)


def stamp(status: os.stat_result) -> Stamp:
    """It changes when a file is replaced or written to."""
    return status.st_dev, status.st_ino, status.st_size, status.st_mtime_ns


def note_corpus(path: FilePath) -> None:
    """Remember that this file was read as text, for `refuse_corpus`."""
    if status := _regular_status(path, sys.stdin):
        _corpora.add(stamp(status))


def refuse_corpus(path: FilePath) -> None:
    """A model must not replace a text that this process has read, and that is still as it was."""
    if (status := _regular_status(path, sys.stdout)) and stamp(status) in _corpora:
        raise _also_an_input(path)


def _identity(path: FilePath, stream: IO[str]) -> tuple[int, int] | None:
    status = _regular_status(path, stream)
    return (status.st_dev, status.st_ino) if status else None


def _regular_status(path: FilePath, stream: IO[str]) -> os.stat_result | None:
    """None unless it is a regular file. `-` is that stream, which a notebook may have replaced."""
    with suppress(AttributeError, OSError, ValueError):
        status = os.fstat(stream.fileno()) if is_standard_stream(path) else Path(path).stat()
        return status if stat.S_ISREG(status.st_mode) else None
    return None


def folders(path: FilePath) -> list[Path]:
    """The folder itself, or those that a pattern stands for."""
    name = os.fspath(path)
    matches = glob.glob(name) if _is_pattern(name) else [name]  # noqa: PTH207
    return [Path(match) for match in sorted(matches) if is_folder(match) and match != "-"]


def _is_pattern(name: str) -> bool:
    return bool(set(name) & set("*?[")) and not exists(name)
