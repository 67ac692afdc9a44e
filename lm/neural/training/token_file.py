"""Training text as ids on disk, so that memory does not grow with the corpus."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import IO

import numpy as np

from lm.runtime.kernels import Int32s, Int64s
from lm.text.batch import Batch
from lm.text.vocabulary import EOS, Tokens, Vocabulary


@dataclass(frozen=True)
class TokenFile:
    """One `</s>`, and then every sentence's words and its `</s>`."""

    file: IO[bytes]
    counts: Int64s
    """How often each id is predicted."""

    @classmethod
    def write(cls, file: IO[bytes], text: Iterable[Batch], vocabulary: Vocabulary) -> "TokenFile":
        encoded = (vocabulary.encode(batch)[0] for batch in text)
        return cls.of_ids(
            file, (tokens.ids[tokens.predicted] for tokens in encoded), vocabulary.id_count
        )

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
