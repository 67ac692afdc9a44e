"""Parquet files, through pyarrow. A row is a record."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

import numpy as np

from lm.errors import LMError
from lm.filtering.records import Parsed, Source
from lm.runtime.kernels import Float64s, Int64s
from lm.runtime.memory import MB

SUFFIXES = ".parquet", ".pq"

_ROW_GROUP_BYTES = 32 * MB
_MOST_ROWS = 8192


@dataclass(frozen=True)
class RowChunk:
    source: Source
    rows: Any
    lines: Sequence[int]
    encoding = None

    def parse(self) -> Parsed:
        parsed, field = Parsed([], {}), self.source.layout.field
        # As bytes, because one text that is not UTF-8 would fail the whole column.
        for i, data in enumerate(self.rows[field].cast(_arrow().large_binary()).to_pylist()):
            try:
                parsed.texts.append(data.decode())
            except (AttributeError, UnicodeError):
                problem = "is null" if data is None else "is not valid UTF-8"
                parsed.problems[i] = f"{self.source.name}, row {self.lines[i]}: '{field}' {problem}"
                parsed.texts.append("")
        return parsed

    def take(self, kept: Int64s, scores: Float64s | None) -> Any:
        rows = self.rows.take(kept)
        if scores is None:
            return rows
        column = _arrow().array(scores, mask=~np.isfinite(scores))
        return rows.append_column(self.source.layout.score_field, column)


def is_parquet(source: Source) -> bool:
    with Path(source.path).open("rb") as file:
        return file.read(5) == b"PAR1\x15"


def text_columns(source: Source) -> list[str]:
    source.refuse_score_field((own := schema(source)).names)
    kinds = {field.name: str(getattr(field.type, "value_type", field.type)) for field in own}
    nested = {field.name for field in own if _arrow().types.is_nested(field.type)}
    texts = "string", "large_string", "string_view", "binary", "large_binary"
    return [name for name, kind in kinds.items() if kind in texts and name not in nested]


def schema(source: Source) -> Any:
    with _opened(source) as file:
        return file.schema_arrow


def read_chunks(source: Source) -> Iterator[RowChunk]:
    with _opened(source) as file:
        groups = map(file.metadata.row_group, range(file.metadata.num_row_groups))
        size, first = sum(group.total_byte_size for group in groups), 1
        count = max(1, min(_MOST_ROWS, MB * file.metadata.num_rows // max(1, size)))
        for group in range(file.metadata.num_row_groups):  # One reader would hold on to them all.
            for rows in file.iter_batches(count, [group], use_threads=False):
                yield RowChunk(source, rows, range(first, first + len(rows)))
                first += len(rows)


@contextmanager
def writing(stream: IO[bytes], like: Source) -> Iterator[Callable[[Any], None]]:
    """Gives a function that writes what `RowChunk.take` returns."""
    arrow, columns, held, size = _arrow(), schema(like), list[Any](), 0
    if name := like.layout.score_field:
        columns = columns.append(arrow.field(name, arrow.float64()))

    def flush() -> None:
        if table := arrow.Table.from_batches(held, columns):
            writer.write_table(table)
        held.clear()

    def write(rows: Any) -> None:
        nonlocal size
        held.append(rows)
        if (size := size + rows.nbytes) >= _ROW_GROUP_BYTES:
            size = 0
            flush()

    with arrow.parquet.ParquetWriter(stream, columns) as writer:
        yield write
        flush()


@contextmanager
def _opened(source: Source) -> Iterator[Any]:
    arrow = _arrow()
    try:
        with arrow.parquet.ParquetFile(source.path, buffer_size=MB, pre_buffer=False) as file:
            yield file
    except (arrow.ArrowException, OSError) as error:
        reason = str(error).partition("\n")[0]
        raise LMError(f"{source.name}: damaged or cut off ({reason}); copy it again") from error


def _arrow() -> Any:
    try:
        import pyarrow
        import pyarrow.parquet
    except ImportError:
        raise LMError("Parquet needs pyarrow; run `pip install 'wordodds[parquet]'`") from None
    return pyarrow
