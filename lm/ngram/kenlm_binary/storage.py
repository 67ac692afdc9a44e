"""A binary file as the storage of an n-gram model, with its words as a `Vocabulary`."""

import hashlib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any
from zlib import crc32

import numpy as np

from lm.errors import LMError
from lm.io.encodings import assumed_model_encoding, model_encoding
from lm.io.kept_bytes import are_bytes_kept, escaped
from lm.ngram.arpa.sections import with_stand_ins
from lm.ngram.kenlm_binary.lookup import Matches
from lm.ngram.kenlm_binary.reader import BinaryFile
from lm.ngram.trie.backoff_table import LOG10_UNLISTED_UNK, BackoffTable
from lm.runtime.kernels import Bytes, Float64s, Int32s, Int64s
from lm.runtime.workspace import Workspace, slices
from lm.text.spans import Spans, split
from lm.text.vocabulary import BOS, RESERVED, UNK, Vocabulary
from lm.text.word_index import MISSING, WordIndex

_SPACES = b" \t\r\v\f"


@dataclass(frozen=True, eq=False)
class KenlmStorage:
    """It scores from the file in place. Its methods take the vocabulary's ids, not the file's."""

    file: BinaryFile
    name: str
    vocabulary: Vocabulary
    model_ids: Int32s
    """The vocabulary's id for each of the file's."""
    file_ids: Int32s
    """The reverse. A sentence marker that the file lacks is `<unk>`."""
    is_restricted: bool = False
    ignores_unk: bool = False
    log10_unlisted_backoff: float = 0.0

    @classmethod
    def of(cls, file: BinaryFile, name: str) -> "KenlmStorage":
        unk = file.match(np.zeros(1, np.int32), np.zeros(1, np.int64)).log10.item()
        vocabulary, model_ids = _vocabulary_of_file(file, name, unk == LOG10_UNLISTED_UNK)
        file_ids = np.zeros(vocabulary.id_count, np.int32)
        file_ids[model_ids] = file.found_ids
        return cls(file, name, vocabulary, model_ids, file_ids)

    def restricted(self, order: int, *, closed: bool) -> "KenlmStorage":
        """For scoring text with only the lower orders, or as if the file had no `<unk>`."""
        layout = self.file.layout
        lower = replace(layout, counts=layout.counts[:order], sections=layout.sections[:order])
        storage = KenlmStorage.of(replace(self.file, layout=lower), self.name)
        storage.vocabulary.closed |= closed
        return replace(storage, is_restricted=True, ignores_unk=closed)

    @property
    def order(self) -> int:
        return self.file.order

    @property
    def sizes(self) -> list[int]:
        return list(self.file.layout.counts)

    @property
    def is_trie(self) -> bool:
        return self.file.layout.structure.is_trie

    @property
    def is_listable(self) -> bool:
        return self.is_trie and self.vocabulary.has_list

    @property
    def mapped_array(self) -> Bytes:
        return self.file.data

    def info(self) -> dict[str, Any]:
        return {"vocabulary_size": len(self.vocabulary), "kenlm": str(self.file.layout.structure)}

    def checksum(self, vocabulary: Vocabulary) -> int:
        return crc32(self.file.data[: self.file.layout.sections[0]["end"]].data, self.order)

    def unpacked(self, space: Workspace) -> BackoffTable:
        from lm.ngram.kenlm_binary.listing import list_trie  # Scoring starts sooner without it.

        if not self.is_trie:
            raise LMError(
                f"{self.name} is a KenLM probing file, which stores hashes and no n-grams, so it "
                "can only score; use the ARPA file that it was made from, or a trie"
            )
        if not self.vocabulary.has_list:
            raise LMError(self.vocabulary.why_unlisted)
        return list_trie(self.file, self.vocabulary, self.model_ids, self.name, space)

    def score(self, ids: Int32s, starts: Int64s) -> Float64s:
        return self._match(ids, starts).log10.astype(float)

    def matched_orders(self, ids: Int32s, starts: Int64s) -> Int32s:
        return self._match(ids, starts).lengths

    def score_next(self, history: Int32s, words: Int32s) -> Float64s:
        remembered = self._match(history, np.zeros(1, np.int64)).remembered[-1]
        remembered *= not (self.ignores_unk and history[-1] == UNK)
        context = self.file_ids.take(history[len(history) - remembered :])
        log10, width = np.empty(len(words)), remembered + 1
        for rows in slices(len(words)):
            ngrams = np.empty((rows.stop - rows.start, width), np.int32)
            ngrams[:, :-1], ngrams[:, -1] = context, self.file_ids[words[rows]]
            matches = self.file.match(ngrams.ravel(), np.arange(0, ngrams.size, width))
            log10[rows] = matches.log10[remembered::width]
        return np.where(words == BOS, -np.inf, log10)

    def _match(self, ids: Int32s, starts: Int64s) -> Matches:
        if self.ignores_unk:
            starts = np.append(starts, np.flatnonzero(ids[:-1] == UNK) + 1)
        return self.file.match(self.file_ids.take(ids), starts)


def open_storage(
    file: BinaryFile, name: str, space: Workspace | None = None, *, decodes: bool
) -> tuple[Vocabulary, KenlmStorage | BackoffTable]:
    """Words that need decoding give a storage in memory, which is then UTF-8 throughout."""
    if decodes and (words := _decoded_words(file, name)) is not None:
        if file.layout.structure.is_trie:  # Its ids go by the hashes of the old spellings.
            trie = KenlmStorage.of(replace(file, strings=words), name)
            return trie.vocabulary, trie.unpacked(space or Workspace())
        from lm.ngram.kenlm_binary.probing_writer import with_words

        file = with_words(file, words, name)
    storage = KenlmStorage.of(file, name)
    return storage.vocabulary, storage


def _vocabulary_of_file(file: BinaryFile, name: str, closed: bool) -> tuple[Vocabulary, Int32s]:
    """The vocabulary, and its id for each of the file's. Broken bytes get stand-ins."""
    if file.strings is None:
        return (hashed := HashedVocabulary(file, name, closed)), hashed.model_ids
    lines = file.strings.joined().tobytes()
    lines = escaped(lines) if are_bytes_kept() or not _is_utf8(lines) else lines
    words = _words(lines, len(file.strings), name)
    vocabulary = Vocabulary(words, closed=closed)
    return vocabulary, vocabulary.find(words)


def _decoded_words(file: BinaryFile, name: str) -> Spans | None:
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
