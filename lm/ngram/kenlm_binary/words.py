"""A binary file's words as a `Vocabulary`, which has ids of its own."""

import hashlib
import logging
from collections.abc import Iterator, Mapping
from functools import cached_property

import numpy as np

from lm.errors import LMError
from lm.io.encodings import Decoder
from lm.io.kept_bytes import are_bytes_kept, escaped
from lm.ngram.kenlm_binary.reader import BinaryFile
from lm.runtime.kernels import Int32s
from lm.text.spans import Spans, split
from lm.text.vocabulary import RESERVED, UNK, Vocabulary
from lm.text.word_index import MISSING, WordIndex

_SPACES = b" \t\r\v\f"

log = logging.getLogger(__name__)


def vocabulary_of_file(file: BinaryFile, name: str, closed: bool) -> tuple[Vocabulary, Int32s]:
    """The vocabulary, and its id for each of the file's."""
    if file.strings is None:
        return (hashed := HashedVocabulary(file, name, closed)), hashed.own_ids
    words = split(_as_utf8(file.strings.joined().tobytes(), name))[0]
    if len(words) != len(file.strings):
        raise LMError(f"{name}: a word is empty or has a line feed, so the file is malformed")
    vocabulary = Vocabulary(words, closed=closed)
    return vocabulary, vocabulary.find(words)


def _as_utf8(lines: bytes, name: str) -> bytes:
    """Words in a code page are decoded, as a text would be. A stray broken word stays as it is."""
    kept = escaped(lines, _SPACES)
    if kept == lines or are_bytes_kept():
        return kept
    pairs = zip(lines.split(b"\n"), kept.split(b"\n"), strict=True)
    broken = [old != new for old, new in pairs if not old.isascii()]
    if 2 * sum(broken) > len(broken):
        try:
            return escaped(Decoder(name).as_utf8(lines, 1), _SPACES)
        except LMError:
            log.info(f"lm: {sum(broken):,} word(s) of {name} are not UTF-8; give --encoding")
    return kept


class HashedVocabulary(Vocabulary):
    """Of a file without word strings. It can say whether it has a word, but cannot list them."""

    def __init__(self, file: BinaryFile, name: str, closed: bool) -> None:
        super().__init__([], closed=closed)
        self.why_unlisted = (
            f"{name} was built without its words (build_binary -v), so it can score text, but "
            "cannot be listed, mixed or converted; build it again without -v"
        )
        self._file, self._reserved = file, WordIndex(Spans.of(RESERVED))
        markers = file.find(Spans.of(RESERVED))
        is_other = np.ones(len(file.hashes), bool)
        is_other[markers] = False
        self.own_ids = (is_other.cumsum() + len(RESERVED) - 1).astype(np.int32)
        self.own_ids[markers[::-1]] = np.arange(len(RESERVED))[::-1]
        self._id_count = len(RESERVED) + int(is_other.sum())

    @property
    def id_count(self) -> int:
        return self._id_count

    @property
    def has_list(self) -> bool:
        return False

    @cached_property
    def spans(self) -> Spans:
        raise LMError(self.why_unlisted)

    @cached_property
    def ids(self) -> Mapping[str, int]:
        return _Ids(self)

    @cached_property
    def digest(self) -> str:
        return hashlib.sha256(np.sort(self._file.hashes).data).hexdigest()[:12]

    def find(self, words: Spans) -> Int32s:
        ids = self.own_ids.take(self._file.find(words))
        unknown = np.flatnonzero(ids == UNK)
        ids[unknown] = self._reserved.find(words.take(unknown))
        return ids


class _Ids(Mapping[str, int]):
    def __init__(self, vocabulary: Vocabulary) -> None:
        self._vocabulary = vocabulary

    def __getitem__(self, word: str) -> int:
        if (found := self._vocabulary.find(Spans.of_bytes(word.encode())).item()) == MISSING:
            raise KeyError(word)
        return found

    def __iter__(self) -> Iterator[str]:
        return iter(self._vocabulary.words)

    def __len__(self) -> int:
        return self._vocabulary.id_count
