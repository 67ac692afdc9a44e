"""What the readers of n-best formats share."""

import json
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, TypeVar

from lm.errors import LMError
from lm.io.line_reader import split_words
from lm.io.paths import FilePath, display_name, expand, folders, is_file
from lm.io.record_reader import RecordFile
from lm.io.suffixes import COMPRESSED_SUFFIXES

T = TypeVar("T")

UNREADABLE = OverflowError, RecursionError, ValueError


@dataclass(frozen=True)
class ListSource:
    """A file, which is read only once, a folder or a pattern."""

    path: FilePath
    references: Callable[[], Mapping[str, str]] | None = None
    """In order, for a format that has no ids."""

    @property
    def name(self) -> str:
        return display_name(self.path)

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

    def json_document(self) -> Any:
        return json.loads("\n".join(line for _, line in self.file.lines))

    def parse(self, parse_line: Callable[[str], T]) -> list[T]:
        parsed = []
        for where, line in self.file.lines:
            try:
                parsed.append(parse_line(line))
            except UNREADABLE as error:
                raise LMError(f"{where}: {error}") from None
        return parsed

    def files(self) -> list["ListSource"]:
        paths = expand(self.path)
        return [self] if paths == [self.path] else [ListSource(path) for path in paths]

    def keyed(self, parse_value: Callable[[str], T]) -> dict[str, T]:
        """Read lines of a key and then a value."""
        values: dict[str, T] = {}

        def add(line: str) -> None:
            key, *rest = split_words(line)
            if key in values:
                raise ValueError(f"'{key}' appears twice")
            values[key] = parse_value(" ".join(rest))

        self.parse(add)
        return values

    def child(self, name: str) -> "ListSource | None":
        """A file in the folder, compressed or not."""
        paths = (Path(self.path, name + suffix) for suffix in ["", *COMPRESSED_SUFFIXES])
        return next((ListSource(path) for path in paths if is_file(path)), None)


def check_same_keys(
    first: ListSource, keys: Iterable[str], second: ListSource, other: Iterable[str]
) -> None:
    if unmatched := set(keys) ^ set(other):
        raise LMError(
            f"{second.name}: {len(unmatched):,} id(s), such as '{min(unmatched)}', are only here "
            f"or only in {first.name}; the two must list the same hypotheses"
        )


def utterance_id(value: object) -> str:
    if not isinstance(value, str | int) or len(words := split_words(str(value))) != 1:
        raise ValueError(f"the utterance id must be one word, not {value!r}")
    return words[0]
