"""Normalizing a text for evaluation, without losing count of the characters that the user gave."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from lm.runtime.kernels import Float64s, Int64s
from lm.text.batch import Batch
from lm.text.normalizing.normalizer import Normalizer
from lm.text.reading import Batches, Text, describe, read_batches, read_sentences


def read_normalized(
    text: Text, normalizer: Normalizer | None, *, live: bool = False
) -> Iterator[Batch]:
    """Like `read_sentences`. With a normalizer, each batch has its `given_characters`."""
    if normalizer:
        text = Batches(describe(text), _normalized(read_batches(text, live=live), normalizer))
    return read_sentences(text, live=live)


def _normalized(batches: Iterator[Batch], normalizer: Normalizer) -> Iterator[Batch]:
    """The characters of a batch in which no word is left go to a neighbour, so one is held back."""
    held: list[Batch] = []
    left_over = 0.0
    for given in batches:
        batch = normalizer.by_line(replace(given, records=None))
        if len(batch.words):
            yield from held
            held = [replace(batch, given_characters=_spread(given, batch))]
        else:
            left_over += given.word_characters().sum()
        if held:
            held[0].word_characters()[-1] += left_over
            left_over = 0.0
        if not given:  # A pause in a pipe, before which all must be answered.
            yield from [*held, given]
            held = []
    yield from held


def _spread(given: Batch, batch: Batch) -> Float64s:
    """Divide each given line's characters among the words that it became, by their lengths.

    The line's own spaces are shared equally, so the spaces that normalizing adds count for nothing.
    A line that became no word, such as `***`, adds its characters to the next word.
    """
    assert batch.records is not None
    line_starts = batch.offsets[batch.records]
    word_counts = np.diff(line_starts)
    totals = _sums(given.word_characters(), given.offsets)
    spaces = np.diff(given.offsets) / np.maximum(word_counts, 1)
    weights = batch.words.characters().astype(np.float64) + np.repeat(spaces, word_counts)
    scales = totals / np.maximum(_sums(weights, line_starts), 1)
    characters = weights * np.repeat(scales, word_counts)
    is_lost = word_counts == 0
    next_words = np.minimum(line_starts[:-1][is_lost], len(characters) - 1)
    np.add.at(characters, next_words, totals[is_lost])
    return characters


def _sums(values: Float64s, offsets: Int64s) -> Float64s:
    return np.diff(np.append(0, values.cumsum())[offsets])
