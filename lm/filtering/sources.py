"""The files of a corpus: what each holds, and its records a chunk at a time."""

import os
from collections.abc import Iterator, Sequence
from contextlib import closing, suppress
from dataclasses import replace
from fnmatch import fnmatchcase
from itertools import chain, islice
from pathlib import Path

from lm.errors import LMError
from lm.filtering import parquet, text_files
from lm.filtering.fields import Record, choose_fields
from lm.filtering.output.work_folder import WorkFolder
from lm.filtering.records import Chunk, Layout, Source, stamp
from lm.io import json_lines
from lm.io.file_types import refuse_json_document, refuse_non_sentences
from lm.io.paths import (
    FilePath,
    check_file,
    descriptor_of,
    display_name,
    exists,
    expand,
    is_file,
    is_folder,
    is_standard_stream,
)

_SAMPLED_LINES, _SAMPLED_CHARACTERS = 30, 2000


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


def is_collection(given: FilePath) -> bool:
    """Whether it is a folder or a pattern, if it stands for any files."""
    return not is_standard_stream(given) and (is_folder(given) or not exists(given))


def would_list(given: FilePath, file: FilePath) -> bool:
    """Whether a folder or a pattern would stand for this file, if the file existed."""
    names, parts = real_place(file).parts, Path(given).resolve().parts
    if is_folder(given):
        return names[: len(parts)] == parts and _matches(names[len(parts) :], ["**"])
    return _matches(names, parts)


def real_place(file: FilePath) -> Path:
    """Without links in its folder's path. The file itself may be a link, or be missing."""
    return Path(file).parent.resolve() / Path(file).name


def is_stream(file: FilePath) -> bool:
    return is_standard_stream(file) or descriptor_of(file) is not None or not is_file(file)


def open_sources(files: Sequence[FilePath], layout: Layout, work: WorkFolder) -> list[Source]:
    sources = [_open_source(file, layout, work) for file in files]
    filled = [source for source in sources if source.format != "blank"]
    if layout.field and layout.field != "text" and filled and not any(s.fields for s in filled):
        raise LMError(
            f"{filled[0].name}: this is plain text, so it has no field '{layout.field}'; leave "
            "out --field, or give JSON lines or Parquet"
        )
    # Files that can share a unit do, so that their rows can share an output.
    unit = next((source.int96_unit for source in sources if source.int96_unit), None)
    return [replace(source, int96_unit=source.int96_unit or unit) for source in sources]


def read_chunks(source: Source) -> Iterator[Chunk]:
    """The same chunks every time."""
    if source.format == "Parquet":
        chunks: Iterator[Chunk] = parquet.read_chunks(source)
    else:
        chunks = text_files.read_chunks(source)
    is_split = source.layout.split == "lines" and source.has_fields
    return map(text_files.LinesOfDocuments, chunks) if is_split else chunks


def _matches(names: Sequence[str], parts: Sequence[str]) -> bool:
    """As in `glob`, where no wildcard matches a hidden name."""
    if not names or not parts:
        return not names and not parts
    name, part = names[0], parts[0]
    is_seen = part.startswith(".") or not name.startswith(".")
    if part == "**":
        is_inside = is_seen and (_matches(names[1:], parts) or len(names) == len(parts) == 1)
        return is_inside or _matches(names, parts[1:])
    is_alike = name == part or (is_seen and fnmatchcase(name, part))
    return is_alike and _matches(names[1:], parts[1:])


def _open_source(file: FilePath, layout: Layout, work: WorkFolder) -> Source:
    """A corpus is read more than once, so a pipe is first copied."""
    name, is_pipe = display_name(file), is_stream(file)
    path = work.copy_of(file) if is_pipe else real_place(file)
    source = Source(os.fspath(path), name, stamp(path), "plain text", layout, is_pipe)
    if parquet.is_parquet(source):
        source = replace(source, format="Parquet", int96_unit=parquet.int96_unit(source))
        source.refuse_score_field(parquet.schema(source).names)
        return _with_fields(source, parquet.sample_records(source))
    with closing(text_files.read_lines(source)) as blocks:
        lines = (
            text_files.decoded(source, [line], [number])[0]
            for block in blocks
            for line, number in zip(*block, strict=True)
            if line.strip()
        )
        if not (sample := list(islice(lines, _SAMPLED_LINES))):
            return replace(source, format="blank")
        if json_lines.is_json_lines(sample):
            objects = _objects(chain(sample, lines))
            return _with_fields(replace(source, format="JSON lines"), objects)
    starts = [line[:_SAMPLED_CHARACTERS].rstrip() for line in sample]
    refuse_json_document(starts, name)
    refuse_non_sentences(starts, name)
    return source


def _objects(lines: Iterator[str]) -> Iterator[Record]:
    for line in lines:
        with suppress(LMError):
            yield json_lines.parse_object("", line)


def _with_fields(source: Source, records: Iterator[Record]) -> Source:
    if source.layout.split == "paragraphs":
        raise LMError(f"{source.name}: only plain text is split into paragraphs; try lines")
    return replace(source, fields=choose_fields(source.layout.field, records, source.name))
