"""Parquet files, through pyarrow. A row is a record.

Rows are written with the types and the compression of the file that they came from.
"""

import base64
import json
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np

from lm.errors import LMError, option, warn
from lm.filtering.fields import Record, texts_at
from lm.filtering.records import CorpusFile, Parsed
from lm.io.encodings import ALWAYS_UTF8
from lm.runtime.kernels import Float64s, Int64s
from lm.runtime.memory import MB

_MOST_ROWS = 8192
_STRINGS = "string", "large_string", "string_view"
_BINARIES = "binary", "large_binary", "binary_view"
_MOST_MICROSECONDS = 2**63 // 1000 - 1  # That fit in 64 bits as nanoseconds: the year 2262.
_ROW_GROUP_BYTES = 32 * MB
_ARROW_SCHEMA, _SPARK_SCHEMA = b"ARROW:schema", b"org.apache.spark.sql.parquet.row.metadata"
_CODECS = {"UNCOMPRESSED": "NONE", "LZ4_RAW": "LZ4", "LZ4_HADOOP": "LZ4", "UNKNOWN": "LZ4"}
"""Where the writer's name differs. pyarrow calls Hadoop's old LZ4 unknown."""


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
        batches = _arrow().Table.from_batches(slices, self.rows.schema).combine_chunks()
        if scores is not None:
            column = _arrow().array(scores, mask=~np.isfinite(scores))
            batches = batches.append_column(self.source.options.score_field, column)
        return list(batches.to_batches())


class _Utf8(bytes):
    """From a column of strings, which the format defines as UTF-8. A binary one may be anything."""


def is_parquet(source: CorpusFile) -> bool:
    with Path(source.path).open("rb") as file:
        return file.read(5) == b"PAR1\x15"


def schema(source: CorpusFile) -> Any:
    with _opened(source) as file:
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
    with _opened(source) as file:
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
    with _opened(replace(source, int96_unit=unit)) as file:
        for path in (leaf.path for leaf in file.schema if leaf.physical_type == "INT96"):
            for group in range(file.metadata.num_row_groups):
                for rows in file.iter_batches(_MOST_ROWS, [group], [path], use_threads=False):
                    yield from _times(rows.column(0))


def _times(array: Any) -> Iterator[Int64s]:
    types = _arrow().types
    if types.is_timestamp(array.type):
        yield array.cast("int64").fill_null(0).to_numpy()
    elif types.is_struct(array.type):
        for child in array.flatten():
            yield from _times(child)
    elif types.is_nested(array.type):
        yield from _times(array.values)


def _example(kind: Any) -> Any:
    types = _arrow().types
    kind = kind.value_type if types.is_dictionary(kind) else getattr(kind, "storage_type", kind)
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
    pyarrow = _arrow()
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
def _opened(source: CorpusFile) -> Iterator[Any]:
    pyarrow = _arrow()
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


def _arrow() -> Any:
    try:
        import pyarrow
        import pyarrow.parquet
    except ImportError:
        raise LMError("Parquet needs pyarrow; run `pip install 'wordodds[parquet]'`") from None
    return pyarrow


class _Format(NamedTuple):
    columns: Any
    """The schema that the writer is given."""
    options: dict[str, Any]
    metadata: dict[bytes, bytes]
    """The file's, which tells Arrow's readers the exact types."""
    lost_marks: list[str]
    """The columns with a logical type that pyarrow cannot write, such as an enum."""


@contextmanager
def writing(stream: IO[bytes], template: CorpusFile) -> Iterator[Callable[[list[Any]], None]]:
    """Gives a function that writes what `RowChunk.take` returns."""
    format, held, size = _format_of(template), list[Any](), 0

    def write(batches: list[Any], group_bytes: int = _ROW_GROUP_BYTES) -> None:
        nonlocal held, size
        held += [rows.cast(format.columns) for rows in batches]
        size += sum(rows.get_total_buffer_size() for rows in batches)
        if size >= group_bytes and (table := _arrow().Table.from_batches(held, format.columns)):
            writer.write_table(table)
            held, size = [], 0

    with (
        _refusing_types(template),
        _arrow().parquet.ParquetWriter(stream, format.columns, **format.options) as writer,
    ):
        yield write
        write([], group_bytes=0)  # The last row group may be smaller.
        if format.metadata:
            writer.add_key_value_metadata(format.metadata)


def check_writable(template: CorpusFile) -> None:
    """Refuse columns that cannot be written now, and not after the scoring."""
    if lost := _format_of(template).lost_marks:
        warn(
            f"{template.name}: pyarrow cannot write the type annotation of {', '.join(lost)}; the "
            "values are copied unchanged, under their plain types"
        )


def _format_of(template: CorpusFile) -> _Format:
    with _opened(template) as file:
        columns, leaves, footer = file.schema_arrow, list(file.schema), file.metadata
    metadata = dict(footer.metadata or {})
    if name := template.options.score_field:
        metadata.pop(_SPARK_SCHEMA, None)  # Spark would show only the columns that it lists.
        columns = columns.append(_arrow().field(name, _arrow().float64()))
        if _ARROW_SCHEMA in metadata:
            metadata[_ARROW_SCHEMA] = base64.b64encode(columns.serialize())
    columns, options = _arrow().schema(map(_without_views, columns)), _options_for(leaves)
    with _refusing_types(template):
        sink = _arrow().BufferOutputStream()
        _arrow().parquet.ParquetWriter(sink, columns, **options).close()
    written = list(_arrow().parquet.ParquetFile(sink.getvalue()).schema)
    if footer.num_row_groups:
        codecs = [footer.row_group(0).column(i).compression for i in range(len(leaves))]
        codecs += codecs[-1:] * (len(written) - len(leaves))
        pairs = zip(written, codecs, strict=True)
        options["compression"] = {leaf.path: _CODECS.get(codec, codec) for leaf, codec in pairs}
    lost = [
        f"'{old.path}'"
        for old, new in zip(leaves, written, strict=False)
        if new.logical_type.type == "NONE" and old.logical_type.type not in ("NONE", "INT")
    ]
    return _Format(columns, options, metadata, lost)


def _options_for(leaves: list[Any]) -> dict[str, Any]:
    """Where Parquet has several ways to store a type, the one that these columns use."""
    logical = [json.loads(leaf.logical_type.to_json()) for leaf in leaves]
    stored = {
        (kind["Type"], leaf.physical_type) for kind, leaf in zip(logical, leaves, strict=True)
    }
    options = {
        "store_schema": False,
        "use_deprecated_int96_timestamps": (
            ("None", "INT96") in stored and ("Timestamp", "INT64") not in stored
        ),
        "store_decimal_as_integer": bool(stored & {("Decimal", "INT32"), ("Decimal", "INT64")}),
        "use_compliant_nested_type": not any(".list.item" in leaf.path for leaf in leaves),
    }
    if any(kind["Type"] == "Time" and kind["isAdjustedToUTC"] for kind in logical):
        options["write_time_adjusted_to_utc"] = True
    return options


def _without_views(field: Any) -> Any:
    """pyarrow cannot write every nested view. In the file, a view is the same as a string."""
    pyarrow, kind = _arrow(), field.type
    types = pyarrow.types
    if types.is_string_view(kind):
        kind = pyarrow.large_string()
    elif types.is_binary_view(kind):
        kind = pyarrow.large_binary()
    elif types.is_struct(kind):
        kind = pyarrow.struct(map(_without_views, kind))
    elif types.is_map(kind):
        key, item = _without_views(kind.key_field), _without_views(kind.item_field)
        kind = pyarrow.map_(key, item, kind.keys_sorted)
    elif types.is_list(kind) or types.is_fixed_size_list(kind):
        kind = pyarrow.list_(_without_views(kind.value_field), getattr(kind, "list_size", -1))
    elif types.is_large_list(kind):
        kind = pyarrow.large_list(_without_views(kind.value_field))
    return field.with_type(kind)


@contextmanager
def _refusing_types(template: CorpusFile) -> Iterator[None]:
    try:
        yield
    except (_arrow().ArrowNotImplementedError, _arrow().ArrowInvalid) as error:
        reason = str(error).partition("\n")[0]
        raise LMError(
            f"{template.name}: pyarrow cannot write its columns ({reason}); upgrade pyarrow, or "
            f"give {option('split', 'lines')} for the text alone"
        ) from error
