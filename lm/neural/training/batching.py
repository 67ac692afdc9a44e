"""The training text as ids on disk, and each step's batches of it, by sentence or by document."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import count
from typing import IO

import numpy as np

from lm.neural.batches import Rows, group_by_length
from lm.runtime.kernels import Int32s, Int64s
from lm.text.batch import Batch
from lm.text.vocabulary import EOS, Tokens, Vocabulary

MAX_TRAINING_LENGTH = 256
"""With sentence context, training cuts longer sentences, and each piece starts afresh."""

_BLOCK_TOKENS = 1 << 14
_POOL_BLOCKS = 64  # Sentences are shuffled within a pool of blocks from all over the text.


@dataclass(frozen=True)
class TokenFile:
    """One `</s>`, then each sentence's words and `</s>`. Memory does not grow with the corpus."""

    file: IO[bytes]
    counts: Int64s
    """How often each id is predicted."""

    @classmethod
    def write(cls, file: IO[bytes], text: Iterable[Batch], vocabulary: Vocabulary) -> "TokenFile":
        encoded = (vocabulary.encode(batch)[0] for batch in text)
        parts = (tokens.ids[tokens.predicted] for tokens in encoded)
        return cls.of_ids(file, parts, vocabulary.id_count)

    @classmethod
    def of_ids(cls, file: IO[bytes], parts: Iterable[Int32s], id_count: int) -> "TokenFile":
        counts = np.zeros(id_count, np.int64)
        file.write(np.int32(EOS).tobytes())
        for ids in parts:
            counts += np.bincount(ids, minlength=len(counts))
            file.write(ids.tobytes())
        file.flush()
        return cls(file, counts)

    def __len__(self) -> int:
        """The number of tokens to predict, which is one less than the number of ids."""
        return int(self.counts.sum())

    @property
    def ids(self) -> Int32s:
        """A new map each time, so that the pages which were read do not stay with the process."""
        return np.memmap(self.file, np.int32, mode="r")

    def first(self, count: int) -> Tokens:
        """The first `count` tokens, in memory."""
        ids = np.append(self.ids[: min(count, len(self))], np.int32(EOS))
        ends = np.flatnonzero(ids == EOS)
        return Tokens.from_words(ids[ids != EOS], ends - np.arange(len(ends)))


def sentence_steps(text: TokenFile, tokens: int, lanes: int, seed: int) -> Iterator[list[Rows]]:
    """Yield without end `lanes` batches of sentences at a time."""
    random = np.random.default_rng(seed)
    batches = (rows for _ in count() for rows in _sentence_epoch(text, tokens, random))
    while True:
        yield [next(batches) for _ in range(lanes)]


def _sentence_epoch(text: TokenFile, tokens: int, random: np.random.Generator) -> Iterator[Rows]:
    blocks = random.permutation(np.arange(0, len(text), _BLOCK_TOKENS))
    for pool in np.array_split(blocks, -(-len(blocks) // _POOL_BLOCKS)):
        starts, lengths = np.concatenate([_sentences_in(text, first) for first in pool], axis=1)
        shuffled = random.permutation(len(starts))
        batches = group_by_length(starts[shuffled], lengths[shuffled], tokens)
        yield from (batches[i] for i in random.permutation(len(batches)))


def _sentences_in(text: TokenFile, first: int) -> Int64s:
    """The starts and the lengths of a block's rows."""
    begin, end = (_next_cut(text, at) for at in (first, first + _BLOCK_TOKENS))
    steps = np.arange(end - begin)
    into_sentence = steps - np.maximum.accumulate(steps * (text.ids[begin:end] == EOS))
    starts = begin + steps[into_sentence % MAX_TRAINING_LENGTH == 0]
    return np.array([starts, np.diff(starts, append=end)])


def _next_cut(text: TokenFile, position: int) -> int:
    """A block ends with a sentence, unless that would have to be cut anyway."""
    position = min(position, len(text))
    return position + int(np.argmax(text.ids[position : position + MAX_TRAINING_LENGTH] == EOS))


def document_steps(
    text: TokenFile, tokens: int, length: int, lanes: int, seed: int
) -> Iterator[list[Rows]]:
    """Yield without end `lanes` batches at a time, whose rows walk through parts of the text."""
    random, size = np.random.default_rng(seed), len(text)
    rows = max(1, min(tokens // length, size // (length * lanes))) * lanes
    part = max(1, size // rows)
    while True:
        # What the rows leave over, and a first window of random length, vary the cuts by epoch.
        starts = (np.arange(rows) * part + random.integers(size % rows + 1)) % size
        cuts = np.unique([0, *range(random.integers(length), part, length), part])
        for skipped, taken in zip(cuts, np.diff(cuts), strict=False):
            yield [
                Rows(lane + skipped, np.full(len(lane), taken), bool(skipped))
                for lane in np.split(starts, lanes)
            ]
