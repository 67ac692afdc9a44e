"""Streaming any text, from files or from memory, as batches of sentences."""

import os
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import chain, groupby
from pathlib import Path
from typing import Any

from lm.errors import LMError
from lm.io import json_lines, line_reader
from lm.io.file_types import refuse_json_document, refuse_non_sentences
from lm.io.paths import FilePath, FileRange, display_name, expand, note_corpus
from lm.text.batch import Batch, as_line
from lm.text.file_names import unless_file_names, without_keys

Text = FilePath | Iterable[str] | Iterable[os.PathLike[str]]
"""A file, several files as `Path` objects, or the sentences themselves as strings."""

_SAMPLED_BYTES, _SAMPLED_LINES = 20_000, 30


@dataclass(frozen=True)
class Batches:
    """A text that is already split, for a caller that filters the bytes first."""

    name: str
    batches: Iterable[Batch]

    def __iter__(self) -> Iterator[str]:
        return chain.from_iterable(self.batches)


def read_batches(text: Text, *, cut: bool = False, live: bool = False) -> Iterator[Batch]:
    """Stream any text in batches of about a megabyte. Blank lines are kept.

    Args:
        cut: Spread a very long line of a file over several batches.
        live: Give the lines of a pipe or a terminal as they come. An empty batch then says that
            the next may take a while, so all before it should be answered now.
    """
    if isinstance(text, Batches):
        yield from text.batches
        return
    if not _is_text(text):
        raise LMError(f"a text must be a file or a list of sentences, not {type(text).__name__}")
    items: Iterable[Any] = (
        [Path(text)] if isinstance(text, str | os.PathLike) else without_keys(text)
    )
    for are_paths, group in groupby(items, lambda item: isinstance(item, os.PathLike)):
        if are_paths:
            for file in chain.from_iterable(map(expand, group)):
                yield from _file_batches(file, cut, live)
        else:
            yield from in_batches(unless_file_names(group))


def _is_text(given: object) -> bool:
    can_iterate = isinstance(given, Iterable | os.PathLike) or hasattr(given, "__getitem__")
    return can_iterate and not isinstance(given, bytes)


def in_batches(sentences: Iterable[str]) -> Iterator[Batch]:
    lines = bytearray()
    for sentence in sentences:
        lines += as_line(sentence)
        if len(lines) >= line_reader.BLOCK_BYTES:
            yield Batch.from_lines(bytes(lines))
            lines.clear()
    if lines:
        yield Batch.from_lines(bytes(lines))


def _file_batches(file: FilePath, cut: bool, live: bool) -> Iterator[Batch]:
    """Its first lines that are not blank tell whether it is plain text or JSON lines."""
    note_corpus(file)
    is_told, field = False, None
    for data, first_line, name in line_reader.read_blocks(file, cut=cut, live=live):
        if not is_told and (start := data.lstrip()):
            lines = start[:_SAMPLED_BYTES].decode(errors="ignore").split("\n")
            is_told, sample = True, lines[: max(1, min(len(lines) - 1, _SAMPLED_LINES))]
            if json_lines.is_json_lines(sample):
                where = f"{name}, line {first_line + data.count(10, 0, len(data) - len(start))}"
                first = json_lines.parse_object(where, start.partition(b"\n")[0].decode())
                field = json_lines.text_field(where, first)
            elif not (isinstance(file, FileRange) and file.start):
                refuse_json_document(sample, name)
                refuse_non_sentences(sample, name)
        if field is None:
            yield Batch.from_lines(data)
            continue
        texts = []
        for number, line in enumerate(data.decode().split("\n")[:-1], first_line):
            where = f"{name}, line {number}"
            record = json_lines.parse_object(where, line) if line.strip() else {field: ""}
            texts.append(json_lines.text_of(where, record, field))
        yield Batch.from_records(texts)


def read_sentences(text: Text, *, live: bool = False) -> Iterator[Batch]:
    """Like `read_batches`, without blank lines, for a text that must not be empty."""
    empty = True
    for batch in map(Batch.without_blanks, read_batches(text, live=live)):
        empty &= not batch
        if batch or live:
            yield batch
    if empty:
        raise no_sentences(text)


def no_sentences(text: Text) -> LMError:
    return LMError(f"{describe(text)}: no sentences found; give text with one sentence a line")


def describe(text: Text) -> str:
    if isinstance(text, Batches):
        return text.name
    items = [Path(text)] if isinstance(text, str | os.PathLike) else text
    paths = [i for i in items if isinstance(i, os.PathLike)] if isinstance(items, list) else []
    return ", ".join(map(display_name, paths)) or "the text"
