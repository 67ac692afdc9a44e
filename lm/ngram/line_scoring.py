"""Scoring one line in a call from Python."""

from collections.abc import Callable
from functools import cached_property, partial
from typing import Any

import numpy as np

from lm.core.scores import Scores
from lm.ngram.kenlm_binary.stepping import (
    Binary,
    match_in_binary,
)
from lm.ngram.pinned_model import find_ids
from lm.ngram.trie.stepping import (
    Trie,
    match_in_trie,
)
from lm.runtime.arguments import PythonObject
from lm.runtime.intrinsics import bytes_of, new_bytes
from lm.runtime.kernels import (
    Bools,
    Bytes,
    Float64s,
    Int32s,
    Int64s,
    by_type,
    kernel,
    quick_kernel,
)
from lm.text.vocabulary import BOS, EOS, UNK

TOKEN = np.dtype([("log10", "f8"), ("length", "i4"), ("id", "i4")])
"""The result for each token of a line. An unknown word's id is `MISSING`."""

_OBJECT = PythonObject()


class SentenceScores(Scores):
    """One sentence's. Most callers want only its total, so the arrays are made on demand."""

    _tokens: bytes
    _least_known: int

    @cached_property
    def word_log10(self) -> Float64s:
        return np.frombuffer(self._tokens, TOKEN)["log10"].copy()

    @cached_property
    def oov(self) -> Bools:
        return np.frombuffer(self._tokens, TOKEN)["id"] < self._least_known

    @cached_property
    def offsets(self) -> Int64s:
        return np.array([0, len(self._tokens) // TOKEN.itemsize])


class LineScorer:
    def __init__(self, pinned: Any, closed: bool) -> None:
        self._model, self._least_known = pinned, int(closed)

    @cached_property
    def total(self) -> Callable[[str | bytes, bool, bool], float]:
        """From a line, and whether it gets `<s>` and `</s>`: its log10 probability."""
        return partial(_total.entry(self._model, _OBJECT, True, True), self._model)

    @cached_property
    def tokens(self) -> Callable[[str | bytes, bool, bool], tuple[bytes, float]]:
        """The same, after a `TOKEN` for each word and any `</s>`."""
        return partial(_tokens.entry(self._model, _OBJECT, True, True), self._model)

    def score(self, sentence: str) -> Scores:
        tokens, total = self.tokens(sentence, True, True)
        fields = vars(scores := SentenceScores.__new__(SentenceScores))
        fields["_tokens"], fields["_least_known"] = tokens, self._least_known
        fields["sentence_log10"] = sums = np.empty(1)
        sums[0] = total
        return scores


_match = by_type({Trie: match_in_trie, Binary: match_in_binary})


@quick_kernel
def _total(pinned: Any, line: Any, has_start: bool, has_end: bool) -> float:
    """See `LineScorer.total`."""
    return _score_line(pinned, bytes_of(line, True), has_start, has_end)[0].sum()


@quick_kernel
def _tokens(pinned: Any, line: Any, has_start: bool, has_end: bool) -> tuple[Any, float]:
    """See `LineScorer.tokens`."""
    log10, lengths, ids = _score_line(pinned, bytes_of(line, True), has_start, has_end)
    tokens = np.empty(len(ids), TOKEN)
    for i in range(len(ids)):
        tokens[i]["log10"], tokens[i]["length"], tokens[i]["id"] = log10[i], lengths[i], ids[i]
    return new_bytes(tokens, tokens.nbytes), log10.sum()


@kernel
def _score_line(
    pinned: Any, text: Bytes, has_start: bool, has_end: bool
) -> tuple[Float64s, Int32s, Int32s]:
    """The fields of `TOKEN`. ASCII white space parts the words."""
    model, edges, count, was_space = pinned[0], np.empty(len(text) + 2, np.int32), 0, True
    for i in range(len(text)):
        is_space = (text[i] == 32) | (np.uint8(text[i] - 9) < 5)
        edges[count] = i
        count, was_space = count + (is_space != was_space), is_space
    edges[count], count, first = len(text), count + 1 >> 1, int(has_start)

    size = first + count + has_end
    log10, numbers = np.empty(size), np.empty((3, size), np.int32)
    ids, known, lengths = numbers[0], numbers[1], numbers[2]
    ids[:first], ids[first + count :] = BOS, EOS
    find_ids(model.words, text, edges[: 2 * count].reshape(count, 2), ids[first : first + count])
    for i in range(size):
        known[i] = max(ids[i], UNK)
    _match(model.table, known, log10, lengths)
    for i in range(size):
        log10[i] = log10[i] if log10[i] > -np.inf else model.log10_zero
    return log10[first:], lengths[first:], ids[first:]
