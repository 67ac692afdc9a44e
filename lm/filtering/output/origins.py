"""Which input each output was made from, so that an earlier job's outputs can be recognised.

The origin is an extended attribute of the output: it needs no lock, and goes when the file does.
"""

import json
import os
import sys
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from lm.errors import LMError, warn
from lm.filtering.records import CorpusFile, stamp
from lm.filtering.selection import BUCKETS
from lm.filtering.sources import is_collection, would_list
from lm.io.paths import FilePath, exists, is_file

_ATTRIBUTE = "user.wordodds.origin"


class Origin(NamedTuple):
    input: str
    """Of several, the first."""
    name: str
    """The output's path within its folder or bucket."""


def record_origin(output: Path, origin: Origin) -> None:
    if sys.platform == "linux":
        with suppress(OSError):  # Not every file system has attributes.
            os.setxattr(output, _ATTRIBUTE, json.dumps([*origin, stamp(output)]).encode())


def origin_of(file: Path) -> Origin | None:
    """None if it has no origin, or has changed since that was recorded."""
    if sys.platform == "linux":
        with suppress(OSError, TypeError, ValueError):
            input, name, saved_stamp = json.loads(os.getxattr(file, _ATTRIBUTE))
            if tuple(saved_stamp) == stamp(file):
                return Origin(str(input), str(name))
    return None


def refuse_outputs_among(sources: Sequence[CorpusFile]) -> None:
    """As when the shell's `*.txt` has picked up the output of the last job."""
    names = {source.path: source.name for source in sources if not source.is_pipe}
    for path, name in names.items():
        if (origin := origin_of(Path(path))) and origin.input in names and origin.input != path:
            raise LMError(
                f"{name} was filtered from {names[origin.input]}, so its documents would be read "
                "twice; leave one of them out"
            )


def refuse_other_origin(target: Path, origin: Origin) -> None:
    """Jobs that share a folder may have inputs of the same name."""
    earlier = origin_of(target)
    if earlier and is_file(earlier.input) and not Path(earlier.input).samefile(origin.input):
        raise LMError(
            f"{target}: this was filtered from another file of that name, {earlier.input}; remove "
            "it, or choose another folder"
        )


def refuse_leftovers(folder: Path, corpus: Sequence[FilePath], new: Mapping[Path, Origin]) -> None:
    """The outputs of a folder or a pattern must be those of the files that it has now."""
    if not (collections := list(filter(is_collection, corpus))) or not exists(folder):
        return
    leftovers, untraced, current = [], [], set(new.values())
    for file in sorted(set(filter(is_file, folder.rglob("*"))) - set(new)):
        if any(part.startswith(".") for part in file.relative_to(folder).parts):
            continue
        if not (origin := origin_of(file)):
            untraced.append(file)
        elif origin not in current and any(
            would_list(collection, origin.input) for collection in collections
        ):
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
