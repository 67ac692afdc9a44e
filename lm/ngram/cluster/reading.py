"""Each worker reads its own part of the text. The parts then agree on the words."""

import os
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import NamedTuple

import numpy as np

from lm.errors import collecting_warnings
from lm.io.compression import find_codec
from lm.io.encodings import assume_encoding, text_encoding
from lm.io.paths import FileRange, expand, is_file
from lm.runtime.kernels import Bytes, Int32s, Int64s
from lm.runtime.memory import MB
from lm.runtime.workspace import Workspace
from lm.text.corpus import read_all_words
from lm.text.corpus_faults import Survey
from lm.text.normalizing.normalizer import Normalizer, normalized
from lm.text.reading import Text, read_batches
from lm.text.spans import Spans, split
from lm.text.vocabulary import EOS, RESERVED, Vocabulary
from lm.text.word_index import WordIndex

LEAST_RANGE_BYTES, MOST_RANGE_BYTES = 4 * MB, 64 * MB

Piece = Path | FileRange


class WordCounts(NamedTuple):
    """A text's words, the reserved ones first and each ending in a line feed, and their counts."""

    words: Bytes
    counts: Int64s
    survey: Survey
    warnings: list[str]

    @property
    def spans(self) -> Spans:
        return split(self.words.tobytes())[0]


class TextShare(NamedTuple):
    tally: WordCounts
    ids: list[Int32s]
    """The text, as indices into the tally's words."""


class CountedVocabulary(NamedTuple):
    vocabulary: Vocabulary
    counts: Int64s


def files_of(text: Text) -> list[Path] | None:
    """None unless the text is all in regular files."""
    items = [Path(text)] if isinstance(text, str | os.PathLike) else text
    if not isinstance(items, list | tuple) or not all(isinstance(i, os.PathLike) for i in items):
        return None
    files = [Path(file) for item in items for file in expand(item)]
    is_regular = all(is_file(file) and str(file) != "-" for file in files)
    return [file.absolute() for file in files] if files and is_regular else None


def stamps(files: Sequence[Path]) -> list[tuple[int, int] | None]:
    """Where these agree, a worker can read the same files as the client."""
    statuses = (
        file.stat() if is_file(file) and os.access(file, os.R_OK) else None for file in files
    )
    return [(status.st_size, int(status.st_mtime)) if status else None for status in statuses]


def divide(files: Sequence[Path], threads: int) -> list[list[Piece]]:
    """Shares of about equal size. Large plain files are cut, and small files go together."""
    total = sum(file.stat().st_size for file in files)
    size = min(MOST_RANGE_BYTES, max(LEAST_RANGE_BYTES, -(-total // threads)))
    shares, room = list[list[Piece]](), 0
    for piece, length in (sized for file in files for sized in _pieces(file, size)):
        is_cut = isinstance(piece, FileRange)
        if is_cut or length >= room:
            shares.append([])
            room = 0 if is_cut else size
        shares[-1].append(piece)
        room -= length
    return shares


def _pieces(file: Path, size: int) -> Iterator[tuple[Piece, int]]:
    """A file is cut only if its start shows plain lines, each of which can be decoded alone."""
    with file.open("rb") as stream:
        head, length = stream.read(MB), file.stat().st_size
    is_plain = not find_codec(head, file.suffix) and text_encoding().extends_ascii
    if length <= size or not is_plain or b"\n" not in head:
        yield file, length
        return
    for start in range(0, length, size):
        yield FileRange(str(file), start, min(start + size, length)), min(size, length - start)


def read(encoding: str | None, normalizer: Normalizer | None, pieces: list[Piece]) -> TextShare:
    """The encoding is the one that the client assumes."""
    with assume_encoding(encoding), collecting_warnings() as warnings:
        text = normalized(pieces, normalizer)
        if not any(len(batch.words) for batch in read_batches(text, cut=True)):
            no_counts = np.zeros(len(RESERVED), int)
            return TextShare(WordCounts(Vocabulary([]).spans.data, no_counts, Survey(), []), [])
        corpus, survey = read_all_words(text, Workspace(threads=1))
    tally = WordCounts(corpus.vocabulary.spans.data, corpus.word_counts(), survey, warnings)
    return TextShare(tally, corpus.parts)


def add_tallies(tallies: Sequence[WordCounts]) -> WordCounts:
    index = WordIndex(Spans.of(RESERVED))
    ids = np.concatenate([index.add(tally.spans) for tally in tallies])
    counts = np.zeros(len(index), np.int64)
    np.add.at(counts, ids, np.concatenate([tally.counts for tally in tallies]))
    warnings = dict.fromkeys(warning for tally in tallies for warning in tally.warnings)
    survey = sum((tally.survey for tally in tallies), Survey())
    return WordCounts(index.words.data, counts, survey, list(warnings))


def choose_words(listed: Vocabulary | None, closed: bool, tally: WordCounts) -> CountedVocabulary:
    spans = tally.spans
    vocabulary = Vocabulary.commonest(spans, tally.counts) if listed is None else listed
    counts = np.zeros(vocabulary.id_count, np.int64)
    np.add.at(counts, vocabulary.find_or_unk(spans), tally.counts)
    return CountedVocabulary(Vocabulary(vocabulary, closed=closed), counts)


def totals(words: CountedVocabulary) -> tuple[int, int, bool]:
    """The numbers of tokens and of word ids, and whether any word of the text is known."""
    return int(words.counts.sum()), len(words.counts), bool(words.counts[EOS + 1 :].any())
