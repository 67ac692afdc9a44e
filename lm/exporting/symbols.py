"""The table of an FST's labels, such as Kaldi's `words.txt`."""

import re
from pathlib import Path
from typing import NamedTuple

import numpy as np

from lm.core.units.token_model import TokenModel
from lm.errors import LMError, option, warn
from lm.exporting.source import Source
from lm.io.files import write_text
from lm.io.line_reader import read_lines
from lm.io.paths import FilePath, display_name
from lm.runtime.kernels import MAX_INDEX, Int32s
from lm.text.vocabulary import BOS, EOS, RESERVED, UNK

NO_LABEL = 0
"""It is epsilon, which no word can have."""

_EPSILON, _BACKOFF = "<eps>", "#0"
_UNKS = "<unk>", "<UNK>", "[unk]", "[UNK]"
_LINE = re.compile(r"[ \t]*([^ \t]+)[ \t]+(\d{1,10})[ \t]*")


class Symbols(NamedTuple):
    numbers: dict[str, int]
    labels: Int32s
    """By the model's id."""

    @property
    def backoff(self) -> int:
        return self.numbers[_BACKOFF]

    @classmethod
    def made(cls, source: Source) -> "Symbols":
        """A recogniser's tokens keep their ids."""
        vocabulary = source.inner.vocabulary
        if isinstance(source.model, TokenModel):
            names = source.names[:-1]
            if NO_LABEL not in source.model.tokenizer.encoder.special:
                raise LMError(
                    f"an FST keeps the label 0 for epsilon, and this tokenizer gives it to "
                    f"'{names[0]}'; give a table with other numbers as {option('symbols')}"
                )
        else:
            names = [_EPSILON, *(word for word in vocabulary if word not in RESERVED[BOS:])]
        if clash := {_BACKOFF, _EPSILON}.intersection(names[1:]):
            raise _clash(clash.pop())
        numbers = {name: number for number, name in enumerate([*names, _BACKOFF, *RESERVED[BOS:]])}
        return cls(numbers, _labels(numbers, source))

    @classmethod
    def read(cls, path: FilePath, source: Source) -> "Symbols":
        """As in Kaldi, the n-grams of a word that the table lacks are left out."""
        name, numbers = display_name(path), dict[str, int]()
        for at, line in read_lines(path):
            if match := _LINE.fullmatch(line):
                if numbers.setdefault(match[1], int(match[2])) != int(match[2]):
                    raise LMError(f"{at}: {match[1]} has another number above; list it once")
            elif line.strip():
                raise LMError(f"{at}: expected a symbol and its number")
        if len({*numbers.values()}) < len(numbers) or max(numbers.values(), default=0) > MAX_INDEX:
            raise LMError(f"{name}: each symbol needs a number of its own, below 2³¹")
        if not numbers.get(_BACKOFF):
            number = max(numbers.values(), default=0) + 1
            raise LMError(
                f"{name}: this lacks the backoff symbol; add the line `{_BACKOFF} {number}`"
            )
        labels, words = _labels(numbers, source), source.inner.vocabulary.words
        if (labels == numbers[_BACKOFF]).any():
            raise _clash(_BACKOFF)
        if lacking := [word for word in words[len(RESERVED) :] if word not in numbers]:
            probs = 10 ** source.inner.table.log10_unigrams[len(RESERVED) :].astype(float)
            problem = f"{name} lacks {len(lacking):,} of the model's words, such as '{lacking[0]}'"
            if 2 * probs @ (labels[len(RESERVED) :] == NO_LABEL) > probs.sum():
                raise LMError(f"{problem}; check their letter case and units")
            warn(f"{problem}; their n-grams are left out")
        return cls(numbers, labels)

    def save(self, path: Path) -> None:
        write_text(path, "".join(f"{name} {number}\n" for name, number in self.numbers.items()))


def _labels(numbers: dict[str, int], source: Source) -> Int32s:
    vocabulary = source.inner.vocabulary
    labels = np.array([numbers.get(word, NO_LABEL) for word in vocabulary.words], np.int32)
    unk = next((numbers[name] for name in _UNKS if name in numbers), NO_LABEL)
    is_free = not vocabulary.closed and unk not in labels[EOS:]
    labels[[UNK, BOS, EOS]] = unk * is_free, NO_LABEL, NO_LABEL
    return labels


def _clash(word: str) -> LMError:
    return LMError(f"an FST keeps the word {word} for itself; build the model without it")
