"""Listing the records that could not be read. The list is removed once they are corrected."""

import logging
import re
from collections.abc import Collection, Iterable, Iterator, Sequence
from contextlib import suppress
from itertools import count, islice
from pathlib import Path

from lm.errors import warn
from lm.filtering.output.destination import Destination
from lm.filtering.score_files import ScoredFile
from lm.filtering.selection import BUCKETS
from lm.filtering.work_folder import create_in_shared_folder
from lm.io.atomic import replacing
from lm.io.paths import exists, is_file, is_folder

_NAMED_PROBLEMS = 10
_PROBLEM = re.compile(rb".*, (line|row) \d+: ")
_PARTS = ".bad.parts"

log = logging.getLogger(__name__)


def report_bad_records(files: Sequence[ScoredFile], total: int, out: Destination) -> list[str]:
    """Write the list, and return its first few lines. If the output is a stream, log them all."""
    for problem in islice(read_problems(files), None if out.is_stream else _NAMED_PROBLEMS):
        log.info(problem)
    first = list(islice(read_problems(files), _NAMED_PROBLEMS))
    if out.is_stream:
        if total:
            warn(f"{total:,} bad record(s) are left out, the first at {first[0]}")
        return first
    listing = _free_name(
        out.path / ".bad" if out.is_folder else Path(f"{out.path}.bad"),
        {Path(file.source.path).resolve() for file in files},
    )
    if out.is_folder:
        for file, group in zip(files, out.groups, strict=True):
            part = out.path / _PARTS / f"{group.origin.name}.bad"
            if file.problems.stat().st_size:
                create_in_shared_folder(part)
            _write(part, [file.problems])
        _join_parts(out.path, listing)
        for folder in sorted(filter(is_folder, (out.path / _PARTS).glob("**")), reverse=True):
            with suppress(OSError):
                folder.rmdir()
    else:
        _write(listing, [file.problems for file in files])
    if total:
        warn(f"{total:,} bad record(s) are left out; {listing} lists them")
    return first


def read_problems(files: Sequence[ScoredFile]) -> Iterator[str]:
    for file in files:
        with file.problems.open(encoding="utf-8") as lines:
            yield from (line.removesuffix("\n") for line in lines)


def _free_name(usual: Path, inputs: Collection[Path]) -> Path:
    """A file of the user's may have the usual name. Only an earlier list is replaced."""
    names = (Path(f"{usual}{number}") if number > 1 else usual for number in count(1))
    return next(name for name in names if name.resolve() not in inputs and _is_free(name))


def _is_free(name: Path) -> bool:
    with suppress(FileNotFoundError):
        if is_file(name):
            with name.open("rb") as file:
                return bool(_PROBLEM.match(file.readline(10_000)))
    return not exists(name)


def _write(listing: Path, parts: Iterable[Path]) -> None:
    """With nothing to list, there is no file."""
    if not (filled := [part for part in parts if part.stat().st_size]):
        listing.unlink(missing_ok=True)
        return
    with replacing(listing) as stream:
        for part in filled:
            with suppress(FileNotFoundError), part.open("rb") as lines:
                stream.writelines(lines)


def _join_parts(folder: Path, listing: Path) -> None:
    """Each input has a part, because other jobs may share the folder. If one of them changes its
    parts meanwhile, the joining is done again.
    """
    joined = None
    while True:
        with suppress(FileNotFoundError):
            parts = {part: part.stat().st_ctime_ns for part in _current_parts(folder)}
            if parts == joined:
                return
            _write(listing, parts)
            joined = parts


def _current_parts(folder: Path) -> Iterator[Path]:
    """The parts whose outputs still exist."""
    for part in sorted(filter(is_file, (folder / _PARTS).rglob("*.bad"))):
        name = part.relative_to(folder / _PARTS).with_suffix("")
        if any(exists(folder / bucket / name) for bucket in ("", *BUCKETS)):
            yield part
