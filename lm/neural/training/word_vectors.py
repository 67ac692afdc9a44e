"""Word vectors from the text files of word2vec, GloVe and fastText.

A line is a word and its numbers. word2vec and fastText begin with the count of words and the width.
"""

import logging
from collections import defaultdict
from collections.abc import Iterator
from itertools import chain, islice, takewhile

import numpy as np
import torch
from torch import Tensor

from lm.errors import LMError, warn
from lm.io.line_reader import read_lines
from lm.neural.outputs.softmax import Output
from lm.neural.settings import NeuralSettings
from lm.runtime.kernels import Int64s
from lm.text.vocabulary import RESERVED, Vocabulary

_LENGTH = 1.0  # About what training gives a word's vector. Shorter ones would soon be overwritten.
_LEAST_COVERAGE = 0.5

log = logging.getLogger(__name__)


def with_vector_width(settings: NeuralSettings) -> NeuralSettings:
    if not (path := settings.word_vectors):
        return settings
    _, width, _ = _open(path)
    if settings.embedding_size not in (None, width):
        raise LMError(f"{path}: its vectors have {width} numbers; remove embedding_size")
    return settings.model_copy(update={"embedding_size": width})


@torch.no_grad()
def start_from_file(output: Output, path: str, vocabulary: Vocabulary, counts: Int64s) -> None:
    """Words that the file lacks keep their random vectors."""
    ids, vectors = read_vectors(path, vocabulary)
    if len(ids) > 1:
        vectors -= vectors.mean(0)
    length = vectors.square().sum(1).mean().sqrt().clamp(min=torch.finfo().tiny)
    output.start_from_vectors(ids, vectors * (_LENGTH / length))

    covered = counts[ids.numpy()].sum() / max(1, counts[len(RESERVED) :].sum())
    report = (
        f"{path} has vectors for {len(ids):,} of {vocabulary.id_count - len(RESERVED):,} words, "
        f"which are {covered:.0%} of the text"
    )
    if covered < _LEAST_COVERAGE:
        warn(f"{report}; check its language, and how its words are split")
    else:
        log.info("  %s", report)


def read_vectors(path: str, vocabulary: Vocabulary) -> tuple[Tensor, Tensor]:
    """The ids that have a vector, and those vectors. The first line that matches a word counts,
    and a line in another case only if there is none in the word's own.
    """
    declared, width, lines = _open(path)
    by_folded_case = defaultdict(list)
    for word in vocabulary.words[len(RESERVED) :]:
        by_folded_case[word.casefold()].append(word)
    exact: dict[str, Tensor] = {}
    other_case: dict[str, Tensor] = {}
    count = 0
    for where, line in lines:
        count += 1
        if line.count(" ") != width:
            _check_spaced_word(where, line, width)
            continue
        word, _, numbers = line.partition(" ")
        for listed in by_folded_case.get(word.casefold(), ()):
            if listed not in exact and listed == word:
                exact[listed] = _numbers(where, numbers)
                other_case.pop(listed, None)
            elif listed not in exact and listed not in other_case:
                other_case[listed] = _numbers(where, numbers)
    if declared not in (None, count):
        warn(f"{path}: its first line promises {declared:,} vectors, and it has {count:,}")
    if not (vectors := exact | other_case):
        raise LMError(f"{path}: none of its words is in the model's vocabulary; check the unit")
    if other_case:
        log.info("  %s: %d word(s) take the vector of another case", path, len(other_case))
    ids = torch.tensor([vocabulary.ids[word] for word in vectors])
    return ids, torch.stack([*vectors.values()])


def _open(path: str) -> tuple[int | None, int, Iterator[tuple[str, str]]]:
    """The count of words in any header, the width, and the other lines, with single spaces."""
    spaced = ((where, line.replace("\t", " ").rstrip(" ")) for where, line in read_lines(path))
    lines = ((where, _single_spaced(line)) for where, line in spaced if line)
    head = list(islice(lines, 2))
    fields = [line.split(" ") for _, line in head]
    width = len([*takewhile(_is_number, fields[-1][:0:-1])]) if head else 0
    if not width:
        raise LMError(f"{path}: expected a word and its numbers on each line, as GloVe writes them")
    if len(head) == 2 and len(fields[0]) == 2 and all(map(str.isdecimal, fields[0])):
        count, stated = map(int, fields[0])
        if stated == width:
            return count, width, chain(head[1:], lines)
        if width > 1:
            raise LMError(f"{head[1][0]}: {width} numbers, where the first line promises {stated}")
    return None, width, chain(head, lines)


def _single_spaced(line: str) -> str:
    return " ".join(filter(None, line.split(" "))) if "  " in line else line


def _check_spaced_word(where: str, line: str, width: int) -> None:
    """GloVe's largest file has words such as `. . .`, which no model of ours can have."""
    word = line.split(" ")[:-width]
    if not word or all(map(_is_number, word[1:])):
        raise LMError(f"{where}: expected a word and {width} numbers, as on the other lines")


def _is_number(field: str) -> bool:
    try:
        float(field)
    except ValueError:
        return False
    return True


def _numbers(where: str, numbers: str) -> Tensor:
    try:
        vector = torch.from_numpy(np.array(numbers.split(" "), np.float64)).float()
    except ValueError:
        vector = torch.tensor(torch.nan)
    if not vector.isfinite().all():
        raise LMError(f"{where}: expected finite numbers after the word")
    return vector
