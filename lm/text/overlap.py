"""Finding which sentences of a held-out text are also in another text, however long that is."""

import heapq
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from lm.runtime.kernels import Bytes, Int32s, Int64s, UInt64s, inlined, kernel
from lm.text.batch import Batch
from lm.text.spans import first8

_EXAMPLES, _EXAMPLE_CHARACTERS = 3, 200
_ODD = np.uint64(0x9E3779B97F4A7C15)  # 2^64 divided by the golden ratio.
_HALF = np.uint64(32)


@dataclass(frozen=True)
class Overlap:
    """The sentences of a held-out text that are also in the other text."""

    sentences: int
    words: int
    of_sentences: int
    of_words: int
    """With `of_sentences`, the size of the whole held-out text."""
    examples: list[str]
    """The longest few."""


class HeldOut:
    """Keeps 9 bytes for each held-out sentence, and nothing of the other text."""

    def __init__(self, batches: Iterable[Batch]) -> None:
        self._hashes = np.unique(np.concatenate([np.zeros(1, np.uint64), *map(_hashes, batches)]))
        self._is_seen = np.zeros(len(self._hashes), bool)

    def compare_with(self, batch: Batch) -> None:
        """Take a batch of the other text."""
        hashes = _hashes(batch)
        places = self._places(hashes)
        self._is_seen[places[self._hashes[places] == hashes]] = True

    def overlap(self, batches: Iterable[Batch]) -> Overlap:
        """For any of the held-out text, once all of the other text has been compared."""
        totals, examples = np.zeros(4, np.int64), set[str]()
        for batch in batches:
            lengths = np.diff(batch.offsets)
            seen = np.flatnonzero(self._is_seen[self._places(_hashes(batch))])
            totals += len(seen), lengths[seen].sum(), len(batch), lengths.sum()
            for row in seen[np.argsort(-lengths[seen], kind="stable")[:_EXAMPLES]]:
                words = np.arange(*batch.offsets[row : row + 2])[:_EXAMPLE_CHARACTERS]
                examples.add(" ".join(batch.words.take(words))[:_EXAMPLE_CHARACTERS])
        sentences, words_seen, of_sentences, of_words = totals.tolist()
        longest = heapq.nsmallest(_EXAMPLES, examples, lambda text: (-len(text), text))
        return Overlap(sentences, words_seen, of_sentences, of_words, longest)

    def _places(self, hashes: UInt64s) -> Int64s:
        return np.minimum(self._hashes.searchsorted(hashes), len(self._hashes) - 1)


def _hashes(batch: Batch) -> UInt64s:
    hashes = np.empty(len(batch), np.uint64)
    _hash_sentences(batch.words.data, batch.words.bounds, batch.offsets, hashes)
    return hashes


@inlined
def _stirred(digest: np.uint64, value: np.uint64) -> np.uint64:
    """The hash with one more value in it. Every bit of the value reaches every bit of the hash."""
    digest = (digest ^ value) * _ODD
    digest = (digest ^ digest >> _HALF) * _ODD
    return digest ^ digest >> _HALF


@kernel
def _hash_sentences(data: Bytes, bounds: Int32s, offsets: Int64s, hashes: UInt64s) -> None:
    """64 bits from each sentence's words and their lengths, so its spacing does not matter."""
    for sentence in range(len(hashes)):
        digest = _ODD
        for word in range(offsets[sentence], offsets[sentence + 1]):
            start, end = bounds[word, 0], bounds[word, 1]
            digest += np.uint64(end - start)
            for at in range(start, end, 8):
                digest = _stirred(digest, first8(data, at, end))
        hashes[sentence] = digest
