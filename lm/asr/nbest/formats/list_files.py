"""What the readers of n-best formats share."""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, TypeVar

from lm.errors import LMError
from lm.io.line_reader import split_words
from lm.io.paths import FilePath, expand, folders
from lm.io.record_reader import RecordFile

T = TypeVar("T")

UNREADABLE = OverflowError, RecursionError, ValueError


@dataclass(frozen=True)
class ListSource:
    """A file, which is read only once, a folder or a pattern."""

    path: FilePath
    references: Callable[[], Mapping[str, str]] | None = None
    """In order, for a format that has no ids."""

    @cached_property
    def folders(self) -> list[Path]:
        """Itself if it is one, or those that a pattern stands for."""
        return folders(self.path)

    @cached_property
    def file(self) -> RecordFile:
        return RecordFile.read(self.path)

    @property
    def first_line(self) -> str:
        return self.file.lines[0][1] if self.file.lines else ""

    def files(self) -> list["ListSource"]:
        paths = expand(self.path)
        return [self] if paths == [self.path] else [ListSource(path) for path in paths]


def parse_each(records: Iterable[tuple[str, Any]], parse: Callable[[Any], T]) -> list[T]:
    """Each record comes with its place, which an error names."""
    parsed = []
    for where, record in records:
        try:
            parsed.append(parse(record))
        except UNREADABLE as error:
            raise LMError(f"{where}: {error}") from None
    return parsed


def utterance_id(value: object) -> str:
    if not isinstance(value, str | int) or len(words := split_words(str(value))) != 1:
        raise ValueError(f"the utterance id must be one word, not {value!r}")
    return words[0]
