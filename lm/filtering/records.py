"""What the readers of every format share."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Literal, NamedTuple, Protocol

from lm.errors import LMError
from lm.runtime.kernels import Float64s, Int64s

SPLITS = "lines", "paragraphs"


@dataclass(frozen=True)
class Layout:
    """What the user has said about the records."""

    field: str | None
    split: str | None
    encoding: str | None
    score_field: str | None
    """If a score is to be added, its name."""


@dataclass(frozen=True)
class Source:
    path: str
    name: str
    """As the user knows it."""
    stamp: tuple[int, int]
    format: Literal["plain text", "JSON lines", "Parquet", "blank"]
    layout: Layout

    @property
    def output_format(self) -> str:
        return "plain text" if self.layout.split and self.format != "blank" else self.format

    def check_unchanged(self) -> None:
        if stamp(Path(self.path)) != self.stamp:
            raise LMError(f"{self.name}: this file changed while it was being filtered; run again")

    def refuse_score_field(self, fields: Any) -> None:
        if (name := self.layout.score_field) and name in fields and not self.layout.split:
            raise LMError(
                f"{self.name}: its records already have a field '{name}'; "
                "name the new one with --score-field"
            )


class Parsed(NamedTuple):
    texts: list[str]
    """One for each record. That of a bad one is empty."""
    problems: dict[int, str]
    """For each bad record, where it is and what is wrong."""


class Chunk(Protocol):
    """About a megabyte of records, which are parsed only on demand."""

    @property
    def lines(self) -> Sequence[int]:
        """Where each record starts in its file. Parquet's rows count as lines."""

    @property
    def encoding(self) -> str | None:
        """Of its bytes, or None if any would do."""

    def parse(self) -> Parsed: ...

    def take(self, kept: Int64s, scores: Float64s | None) -> Any:
        """These records, with their scores if there are any, in a form that the output writes."""


def stamp(path: Path) -> tuple[int, int]:
    status = path.stat()
    return status.st_size, status.st_mtime_ns
