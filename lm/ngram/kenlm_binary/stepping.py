"""Scoring with a binary file a word at a time, for a decoder.

A state holds the file's ids of the latest words, as far back as they can change a later score.
"""

from collections.abc import Sequence
from itertools import chain
from typing import Any

import numpy as np

from lm.ngram.kenlm_binary.lookup import match
from lm.ngram.kenlm_binary.reader import BinaryFile
from lm.runtime.kernels import Float64s, Int32s
from lm.text.vocabulary import BOS

History = tuple[int, ...]


class BinaryStepper:
    """It answers as `Stepper` does. `file_ids` has the file's id for each of the model's."""

    def __init__(self, file: BinaryFile, file_ids: Int32s) -> None:
        self._file, self._file_ids = file, file_ids
        self._id_count, self._one_start = len(file.hashes), np.zeros(1, np.int64)
        self.start = self.step((), BOS)[1]

    def step(self, state: History, word: int) -> tuple[float, History, int]:
        """The log10 probability, the next state, and the length of the n-gram that was found."""
        file, words = self._file, (*state, self._file_ids.item(word))
        if min(words) < 0 or max(words) >= self._id_count or len(words) > file.order:
            raise IndexError("this state is another model's")
        arguments = self._id_count, np.array(words, np.int32), self._one_start
        log10, lengths, remembered = match(file.data, file.layout.sections, *arguments)
        return log10.item(-1), words[len(words) - remembered.item(-1) :], lengths.item(-1)

    def owns(self, states: Sequence[Any]) -> bool:
        if not all(isinstance(s, tuple | list) and len(s) < self._file.order for s in states):
            return False
        words = chain.from_iterable(states)
        return all(isinstance(word, int) and 0 <= word < self._id_count for word in words)

    def step_all(self, states: Sequence[History], words: Int32s) -> tuple[Float64s, list[History]]:
        """Read one word in each state, which must be one that it `owns`."""
        pairs = zip(states, self._file_ids.take(words).tolist(), strict=True)
        sequences = [(*state, word) for state, word in pairs]
        offsets = np.cumsum([0, *map(len, sequences)])
        found = self._file.match(np.fromiter(chain(*sequences), np.int32), offsets[:-1])
        sizes = found.remembered[offsets[1:] - 1].tolist()
        following = [own[len(own) - size :] for own, size in zip(sequences, sizes, strict=True)]
        return found.log10[offsets[1:] - 1].astype(float), following
