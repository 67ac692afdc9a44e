"""A binary file's words as a `Vocabulary`, which has ids of its own."""

import hashlib
from collections.abc import Iterator, Mapping
from functools import cached_property

import numpy as np

from lm.errors import LMError
from lm.io.encodings import assumed_model_encoding, model_encoding
from lm.io.kept_bytes import are_bytes_kept, escaped
from lm.ngram.arpa.sections import with_stand_ins
from lm.ngram.kenlm_binary.reader import BinaryFile
from lm.runtime.kernels import Int32s
from lm.text.spans import Spans, split
from lm.text.vocabulary import RESERVED, UNK, Vocabulary
from lm.text.word_index import MISSING, WordIndex

_SPACES = b" \t\r\v\f"


def vocabulary_of_file(file: BinaryFile, name: str, closed: bool) -> tuple[Vocabulary, Int32s]:
    """The vocabulary, and its id for each of the file's. Broken bytes get stand-ins."""
    if file.strings is None:
        return (hashed := HashedVocabulary(file, name, closed)), hashed.model_ids
    lines = file.strings.joined().tobytes()
    lines = escaped(lines) if are_bytes_kept() or not _is_utf8(lines) else lines
    words = _words(lines, len(file.strings), name)
    vocabulary = Vocabulary(words, closed=closed)
    return vocabulary, vocabulary.find(words)


def decoded_words(file: BinaryFile, name: str) -> Spans | None:
    """The file's words in UTF-8, or None if they stay as they are.

    A binary cannot be edited, so where the user says that it is UTF-8, broken words get stand-ins.
    """
    if file.strings is None or are_bytes_kept():
        return None
    lines, encoding = file.strings.joined().tobytes(), model_encoding()
    try:
        decoded = lines.decode(encoding.name).encode()
    except UnicodeError as error:
        if assumed_model_encoding() != "utf-8":
            number = 1 + lines.count(b"\n", 0, getattr(error, "start", 0))
            problem = encoding.error(f"{name}, word {number:,}")
            raise LMError(f"{problem}; if only a few words are broken, NAME is utf-8") from None
        decoded = escaped(lines)
    return None if decoded == lines else _words(decoded, len(file.strings), name)


def is_mostly_broken(file: BinaryFile) -> bool:
    """Whether most of its words beyond ASCII are not UTF-8, so that no text would match them."""
    if file.strings is None or _is_utf8(lines := file.strings.joined().tobytes()):
        return False
    words = [word for word in lines.split(b"\n") if not word.isascii()]
    return 2 * sum(map(_is_utf8, words)) < len(words)


def _is_utf8(lines: bytes) -> bool:
    return len(lines.decode(errors="ignore").encode()) == len(lines)


def _words(lines: bytes, count: int, name: str) -> Spans:
    if len(words := split(with_stand_ins(lines, _SPACES))[0]) != count:
        raise LMError(f"{name}: a word is empty or has a line feed, so the file is malformed")
    return words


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
        self.model_ids = (is_other.cumsum() + len(RESERVED) - 1).astype(np.int32)
        self.model_ids[markers[::-1]] = np.arange(len(RESERVED))[::-1]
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
        ids = self.model_ids.take(self._file.find(words))
        unknown = np.flatnonzero(ids == UNK)
        ids[unknown] = self._reserved.find(words.take(unknown))
        return ids


class _Ids(Mapping[str, int]):
    def __init__(self, vocabulary: Vocabulary) -> None:
        self._vocabulary = vocabulary

    def __getitem__(self, word: str) -> int:
        if (word_id := self._vocabulary.find(Spans.of_bytes(word.encode())).item()) == MISSING:
            raise KeyError(word)
        return word_id

    def __iter__(self) -> Iterator[str]:
        return iter(self._vocabulary.words)

    def __len__(self) -> int:
        return self._vocabulary.id_count
