"""A batch of sentences, split into words."""

import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import chain, pairwise

import numpy as np

from lm.errors import LMError
from lm.io import line_reader
from lm.runtime.kernels import Bools, Bytes, Float64s, Int32s, Int64s, inlined, kernel
from lm.text.spans import Spans, split

_START, _END = (np.array(bytearray(marker), np.uint8) for marker in (b"<s>", b"</s>"))
_LINE_END = re.compile(r"\r\n?|\n")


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
    given_characters: Float64s | None = None
    """After normalizing, each word's share of the characters that the text had before."""

    @classmethod
    def from_lines(cls, text: bytes, *, unglue: bool = True) -> "Batch":
        """One sentence per line. A leading `<s>` and a trailing `</s>` are not words.

        With `unglue`, they need no space beside them, as in `<s>the cat</s>`.
        """
        continues = text.endswith((b" ", b"\t"))
        words, offsets = split(line_reader.plain_spaces(text) + b"\n" * continues)
        if b">" in text and b"s>" in text:  # One byte is found far faster.
            marker = np.zeros(len(words), bool)
            _edge_markers(words.data, words.bounds, offsets, _START, _END, unglue, marker)
            dropped = np.searchsorted(np.flatnonzero(marker), offsets)
            words, offsets = words.take(np.flatnonzero(~marker)), offsets - dropped
        return cls(words, offsets, continues)

    @classmethod
    def from_sentences(cls, sentences: Iterable[str]) -> "Batch":
        return cls.from_lines(b"".join(map(as_line, sentences)))

    @classmethod
    def of_words(cls, sentences: Sequence[Sequence[str]]) -> "Batch":
        """Make one from a list of words for each sentence. Markers among them stay."""
        if any(isinstance(sentence, str) for sentence in sentences):
            raise LMError("expected a list of words for each sentence; for strings, use score()")
        words = Spans.of_each(list(chain.from_iterable(sentences)))
        return cls(words, np.cumsum([0, *map(len, sentences)]))

    @classmethod
    def from_records(cls, texts: Sequence[str]) -> "Batch":
        """Each line of a text that is not blank is a sentence. A blank text is an empty one."""
        lines = [[line for line in _LINE_END.split(text) if line.strip()] or [""] for text in texts]
        batch = cls.from_sentences(chain.from_iterable(lines))
        return replace(batch, records=np.cumsum([0, *map(len, lines)]))

    def __len__(self) -> int:
        return len(self.offsets) - 1

    def __iter__(self) -> Iterator[str]:
        return map(" ".join, self.word_lists())

    def word_lists(self) -> list[list[str]]:
        words = self.words.strings()
        return [words[start:end] for start, end in pairwise(self.offsets.tolist())]

    def texts(self) -> list[str]:
        """One for each line of the input, with line feeds between the sentences of a JSON line."""
        sentences = list(self)
        if self.records is None:
            return sentences
        return ["\n".join(sentences[start:end]) for start, end in pairwise(self.records.tolist())]

    def without_blanks(self) -> "Batch":
        offsets = self.offsets[np.diff(self.offsets, prepend=-1) > 0]
        return Batch(self.words, offsets, given_characters=self.given_characters)

    def word_characters(self) -> Float64s:
        """How many of the user's characters each word stands for, with one for its end."""
        if self.given_characters is not None:
            return self.given_characters
        return (self.words.characters() + 1).astype(np.float64)

    def canonical(self) -> Bytes:
        """The non-empty sentences, with single spaces and a line feed after each."""
        return self.words.joined(self.offsets)


def as_line(sentence: str) -> bytes:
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
    """Whether `data` has the bytes of `word` at this position."""
    same = 0
    while same < len(word) and data[at + same] == word[same]:
        same += 1
    return same == len(word)


@kernel
def _edge_markers(
    data: Bytes,
    bounds: Int32s,
    lines: Int64s,
    start: Bytes,
    end: Bytes,
    unglue: bool,
    marker: Bools,
) -> None:
    """Mark each line's first word if it is `start`, and its last if it is `end`.

    With `unglue`, a longer word that begins or ends so has that cut from its bounds instead.
    """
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
