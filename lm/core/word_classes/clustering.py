"""Learning word classes with the exchange algorithm (Kneser and Ney 1993; Martin et al. 1998).

The classes should make the text likely under a class bigram model. With f(x) = x ln x, and N
counting classes and pairs of adjacent classes, that log likelihood is a constant plus

    Σ f(N(a, b))  −  2 Σ f(N(a))

Each word in turn moves to the class that raises it most, until hardly any word moves.
"""

import logging
import math
from collections.abc import Iterator
from itertools import islice
from typing import NamedTuple

import numpy as np

from lm.core.word_classes.classes import Classes, Member
from lm.errors import LMError, check_whole
from lm.runtime.kernels import MAX_INDEX, Float64s, Int32s, Int64s, Integers, kernel
from lm.text.corpus import Corpus, read_corpus
from lm.text.file_names import with_files
from lm.text.reading import Text
from lm.text.vocabulary import RESERVED, Vocabulary
from lm.text.word_lists import Words

MAX_CLASSES = 10_000  # The table of class pairs is quadratic.
DEFAULT_ITERATIONS = 20

_SETTLED = 0.001  # Stop when a smaller share of the words moved.
_TABULATED = 1 << 16
_FIXED = len(RESERVED)
_WORK_FOR_RESTARTS = 2_000_000  # Word pairs times classes.
_MAX_STARTS = 10

log = logging.getLogger(__name__)


class _Neighbours(NamedTuple):
    """Word `w` occurs `counts[i]` times beside `words[i]`, for i in `starts[w]:starts[w + 1]`."""

    starts: Int64s
    words: Int32s
    counts: Int64s


def cluster(
    text: Text, classes: int, *, vocab: Words | None = None, iterations: int = DEFAULT_ITERATIONS
) -> Classes:
    """Put each word of the text in one of `classes` classes. The result is deterministic.

    Words outside `vocab` count as `<unk>`, which like the sentence markers is in no class.
    """
    corpus = read_corpus(with_files(text), None if vocab is None else Vocabulary.of(vocab))
    return cluster_corpus(corpus, classes, iterations)


def cluster_corpus(corpus: Corpus, classes: int, iterations: int = DEFAULT_ITERATIONS) -> Classes:
    if len(corpus) > MAX_INDEX:
        raise LMError(f"clustering takes at most {MAX_INDEX:,} tokens; use a part of the text")
    tokens, counts = corpus.tokens(), corpus.word_counts()
    within = tokens.predicted[1:]
    left, right = tokens.ids[:-1][within], tokens.ids[1:][within]
    return cluster_bigrams(corpus.vocabulary, counts, left, right, None, classes, iterations)


def cluster_bigrams(
    vocabulary: Vocabulary,
    counts: Int64s,
    left: Int32s,
    right: Int32s,
    times: Integers | None,
    classes: int,
    iterations: int = DEFAULT_ITERATIONS,
) -> Classes:
    """`counts` are the words'. Each pair of `left` and `right` is listed once, with its `times`,
    or else as often as it occurs.
    """
    size = vocabulary.id_count
    movable = _FIXED + np.argsort(-counts[_FIXED:], kind="stable")
    movable = movable[counts[movable] > 0]
    most = min(len(movable), MAX_CLASSES)
    if not 1 <= classes <= most:
        raise LMError(f"the number of classes must be from 1 to {most:,} here; got {classes}")
    check_whole("iterations", iterations)

    after, before = _neighbours(left, right, times, size), _neighbours(right, left, times, size)
    # The search ends in a local optimum, so a small problem gets several starts.
    tries = int(np.clip(_WORK_FOR_RESTARTS // (len(after.words) * classes), 1, _MAX_STARTS))
    log.info("clustering %s words", f"{len(movable):,}")
    starts = islice(_starts(size, movable, classes), tries)
    results = [_search(start, movable, counts, after, before, iterations) for start in starts]
    _, class_of = max(results, key=lambda result: result[0])

    totals = np.bincount(class_of, counts)
    words, width = vocabulary.words, len(str(classes))
    return Classes(
        tuple(
            Member(f"<class-{c + 1:0{width}}>", float(counts[w] / totals[c]), (words[w],))
            for c, w in sorted(zip(class_of[movable].tolist(), movable.tolist(), strict=True))
        )
    )


def _starts(size: int, movable: Int64s, classes: int) -> Iterator[Int32s]:
    """First the commonest words apart and all the rest together; then random, even classes.

    Reserved words have classes of their own, after the real ones.
    """
    class_of, random = np.zeros(size, np.int32), np.random.default_rng(0)
    class_of[:_FIXED] = classes + np.arange(_FIXED)
    class_of[movable] = np.minimum(np.arange(len(movable)), classes - 1)
    while True:
        yield class_of.copy()
        class_of[movable] = random.permutation(len(movable)) % classes


def _search(
    class_of: Int32s,
    movable: Int64s,
    counts: Int64s,
    after: _Neighbours,
    before: _Neighbours,
    iterations: int,
) -> tuple[float, Int32s]:
    """Improve the classes in place. Returns their log likelihood without the constant, and them."""
    totals = np.bincount(class_of, counts).astype(np.int64)
    pairs = np.zeros((2, len(totals), len(totals)), np.int64)  # N(a, b), and transposed.
    first_classes = class_of.repeat(np.diff(after.starts))
    np.add.at(pairs[0], (first_classes, class_of[after.words]), after.counts)
    pairs[1] = pairs[0].T
    table = _x_ln_x(np.arange(_TABULATED))
    for _ in range(iterations):
        moved = _exchange(movable, counts, after, before, class_of, pairs, totals, table)
        if moved <= _SETTLED * len(movable):
            break
    return float(_x_ln_x(pairs[0]).sum() - 2 * _x_ln_x(totals).sum()), class_of


def _x_ln_x(x: Int64s) -> Float64s:
    return x.astype(np.float64) * np.log(np.maximum(x, 1))


def _neighbours(words: Int32s, others: Int32s, times: Integers | None, size: int) -> _Neighbours:
    pairs = words.astype(np.int64) << 32 | others
    if times is None:
        keys, counts = np.unique(pairs, return_counts=True)
    else:
        keys, counts = np.sort(pairs), times[pairs.argsort()].astype(np.int64)
    starts = np.searchsorted(keys, np.arange(size + 1) << 32)
    return _Neighbours(starts, keys.astype(np.int32), counts)


@kernel
def _f(x: int, table: Float64s) -> float:
    """x ln x, from the table where x is small."""
    return float(table[x]) if x < _TABULATED else x * math.log(x)


@kernel
def _by_class(word: int, neighbours: _Neighbours, class_of: Int32s, counts: Int64s) -> int:
    """Count the word's neighbours by class. Returns how often it is its own neighbour."""
    counts[:] = 0
    doubled = 0
    for i in range(neighbours.starts[word], neighbours.starts[word + 1]):
        if neighbours.words[i] == word:
            doubled = neighbours.counts[i]
        else:
            counts[class_of[neighbours.words[i]]] += neighbours.counts[i]
    return doubled


@kernel
def _shift(pairs: Int64s, home: int, beside: Int64s, doubled: int, sign: int) -> None:
    """Add a word's pairs to the class `home`, or take them out."""
    for side in range(2):
        for other in range(beside.shape[1]):
            if beside[side, other]:
                pairs[side, home, other] += sign * beside[side, other]
                pairs[1 - side, other, home] += sign * beside[side, other]
        pairs[side, home, home] += sign * doubled


@kernel
def _gains(pairs: Int64s, beside: Int64s, doubled: int, table: Float64s, gains: Float64s) -> None:
    """How much Σ f(N(a, b)) rises if a word that is in no class joins each class."""
    for home in range(len(gains)):  # All that is added to N(home, home) must be added at once.
        n, after, before = pairs[0, home, home], beside[0, home], beside[1, home]
        gains[home] = _f(n + after + before + doubled, table) + _f(n, table)
        gains[home] -= _f(n + after, table) + _f(n + before, table)
    for side in range(2):
        for other in range(beside.shape[1]):
            added = beside[side, other]
            if added:
                for home in range(len(gains)):
                    n = pairs[1 - side, other, home]
                    gains[home] += _f(n + added, table) - _f(n, table)


@kernel
def _exchange(
    movable: Int64s,
    counts: Int64s,
    after: _Neighbours,
    before: _Neighbours,
    class_of: Int32s,
    pairs: Int64s,
    totals: Int64s,
    table: Float64s,
) -> int:
    """One pass over the words. Returns how many moved."""
    classes = len(totals) - _FIXED
    beside, gains, moved = np.zeros((2, len(totals)), np.int64), np.zeros(classes), 0
    for word in movable:
        home = class_of[word]
        if totals[home] == counts[word]:
            continue  # Emptying a class never helps.
        doubled = _by_class(word, after, class_of, beside[0])
        _by_class(word, before, class_of, beside[1])
        _shift(pairs, home, beside, doubled, -1)
        totals[home] -= counts[word]

        _gains(pairs, beside, doubled, table, gains)
        for c in range(classes):
            gains[c] -= 2 * (_f(totals[c] + counts[word], table) - _f(totals[c], table))
        if gains.max() > gains[home] + 1e-6:
            class_of[word] = gains.argmax()
            moved += 1

        _shift(pairs, class_of[word], beside, doubled, 1)
        totals[class_of[word]] += counts[word]
    return moved
