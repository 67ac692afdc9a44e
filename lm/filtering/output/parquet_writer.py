"""Writing Parquet with the types and the compression of the file that the rows came from."""

import base64
import json
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import IO, Any, NamedTuple

from lm.errors import LMError, option, warn
from lm.filtering.parquet import arrow, opened
from lm.filtering.records import CorpusFile
from lm.runtime.memory import MB

_ROW_GROUP_BYTES = 32 * MB
_ARROW_SCHEMA, _SPARK_SCHEMA = b"ARROW:schema", b"org.apache.spark.sql.parquet.row.metadata"
_CODECS = {"UNCOMPRESSED": "NONE", "LZ4_RAW": "LZ4", "LZ4_HADOOP": "LZ4", "UNKNOWN": "LZ4"}
"""Where the writer's name differs. pyarrow calls Hadoop's old LZ4 unknown."""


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

    def flush() -> None:
        if table := arrow().Table.from_batches(held, format.columns):
            writer.write_table(table)
        held.clear()

    def write(batches: list[Any]) -> None:
        nonlocal size
        for rows in batches:
            held.append(rows.cast(format.columns))
            size += rows.get_total_buffer_size()
        if size >= _ROW_GROUP_BYTES:
            size = 0
            flush()

    with (
        _refusing_types(template),
        arrow().parquet.ParquetWriter(stream, format.columns, **format.options) as writer,
    ):
        yield write
        flush()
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
    with opened(template) as file:
        columns, leaves, footer = file.schema_arrow, list(file.schema), file.metadata
    metadata = dict(footer.metadata or {})
    if name := template.options.score_field:
        metadata.pop(_SPARK_SCHEMA, None)  # Spark would show only the columns that it lists.
        columns = columns.append(arrow().field(name, arrow().float64()))
        if _ARROW_SCHEMA in metadata:
            metadata[_ARROW_SCHEMA] = base64.b64encode(columns.serialize())
    columns, options = arrow().schema(map(_without_views, columns)), _options_for(leaves)
    with _refusing_types(template):
        sink = arrow().BufferOutputStream()
        arrow().parquet.ParquetWriter(sink, columns, **options).close()
    written = list(arrow().parquet.ParquetFile(sink.getvalue()).schema)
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
    pyarrow, kind = arrow(), field.type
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
    except (arrow().ArrowNotImplementedError, arrow().ArrowInvalid) as error:
        reason = str(error).partition("\n")[0]
        raise LMError(
            f"{template.name}: pyarrow cannot write its columns ({reason}); upgrade pyarrow, or "
            f"give {option('split', 'lines')} for the text alone"
        ) from error
