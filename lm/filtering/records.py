"""The files and records of a corpus, in the form that every format shares."""

import stat
from collections.abc import Container, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Literal, NamedTuple

from lm.errors import LMError, option
from lm.io.encodings import Encoding

SPLITS = "lines", "paragraphs"


@dataclass(frozen=True)
class RecordOptions:
    """How records are read and written."""

    field: str | Sequence[str] | None
    split: str | None
    encoding: Encoding
    score_field: str | None
    """If a score is to be added, its name."""


@dataclass(frozen=True)
class CorpusFile:
    path: str
    name: str
    """What messages call it."""
    stamp: tuple[int, int]
    format: Literal["plain text", "JSON lines", "Parquet", "blank"]
    options: RecordOptions
    is_pipe: bool = False
    """If so, `path` is that of a copy."""
    fields: tuple[str, ...] = ()
    """The fields that hold the text. Plain text has none."""
    int96_unit: str | None = None
    """The unit that Parquet's old timestamps must be read in, if it matters."""

    @property
    def output_encoding(self) -> str:
        """Whole records keep their bytes, unless the encoding is one like UTF-16."""
        is_rewritten = self.options.split and self.fields
        return "utf-8" if is_rewritten else self.options.encoding.of_raw_lines.name

    @property
    def output_format(self) -> str:
        return "plain text" if self.options.split and self.format != "blank" else self.format

    def check_unchanged(self) -> None:
        if stamp(Path(self.path)) != self.stamp:
            raise LMError(f"{self.name}: this file changed while it was being filtered; run again")

    def refuse_score_field(self, fields: Container[str]) -> None:
        if (name := self.options.score_field) and name in fields and not self.options.split:
            raise LMError(
                f"{self.name}: its records already have a field '{name}'; "
                f"name the new one with {option('score_field')}"
            )


class Parsed(NamedTuple):
    texts: list[str]
    """One for each record. That of a bad one is empty."""
    problems: dict[int, str]
    """For each bad record, where it is and what is wrong."""


def shared_mode(sources: Sequence[CorpusFile]) -> int:
    """The mode of a new file that is made from these: as private as the most private of them."""
    mode = 0o666
    for source in sources:
        allowed = Path(source.path).stat().st_mode
        mode &= 0o600 | 0o060 * bool(allowed & stat.S_IRGRP) | 0o006 * bool(allowed & stat.S_IROTH)
    return mode


def stamp(path: Path) -> tuple[int, int]:
    """Size and time of writing. Unlike device numbers, these are the same on every machine."""
    status = path.stat()
    return status.st_size, status.st_mtime_ns
