"""The second pass, which copies the kept records."""

import shutil
from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from lm.filtering.output import parquet_writer
from lm.filtering.output.destination import Destination, Group
from lm.filtering.output.origins import record_origin, refuse_other_origin
from lm.filtering.ranking import Band
from lm.filtering.records import CorpusFile
from lm.filtering.score_files import ScoredFile
from lm.filtering.work_folder import WorkFolder
from lm.io.atomic import copy_permissions, replacing_by_name
from lm.io.files import open_output
from lm.io.paths import exists, is_file
from lm.io.suffixes import compression_suffix

_EXCERPT_CHARACTERS = 200

Place = tuple[int, int]
"""The numbers of a file and of a record in it."""


class Excerpt(NamedTuple):
    line: int
    text: str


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
        template = next((source for source in sources if source.format != "blank"), sources[0])
        adds_score = bool(template.options.score_field)
        with ExitStack() as stack:
            writers = [
                (band, stack.enter_context(_open(path, template))) for band, path in self.targets
            ]
            for number, file in self.files.items():
                wanted = [record for file_number, record in self.wanted if file_number == number]
                for first, chunk, scores in file.chunks():
                    for band, write in writers:
                        kept = np.flatnonzero(band.holds(scores, number, first))
                        write(chunk.take(kept, scores[kept] if adds_score else None))
                    if in_chunk := [i - first for i in wanted if first <= i < first + len(scores)]:
                        texts = chunk.parse().texts
                        for i in in_chunk:
                            excerpts[number, first + i] = Excerpt(chunk.lines[i], _start(texts[i]))
        return excerpts


@contextmanager
def staging(
    out: Destination, groups: Sequence[Group], work: WorkFolder
) -> Iterator[dict[Path, Path]]:
    """Yield a temporary file for each target. They are renamed only when all are complete."""
    staged = {}
    for group in () if out.is_stream else groups:
        for target in group.targets:
            if is_file(target) or not exists(target):
                staged[target] = work.temporary(compression_suffix(target))
                staged[target].touch(0o600 if exists(target) else group.mode)
                if exists(target):
                    copy_permissions(target, staged[target])
    yield staged
    moves = [(target, group) for group in groups for target in group.targets if target in staged]
    for target, group in moves if out.is_folder else ():
        refuse_other_origin(target, group.origin)
    for target, group in moves:
        target.parent.mkdir(parents=True, exist_ok=True)
        with replacing_by_name(target) as temporary:
            shutil.move(staged[target], temporary)
            if group.origin.input:
                record_origin(temporary, group.origin)


@contextmanager
def _open(path: Path, template: CorpusFile) -> Iterator[Callable[[Any], Any]]:
    with open_output(path) as stream:
        if template.output_format == "Parquet":
            with parquet_writer.writing(stream, template) as write:
                yield write
        else:
            yield stream.write


def _start(text: str) -> str:
    return " ".join(text.strip()[: 2 * _EXCERPT_CHARACTERS].split())[:_EXCERPT_CHARACTERS]
