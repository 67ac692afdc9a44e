"""The files of a corpus: what each holds, and its records a chunk at a time."""

import logging
import shutil
from collections.abc import Iterator, Sequence
from contextlib import closing, suppress
from dataclasses import replace
from itertools import islice
from pathlib import Path

from lm.errors import LMError, warn
from lm.filtering import parquet, text_files
from lm.filtering.records import Chunk, Layout, Source, stamp
from lm.io import json_lines
from lm.io.file_types import refuse_json_document, warn_if_not_sentences
from lm.io.files import open_input
from lm.io.paths import FilePath, check_file, display_name, expand, is_file, is_standard_stream
from lm.io.table_writer import printable

_FIELDS = *json_lines.TEXT_FIELDS, "raw_content", "content"
_SAMPLED_LINES, _SAMPLED_CHARACTERS = 30, 2000

log = logging.getLogger(__name__)


def list_files(corpus: Sequence[FilePath]) -> list[FilePath]:
    files = [file for path in corpus for file in expand(path)]
    seen = set()
    for file in files:
        check_file(file)
        if (place := Path(file).resolve()) in seen:
            raise LMError(f"{display_name(file)} is given twice; name each file once")
        seen.add(place)
    if not files:
        raise LMError("no corpus is given; name a file, a folder or a pattern")
    return files


def is_stream(file: FilePath) -> bool:
    return is_standard_stream(file) or not is_file(file)


def open_source(file: FilePath, layout: Layout, spare: Path) -> Source:
    """A corpus is read more than once, so a pipe is first copied to `spare`."""
    name, path = display_name(file), Path(file).absolute()
    if is_stream(file):
        with open_input(file) as stream, spare.open("wb") as copy:
            shutil.copyfileobj(stream, copy)
        path = spare
    source = Source(str(path), name, stamp(path), "plain text", layout)
    if parquet.is_parquet(source):
        return _with_field(replace(source, format="Parquet"), parquet.text_columns(source))
    with closing(text_files.read_lines(source)) as blocks:
        filled = (line for lines, _ in blocks for line in lines if line.strip())
        lines = [line.decode(errors="replace") for line in islice(filled, _SAMPLED_LINES)]
    if not lines:
        return replace(source, format="blank")
    if json_lines.is_json_lines(lines):
        return _with_field(replace(source, format="JSON lines"), _string_fields(lines))
    if layout.field not in (None, "text"):
        warn(f"{name}: this is plain text, so it has no field '{layout.field}'")
    starts = [line[:_SAMPLED_CHARACTERS].rstrip() for line in lines]
    refuse_json_document(starts, name)
    warn_if_not_sentences(starts, name)
    return source


def read_chunks(source: Source) -> Iterator[Chunk]:
    """The same chunks every time."""
    if source.format == "Parquet":
        chunks: Iterator[Chunk] = parquet.read_chunks(source)
    else:
        chunks = text_files.read_chunks(source)
    has_lines_inside = source.format in ("Parquet", "JSON lines")
    is_split = source.layout.split == "lines" and has_lines_inside
    return map(text_files.LinesOfDocuments, chunks) if is_split else chunks


def _string_fields(lines: Sequence[str]) -> list[str]:
    fields: dict[str, str] = {}
    for line in lines:
        with suppress(LMError):
            record = json_lines.parse_object("", line)
            fields |= {key: value for key, value in record.items() if isinstance(value, str)}
    return list(fields)


def _with_field(source: Source, fields: list[str]) -> Source:
    given = source.layout.field
    if source.layout.split == "paragraphs":
        raise LMError(f"{source.name}: only plain text is split into paragraphs; try lines")
    field = next((name for name in ([given] if given else _FIELDS) if name in fields), None)
    if field is None:
        listed = printable(", ".join(fields)[:200]) or "none"
        raise LMError(
            f"{source.name}: no field '{given or 'text'}' holds text; "
            f"give --field one of those that do: {listed}"
        )
    if field != (given or "text"):
        log.info(f"lm: reading the field '{field}'")
    return replace(source, layout=replace(source.layout, field=field))
