"""Normalizing a text for evaluation, without losing count of the characters that the user gave."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from lm.runtime.kernels import Float64s, Int64s
from lm.text.batch import Batch
from lm.text.normalizing.normalizer import Normalizer
from lm.text.reading import Batches, Text, describe, read_batches, read_sentences

_MARK = r"(?![%&])(?:(?<!\d)\p{P}|\p{P}(?!\d))"  # Not those that are spoken, as in 1.5%.


def read_normalized(
    text: Text, normalizer: Normalizer | None, *, live: bool = False
) -> Iterator[Batch]:
    """Like `read_sentences`. With a normalizer, each batch has its `given_characters`."""
    if normalizer:
        batches = read_batches(text, live=live)
        text = Batches(describe(text), (_normalized(batch, normalizer) for batch in batches))
    return read_sentences(text, live=live)


def _normalized(raw: Batch, normalizer: Normalizer) -> Batch:
    """Each given line's characters are divided among the words that it became, by their lengths.

    What normalizing adds, such as spaces or the spelling of a number, counts for nothing. Nor does
    the punctuation that it drops, since the model does not pay for that; but a mark that ends a
    sentence counts as the sentence's end.
    """
    batch = normalizer.by_line(replace(raw, records=None))
    assert batch.records is not None
    line_starts = batch.offsets[batch.records]
    raw_words, words = np.diff(raw.offsets), np.diff(line_starts)
    letters = _sums(raw.words.characters().astype(float), raw.offsets)
    dropped = np.maximum(_marks(raw) - _marks(batch), 0)
    ends = np.maximum(np.minimum(raw_words, words), np.diff(batch.records))
    totals = letters + np.minimum(ends - dropped, raw_words)

    weights = batch.words.characters().astype(float) + np.repeat(ends / np.maximum(words, 1), words)
    scales = np.maximum(totals, 1) / np.maximum(_sums(weights, line_starts), 1)
    return replace(batch, given_characters=weights * np.repeat(scales, words))


def _marks(batch: Batch) -> Int64s:
    """How many punctuation marks each line has."""
    import regex  # Slow to import.

    find = regex.compile(_MARK).findall
    return np.array([len(find(line)) for line in batch.texts()], np.int64)


def _sums(values: Float64s, offsets: Int64s) -> Float64s:
    return np.diff(np.append(0, values.cumsum())[offsets])
