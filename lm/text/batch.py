"""Sentences, from files or from memory, split into words a batch at a time."""

import os
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import chain, pairwise
from pathlib import Path

import numpy as np

from lm.errors import LMError
from lm.kernels import Bools, Bytes, Int32s, Int64s, inlined, kernel
from lm.paths import FilePath, display_name
from lm.text import reader
from lm.text.spans import Spans, split

Text = FilePath | Iterable[str] | Iterable[os.PathLike[str]]
"""A file, several files as `Path` objects, or the sentences themselves as strings."""

_START, _END = (np.array(bytearray(marker), np.uint8) for marker in (b"<s>", b"</s>"))


@dataclass(frozen=True, eq=False)
class Batch:
    """Sentence `i` is words `offsets[i]:offsets[i + 1]`. It may be empty."""

    words: Spans
    offsets: Int64s
    continues: bool = False
    """The last sentence goes on in the next batch, which happens only where that is asked for."""

    @classmethod
    def from_lines(cls, text: bytes) -> "Batch":
        """One sentence per line. A leading `<s>` and a trailing `</s>` are not words."""
        continues = text.endswith((b" ", b"\t"))
        words, offsets = split(reader.plain_spaces(text) + b"\n" * continues)
        if b">" in text and b"s>" in text:  # One byte is found far faster.
            marker = _edge_markers(words.data, words.bounds, offsets, _START, _END)
            dropped = np.searchsorted(np.flatnonzero(marker), offsets)
            words, offsets = words.take(np.flatnonzero(~marker)), offsets - dropped
        return cls(words, offsets, continues)

    @classmethod
    def from_sentences(cls, sentences: Iterable[str]) -> "Batch":
        return cls.from_lines(b"".join(map(_as_line, sentences)))

    def __len__(self) -> int:
        return len(self.offsets) - 1

    def __iter__(self) -> Iterator[str]:
        words = self.words.strings()
        return (" ".join(words[start:end]) for start, end in pairwise(self.offsets.tolist()))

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


def read_batches(text: Text, *, cut: bool = False) -> Iterator[Batch]:
    """Stream any text in batches of about a megabyte. Blank lines are kept.

    With `cut`, a very long line of a file is spread over several batches.
    """
    items = [Path(text)] if isinstance(text, str | os.PathLike) else text
    if isinstance(text, Batches):
        yield from text.batches
        return
    lines = bytearray()
    for item in items:
        if not isinstance(item, os.PathLike):
            lines += _as_line(item)
        if lines and (isinstance(item, os.PathLike) or len(lines) >= reader.BLOCK_BYTES):
            yield Batch.from_lines(bytes(lines))
            lines.clear()
        if isinstance(item, os.PathLike):
            yield from (Batch.from_lines(block.data) for block in reader.read_blocks(item, cut=cut))
    if lines:
        yield Batch.from_lines(bytes(lines))


def read_sentences(text: Text) -> Iterator[Batch]:
    """Like `read_batches`, without blank lines, for a text that must not be empty."""
    empty = True
    for batch in map(Batch.without_blanks, read_batches(text)):
        if len(batch):
            empty = False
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
def _spells(data: Bytes, start: int, end: int, word: Bytes) -> bool:
    same = 0
    while same < len(word) == end - start and data[start + same] == word[same]:
        same += 1
    return same == len(word)


@kernel
def _edge_markers(data: Bytes, bounds: Int32s, lines: Int64s, start: Bytes, end: Bytes) -> Bools:
    marker = np.zeros(len(bounds), np.bool_)
    for line in range(len(lines) - 1):
        first, last = lines[line], lines[line + 1] - 1
        if first <= last:
            marker[first] |= _spells(data, bounds[first, 0], bounds[first, 1], start)
            marker[last] |= _spells(data, bounds[last, 0], bounds[last, 1], end)
    return marker
