"""Sentences, from files or from memory, split into words a batch at a time."""

import os
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import chain, groupby, pairwise
from pathlib import Path
from typing import Any, TypeVar

import numpy as np

from lm.errors import LMError, warn
from lm.io import json_lines, line_reader
from lm.io.file_types import refuse_json_document, warn_if_not_sentences
from lm.io.paths import FilePath, display_name, expand, is_file
from lm.runtime.kernels import Bools, Bytes, Int32s, Int64s, inlined, kernel
from lm.text.spans import Spans, split

Text = FilePath | Iterable[str] | Iterable[os.PathLike[str]]
"""A file, several files as `Path` objects, or the sentences themselves as strings."""

T = TypeVar("T")

_START, _END = (np.array(bytearray(marker), np.uint8) for marker in (b"<s>", b"</s>"))
_LINE_END = re.compile(r"\r\n?|\n")
_SAMPLED_BYTES, _SAMPLED_LINES = 20_000, 30


@dataclass(frozen=True, eq=False)
class Batch:
    """Sentence `i` is words `offsets[i]:offsets[i + 1]`. It may be empty."""

    words: Spans
    offsets: Int64s
    continues: bool = False
    """The last sentence goes on in the next batch, which happens only where that is asked for."""
    records: Int64s | None = None
    """Line `i` of the input holds the sentences `records[i]:records[i + 1]`, where that can be more
    than one: in JSON lines, and after normalizing.
    """

    @classmethod
    def from_lines(cls, text: bytes, *, unglue: bool = True) -> "Batch":
        """One sentence per line. A leading `<s>` and a trailing `</s>` are not words.

        With `unglue`, they need no space beside them, as in `<s>the cat</s>`.
        """
        continues = text.endswith((b" ", b"\t"))
        words, offsets = split(line_reader.plain_spaces(text) + b"\n" * continues)
        if b">" in text and b"s>" in text:  # One byte is found far faster.
            marker = _edge_markers(words.data, words.bounds, offsets, _START, _END, unglue)
            dropped = np.searchsorted(np.flatnonzero(marker), offsets)
            words, offsets = words.take(np.flatnonzero(~marker)), offsets - dropped
        return cls(words, offsets, continues)

    @classmethod
    def from_sentences(cls, sentences: Iterable[str]) -> "Batch":
        return cls.from_lines(b"".join(map(_as_line, sentences)))

    @classmethod
    def from_records(cls, texts: Sequence[str]) -> "Batch":
        """Each line of a text that is not blank is a sentence. A blank text is an empty one."""
        found = [[line for line in _LINE_END.split(text) if line.strip()] or [""] for text in texts]
        batch = cls.from_sentences(chain.from_iterable(found))
        return replace(batch, records=np.cumsum([0, *map(len, found)]))

    def __len__(self) -> int:
        return len(self.offsets) - 1

    def __iter__(self) -> Iterator[str]:
        words = self.words.strings()
        return (" ".join(words[start:end]) for start, end in pairwise(self.offsets.tolist()))

    def texts(self) -> list[str]:
        """One for each line of the input, with line feeds between the sentences of a JSON line."""
        sentences = list(self)
        if self.records is None:
            return sentences
        return ["\n".join(sentences[start:end]) for start, end in pairwise(self.records.tolist())]

    def without_blanks(self) -> "Batch":
        return Batch(self.words, self.offsets[np.diff(self.offsets, prepend=-1) > 0])

    def canonical(self) -> Bytes:
        """The non-empty sentences, with single spaces and a line feed after each."""
        return self.words.joined(self.offsets)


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
    items: Iterable[Any] = [Path(text)] if isinstance(text, str | os.PathLike) else text
    for are_paths, group in groupby(items, lambda item: isinstance(item, os.PathLike)):
        if are_paths:
            for file in chain.from_iterable(map(expand, group)):
                yield from _file_batches(file, cut, live)
        else:
            yield from in_batches(unless_file_names(group))


def in_batches(sentences: Iterable[str]) -> Iterator[Batch]:
    lines = bytearray()
    for sentence in sentences:
        lines += _as_line(sentence)
        if len(lines) >= line_reader.BLOCK_BYTES:
            yield Batch.from_lines(bytes(lines))
            lines.clear()
    if lines:
        yield Batch.from_lines(bytes(lines))


def unless_file_names(strings: Iterable[T]) -> Iterator[T]:
    """The strings, with a warning at their end if each one is the name of a file."""
    name = None
    for string in (rest := iter(strings)):
        yield string
        if not (isinstance(string, str) and is_file(string)):
            yield from rest
            return
        name = name or string
    if name:
        warn(
            f"'{name}' and any other strings given are read as text, though they name files; "
            "to read the files, pass Path objects"
        )


def _file_batches(file: FilePath, cut: bool, live: bool) -> Iterator[Batch]:
    """Its first lines that are not blank tell whether it is plain text or JSON lines."""
    is_told, field = False, None
    for data, first_line, name in line_reader.read_blocks(file, cut=cut, live=live):
        if not is_told and (start := data.lstrip()):
            lines = start[:_SAMPLED_BYTES].decode(errors="ignore").split("\n")
            is_told, sample = True, lines[: max(1, min(len(lines) - 1, _SAMPLED_LINES))]
            if json_lines.is_json_lines(sample):
                where = f"{name}, line {first_line + data.count(10, 0, len(data) - len(start))}"
                first = json_lines.parse_object(where, start.partition(b"\n")[0].decode())
                field = json_lines.text_field(where, first)
            else:
                refuse_json_document(sample, name)
                warn_if_not_sentences(sample, name)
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


def _as_line(sentence: str) -> bytes:
    if not isinstance(sentence, str):
        raise LMError(f"a sentence must be a string, not {type(sentence).__name__}")
    try:
        return sentence.replace("\n", " ").encode() + b"\n"
    except UnicodeEncodeError:
        raise LMError(
            f"the sentence {sentence[:40]!r} is not valid Unicode; decode it again"
        ) from None


@inlined
def _spells(data: Bytes, at: int, word: Bytes) -> bool:
    same = 0
    while same < len(word) and data[at + same] == word[same]:
        same += 1
    return same == len(word)


@kernel
def _edge_markers(
    data: Bytes, bounds: Int32s, lines: Int64s, start: Bytes, end: Bytes, unglue: bool
) -> Bools:
    """Mark each line's first word if it is `start`, and its last if it is `end`.

    With `unglue`, a longer word that begins or ends so has that cut from its bounds instead.
    """
    marker = np.zeros(len(bounds), np.bool_)
    for line in range(len(lines) - 1):
        first, last = lines[line], lines[line + 1] - 1
        if first > last:
            continue
        more = bounds[first, 1] - bounds[first, 0] - len(start)
        if (more == 0 or (more > 0 and unglue)) and _spells(data, bounds[first, 0], start):
            bounds[first, 0] += len(start)
            marker[first] = more == 0
        more = bounds[last, 1] - bounds[last, 0] - len(end)
        if (more == 0 or (more > 0 and unglue)) and _spells(data, bounds[last, 1] - len(end), end):
            bounds[last, 1] -= len(end)
            marker[last] = more == 0
    return marker
