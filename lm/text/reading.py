"""Streaming any text, from files or from memory, as batches of sentences."""

import os
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import chain, groupby
from pathlib import Path
from typing import Any

from lm.errors import LMError
from lm.io import line_reader
from lm.io.json_lines import is_json_lines, parse_object, text_field, text_of
from lm.io.paths import FilePath, FileRange, display_name, expand, note_corpus
from lm.io.record_reader import first_lines, is_json_corpus
from lm.text.batch import Batch, as_line
from lm.text.file_names import unless_file_names, without_keys

Text = FilePath | Iterable[str] | Iterable[os.PathLike[str]]
"""A file, several files as `Path` objects, or the sentences themselves as strings."""

_SAMPLED_BYTES = 20_000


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
    can_iterate = isinstance(text, Iterable | os.PathLike) or hasattr(text, "__getitem__")
    if not can_iterate or isinstance(text, bytes):
        raise LMError(f"a text must be a file or a list of sentences, not {type(text).__name__}")
    items: Any = [Path(text)] if isinstance(text, str | os.PathLike) else without_keys(text)
    for are_paths, group in groupby(items, lambda item: isinstance(item, os.PathLike)):
        if are_paths:
            for file in chain.from_iterable(map(expand, group)):
                yield from _file_batches(file, cut, live)
        else:
            yield from in_batches(unless_file_names(group))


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
    is_json, field = None, ""
    for block in line_reader.read_blocks(file, cut=cut, live=live):
        if is_json is None and (data := block.data.lstrip()):
            lines = data[:_SAMPLED_BYTES].decode(errors="ignore").split("\n")
            start = first_lines(lines[:-1] or lines)  # The last line may be cut.
            is_part = isinstance(file, FileRange) and file.start  # Only a file's start is checked.
            is_json = is_json_lines(start) if is_part else is_json_corpus(start, block.name)
        if not is_json:
            yield Batch.from_lines(block.data)
            continue
        texts = []
        for where, line in block.lines():
            record = parse_object(where, line) if line.strip() else None
            if record is not None:
                field = field or text_field(block.name, record)
            texts.append("" if record is None else text_of(where, record, field))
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
