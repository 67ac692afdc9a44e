"""Opening a binary file: its header and its words. The n-grams stay where they are."""

import struct
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path

import numpy as np

from lm.errors import LMError
from lm.io.file_types import KENLM_START
from lm.io.files import open_input
from lm.io.mapped_files import mapped
from lm.io.native_file import require
from lm.io.paths import FilePath
from lm.ngram.kenlm_binary.checks import check_ngrams
from lm.ngram.kenlm_binary.hashing import word_hashes
from lm.ngram.kenlm_binary.layout import WORD_BUCKET, Layout, read_layout
from lm.ngram.kenlm_binary.lookup import Matches, match
from lm.runtime.kernels import MAX_INDEX, Bytes, Int32s, Int64s, UInt64s
from lm.text.spans import Spans
from lm.text.word_index import WordIndex


@dataclass(frozen=True, eq=False)
class BinaryFile:
    """Ids are the file's own: 0 is `<unk>`, and the sentence markers have no fixed ones."""

    data: Bytes
    layout: Layout
    hashes: UInt64s
    """Of each word, by id."""
    strings: Spans | None
    """By id. They need not be UTF-8."""

    @classmethod
    def open(cls, path: FilePath) -> "BinaryFile":
        """A plain file is mapped, and a compressed one is unpacked into memory."""
        with Path(path).open("rb") as file:
            is_plain = file.read(len(KENLM_START)) == KENLM_START
        if is_plain:
            return cls.of(np.frombuffer(mapped(path), np.uint8), str(path))
        with open_input(path) as stream:
            return cls.of(np.frombuffer(bytearray(stream.read()), np.uint8), str(path))

    @classmethod
    def of(cls, data: Bytes, name: str) -> "BinaryFile":
        try:
            layout = read_layout(data, name)
            hashes = _read_hashes(data, layout)
            strings = _read_strings(data, layout, hashes) if layout.structure.has_strings else None
            check_ngrams(data, layout, len(hashes))
        except (OverflowError, ValueError, struct.error) as error:
            reason = error if isinstance(error, ValueError) else "the header is malformed"
            raise LMError(
                f"{name}: this KenLM binary is damaged or cut off ({reason}); copy it again"
            ) from error
        return cls(data, layout, hashes, strings)

    @property
    def order(self) -> int:
        return len(self.layout.counts)

    def match(self, ids: Int32s, starts: Int64s) -> Matches:
        matches = Matches(np.empty(len(ids), np.float32), np.empty_like(ids), np.empty_like(ids))
        match(self.data, self.layout.sections, ids, starts, *matches)
        return matches

    def find(self, words: Spans) -> Int32s:
        """By their bytes. An unknown word gets 0."""
        index, ids = self.index
        return ids.take(index.find(_as_spans(word_hashes(words))))

    @cached_property
    def index(self) -> tuple[WordIndex, Int32s]:
        """The hashes as if they were words, and each one's id. The last id is for a miss."""
        index = WordIndex(_as_spans(self.hashes[:0]))
        places = index.add(_as_spans(self.hashes))
        ids = np.zeros(len(index) + 1, np.int32)
        ids[places[::-1]] = np.arange(len(places))[::-1]
        if self.layout.structure.is_trie:
            for word in np.flatnonzero(self.hashes[2:] == self.hashes[1:-1]) + 1:
                ids[places[word]] = _id_in_trie(self.hashes, int(self.hashes[word]))
        return index, ids

    @property
    def found_ids(self) -> Int32s:
        """For each id, the one that its word is found under. They differ for a repeated word."""
        index, ids = self.index
        return ids.take(index.find(_as_spans(self.hashes)))


def _id_in_trie(hashes: UInt64s, wanted: int) -> int:
    """Which listing of a repeated word KenLM finds: it interpolates in the hashes, in float32."""
    low, high, least, limit = 1, len(hashes), 0, 2**64 - 1
    while True:
        offset, span, size = np.array(
            [wanted - least, limit - least, high - low], np.uint64
        ).astype(np.float32)
        at = low + min(int(offset / span * size), high - low - 1)
        if (held := int(hashes[at])) == wanted:
            return at
        if held < wanted:
            low, least = at + 1, held
        else:
            high, limit = at, held


def _as_spans(hashes: UInt64s) -> Spans:
    starts = np.arange(0, 8 * len(hashes), 8, dtype=np.int32)
    return Spans(hashes.view(np.uint8), np.column_stack([starts, starts + 8]))


def _read_hashes(data: Bytes, layout: Layout) -> UInt64s:
    section, most = data[layout.vocabulary], layout.counts[0]
    unk = word_hashes(Spans.of(["<unk>"]))
    if layout.structure.is_trie:
        numbers = section.view("<u8")
        listed = numbers[1 : 1 + min(int(numbers[0]), most)]
        is_sound = len(listed) < most and bool((listed[1:] >= listed[:-1]).all())
        require(is_sound, "the vocabulary is malformed")
        return np.concatenate([unk, listed])
    (version, id_count), table = section[:8].view("<u4").tolist(), section[8:].view(WORD_BUCKET)
    taken = table[table["hash"] != 0]
    is_sound = version == 0 and len(taken) + 1 == id_count <= most + 1
    is_sound = is_sound and np.array_equal(np.sort(taken["id"]), np.arange(1, id_count))
    require(is_sound, "the vocabulary is malformed")
    hashes = unk.repeat(id_count)
    hashes[taken["id"]] = taken["hash"]
    return hashes


def _read_strings(data: Bytes, layout: Layout, hashes: UInt64s) -> Spans:
    """Anything may follow them, as in a DeepSpeech scorer."""
    text = data[layout.end : layout.end + MAX_INDEX]
    ends = np.flatnonzero(text == 0)[: len(hashes)]
    require(len(ends) == len(hashes), "it ends within its words")
    strings = Spans(text, np.column_stack([np.append(0, ends[:-1] + 1), ends]).astype(np.int32))
    require(np.array_equal(word_hashes(strings), hashes), "a word does not match its hash")
    return strings
