"""The files of a corpus: what each holds, and its records a chunk at a time."""

import os
from collections.abc import Iterator, Sequence
from contextlib import closing, suppress
from dataclasses import replace
from itertools import chain
from pathlib import Path

from lm.errors import LMError, option
from lm.filtering import parquet, text_records
from lm.filtering.fields import Record, choose_fields
from lm.filtering.records import CorpusFile, RecordOptions, stamp
from lm.filtering.work_folder import WorkFolder
from lm.io import json_lines
from lm.io.line_reader import decode_lines, read_raw_lines
from lm.io.paths import FilePath, check_file, display_name, expand, is_stream
from lm.io.record_reader import first_lines, is_json_corpus

Chunk = text_records.TextChunk | parquet.RowChunk
"""About a megabyte of records, which are parsed only on demand."""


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


def real_place(file: FilePath) -> Path:
    """Without links in its folder's path. The file itself may be a link, or be missing."""
    return Path(file).parent.resolve() / Path(file).name


def open_sources(
    files: Sequence[FilePath], options: RecordOptions, work: WorkFolder
) -> list[CorpusFile]:
    sources = [_open_source(file, options, work) for file in files]
    filled = [source for source in sources if source.format != "blank"]
    if options.field and options.field != "text" and filled and not any(s.fields for s in filled):
        raise LMError(
            f"{filled[0].name}: this is plain text, so it has no field '{options.field}'; leave "
            f"out {option('field')}, or give JSON lines or Parquet"
        )
    # Files that need no particular unit take that of the others, so that they can share an output.
    unit = next((source.int96_unit for source in sources if source.int96_unit), None)
    return [replace(source, int96_unit=source.int96_unit or unit) for source in sources]


def read_chunks(source: CorpusFile) -> Iterator[Chunk]:
    """The same chunks every time."""
    read = parquet.read_chunks if source.format == "Parquet" else text_records.read_chunks
    chunks: Iterator[Chunk] = read(source)
    if source.options.split == "lines" and source.fields:
        return (text_records.split_lines(source, chunk.parse(), chunk.lines) for chunk in chunks)
    return chunks


def _open_source(file: FilePath, options: RecordOptions, work: WorkFolder) -> CorpusFile:
    """A corpus is read more than once, so a pipe is first copied."""
    name, is_pipe = display_name(file), is_stream(file)
    path = work.copy_of(file) if is_pipe else real_place(file)
    source = CorpusFile(os.fspath(path), name, stamp(path), "plain text", options, is_pipe)
    if parquet.is_parquet(source):
        source = replace(source, format="Parquet", int96_unit=parquet.int96_unit(source))
        source.refuse_score_field(parquet.schema(source).names)
        return _with_fields(source, parquet.sample_records(source))
    with closing(read_raw_lines(source.path, name, options.encoding)) as blocks:
        lines = (
            decode_lines([line], [number], name, options.encoding)[0]
            for block in blocks
            for line, number in zip(*block, strict=True)
            if line.strip()
        )
        if (first := next(lines, None)) is None:
            return replace(source, format="blank")
        if not is_json_corpus(start := first_lines(chain([first], lines)), name):
            return source
        return _with_fields(replace(source, format="JSON lines"), _objects(chain(start, lines)))


def _objects(lines: Iterator[str]) -> Iterator[Record]:
    for line in lines:
        with suppress(LMError):
            yield json_lines.parse_object("", line)


def _with_fields(source: CorpusFile, records: Iterator[Record]) -> CorpusFile:
    if source.options.split == "paragraphs":
        raise LMError(f"{source.name}: only plain text is split into paragraphs; try lines")
    return replace(source, fields=choose_fields(source.options.field, records, source.name))
