"""Reading Parquet files, through pyarrow. A row is a record."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from lm.errors import LMError
from lm.filtering.fields import Record, texts_at
from lm.filtering.records import CorpusFile, Parsed
from lm.io.encodings import ALWAYS_UTF8
from lm.runtime.kernels import Float64s, Int64s
from lm.runtime.memory import MB

_MOST_ROWS = 8192
_STRINGS = "string", "large_string", "string_view"
_BINARIES = "binary", "large_binary", "binary_view"
_MOST_MICROSECONDS = 2**63 // 1000 - 1  # That fit in 64 bits as nanoseconds: the year 2262.


@dataclass(frozen=True)
class RowChunk:
    source: CorpusFile
    rows: Any
    lines: Sequence[int]

    def parse(self) -> Parsed:
        parsed, fields = Parsed([], {}), self.source.fields
        wanted = {part for name in fields for part in (name, name.partition(".")[0])}
        columns = [name for name in self.rows.schema.names if name in wanted]
        for i, record in enumerate(self.records(columns)):
            if not (texts := texts_at(record, fields)):
                where = f"{self.source.name}, row {self.lines[i]}"
                parsed.problems[i] = f"{where}: '{','.join(fields)}' is null"
            parsed.texts.append("\n".join(self._decoded(text, i) for text in texts))
        return parsed

    def records(self, columns: Sequence[str]) -> list[Record]:
        values = [_plain_column(self.rows[name]) for name in columns]
        return [dict(zip(columns, row, strict=True)) for row in zip(*values, strict=True)]

    def _decoded(self, text: bytes, row: int) -> str:
        encoding = ALWAYS_UTF8 if isinstance(text, _Utf8) else self.source.options.encoding
        try:
            return text.decode(encoding.name)
        except UnicodeError:
            raise encoding.error(f"{self.source.name}, row {self.lines[row]}") from None

    def take(self, kept: Int64s, scores: Float64s | None) -> list[Any]:
        """Slices, which work for every type, whereas pyarrow's `take` lacks some."""
        starts = np.flatnonzero(np.diff(kept, prepend=-2) > 1)
        sizes = np.diff(starts, append=len(kept))
        slices = list(map(self.rows.slice, kept[starts].tolist(), sizes.tolist()))
        batches = arrow().Table.from_batches(slices, self.rows.schema).combine_chunks()
        if scores is not None:
            column = arrow().array(scores, mask=~np.isfinite(scores))
            batches = batches.append_column(self.source.options.score_field, column)
        return list(batches.to_batches())


class _Utf8(bytes):
    """From a column of strings, which the format defines as UTF-8. A binary one may be anything."""


def is_parquet(source: CorpusFile) -> bool:
    with Path(source.path).open("rb") as file:
        return file.read(5) == b"PAR1\x15"


def schema(source: CorpusFile) -> Any:
    with opened(source) as file:
        return file.schema_arrow


def sample_records(source: CorpusFile) -> Iterator[Record]:
    """A record made from the schema, with empty texts. Then real ones, for the keys of maps."""
    columns = schema(source)
    if len(set(columns.names)) < len(columns.names):
        raise LMError(f"{source.name}: two columns have the same name; rename one of them")
    yield {column.name: _example(column.type) for column in columns}
    if source.options.field and (chunk := next(read_chunks(source), None)):
        yield from chunk.records(columns.names)


def read_chunks(source: CorpusFile) -> Iterator[RowChunk]:
    with opened(source) as file:
        groups = map(file.metadata.row_group, range(file.metadata.num_row_groups))
        size, first = sum(group.total_byte_size for group in groups), 1
        count = max(1, min(_MOST_ROWS, MB * file.metadata.num_rows // max(1, size)))
        for group in range(file.metadata.num_row_groups):  # One reader would hold on to them all.
            for rows in file.iter_batches(count, [group], use_threads=False):
                yield RowChunk(source, rows, range(first, first + len(rows)))
                first += len(rows)


def int96_unit(source: CorpusFile) -> str | None:
    """Spark's old timestamps have 96 bits, and Arrow's 64: enough for dates such as 9999-12-31 or
    for nanoseconds, but not for both. None if the file has neither.
    """
    has_far_dates = has_nanoseconds = False
    for micro, nano in zip(_int96(source, "us"), _int96(source, "ns"), strict=True):
        has_far_dates |= bool((np.abs(micro) > _MOST_MICROSECONDS).any())
        has_nanoseconds |= bool((micro * 1000 != nano).any())  # Both sides overflow alike.
    if has_far_dates and has_nanoseconds:
        raise LMError(
            f"{source.name}: its INT96 timestamps have both nanoseconds and dates outside 1678 to "
            "2261, which pyarrow cannot copy exactly; save it with timestamps in microseconds"
        )
    return "us" if has_far_dates else "ns" if has_nanoseconds else None


def _int96(source: CorpusFile, unit: str) -> Iterator[Int64s]:
    with opened(replace(source, int96_unit=unit)) as file:
        for path in (leaf.path for leaf in file.schema if leaf.physical_type == "INT96"):
            for group in range(file.metadata.num_row_groups):
                for rows in file.iter_batches(_MOST_ROWS, [group], [path], use_threads=False):
                    yield from _times(rows.column(0))


def _times(array: Any) -> Iterator[Int64s]:
    types = arrow().types
    if types.is_timestamp(array.type):
        yield array.cast("int64").fill_null(0).to_numpy()
    elif types.is_struct(array.type):
        for child in array.flatten():
            yield from _times(child)
    elif types.is_nested(array.type):
        yield from _times(array.values)


def _value_type(kind: Any) -> Any:
    if arrow().types.is_dictionary(kind):
        return kind.value_type
    return getattr(kind, "storage_type", kind)


def _example(kind: Any) -> Any:
    kind, types = _value_type(kind), arrow().types
    if types.is_struct(kind):
        return {field.name: _example(field.type) for field in kind}
    if types.is_nested(kind) and not types.is_map(kind):
        return [_example(kind.value_type)]
    return b"" if str(kind) in (*_STRINGS, *_BINARIES) else 0


def _plain_column(column: Any) -> list[Any]:
    """As JSON would hold it, but with bytes for each text, and 0 for any other value."""
    if (kind := str(column.type)) in _STRINGS[:2]:
        texts = column.cast("large_binary").to_pylist()
        return [None if text is None else _Utf8(text) for text in texts]
    return list(column.to_pylist() if kind in _BINARIES else map(_plain, column))


def _plain(scalar: Any) -> Any:
    pyarrow = arrow()
    if not scalar.is_valid:
        return None
    if isinstance(scalar, pyarrow.DictionaryScalar | pyarrow.ExtensionScalar):
        return _plain(scalar.value)
    if isinstance(scalar, pyarrow.BinaryScalar):
        data = scalar.as_buffer().to_pybytes()
        return _Utf8(data) if isinstance(scalar, pyarrow.StringScalar) else data
    if isinstance(scalar, pyarrow.StructScalar):
        return {field.name: _plain(scalar[i]) for i, field in enumerate(scalar.type)}
    if isinstance(scalar, pyarrow.MapScalar):
        return {str(entry[0]): _plain(entry[1]) for entry in scalar.values}
    return list(map(_plain, scalar.values)) if isinstance(scalar, pyarrow.ListScalar) else 0


@contextmanager
def opened(source: CorpusFile) -> Iterator[Any]:
    pyarrow = arrow()
    try:
        with pyarrow.parquet.ParquetFile(
            source.path,
            buffer_size=MB,
            pre_buffer=False,
            coerce_int96_timestamp_unit=source.int96_unit or "us",
        ) as file:
            yield file
    except (pyarrow.ArrowException, OSError) as error:
        reason = str(error).partition("\n")[0]
        raise LMError(f"{source.name}: damaged or cut off ({reason}); copy it again") from error


def arrow() -> Any:
    try:
        import pyarrow
        import pyarrow.parquet
    except ImportError:
        raise LMError("Parquet needs pyarrow; run `pip install 'wordodds[parquet]'`") from None
    return pyarrow
