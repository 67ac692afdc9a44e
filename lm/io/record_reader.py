"""The one reader of records, for tables with a header and for JSON lines."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import islice

from lm.io import json_lines, table_reader
from lm.io.file_types import refuse_non_sentences
from lm.io.line_reader import read_lines
from lm.io.paths import FilePath, display_name
from lm.io.table_reader import TEXT, Column, Header, Lines, Row

_SAMPLED_LINES, _SAMPLED_CHARACTERS = 30, 20_000


def first_lines(lines: Iterable[str]) -> list[str]:
    """The lines by which a file's form is recognised. No more are taken from an iterator."""
    return list(islice(filter(str.strip, lines), _SAMPLED_LINES))


def is_json_corpus(start: list[str], name: str) -> bool:
    """Whether a corpus with these `first_lines` is JSON lines. Otherwise it must be sentences."""
    if json_lines.is_json_lines(start):
        return True
    start = [line[:_SAMPLED_CHARACTERS].rstrip() for line in start]
    json_lines.refuse_document(start, name)
    refuse_non_sentences(start, name)
    return False


@dataclass(frozen=True)
class RecordFile:
    """A file that fits in memory, and may be a table, JSON lines, or of a form of the caller's."""

    name: str
    lines: Lines
    """Those that are not blank."""

    @classmethod
    def read(cls, path: FilePath) -> "RecordFile":
        lines = [line for line in read_lines(path) if line[1].strip()]
        return cls(display_name(path), lines)

    @cached_property
    def start(self) -> list[str]:
        return first_lines(line for _, line in self.lines)

    @property
    def is_json(self) -> bool:
        return json_lines.is_json_lines(self.start)

    def header(self, *columns: Column) -> Header | None:
        return table_reader.find_header(self.lines, columns)

    def rows(self, header: Header) -> Iterator[Row]:
        return table_reader.rows(self.lines, header)

    def objects(self) -> Iterator[Row]:
        return ((where, json_lines.parse_object(where, line)) for where, line in self.lines)

    def records(self, *columns: Column) -> Iterator[Row] | None:
        """Each record's values by the columns' keys, or None if the file is neither JSON lines nor
        a table with the required columns. One JSON document is an error.
        """
        if self.is_json:
            return self.json_records(*columns)
        json_lines.refuse_document(self.start, self.name)
        header = self.header(*columns)
        return self.rows(header) if header else None

    def json_records(self, *columns: Column) -> Iterator[Row]:
        """The first object decides which fields are read. The text is always a string, and
        another value is None where an object lacks it.
        """
        _, first = next(self.objects())
        text = next((column for column in columns if column.key == TEXT.key), None)
        text_field = text and json_lines.text_field(self.name, first, text)
        fields = [(column, column.find(first)) for column in columns if column is not text]
        for where, record in self.objects():
            values = {}
            for column, field in fields:
                values[column.key] = record.get(field or column.find(record) or "")
            if text_field:
                values[TEXT.key] = json_lines.text_of(where, record, text_field)
            yield where, values
