"""Writing ARPA in the strict form that every known reader accepts."""

import logging
from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from lm.core.scores import LOG10_ZERO
from lm.errors import warn
from lm.io.files import open_output
from lm.io.paths import FilePath
from lm.ngram.trie.backoff_table import BackoffTable
from lm.ngram.trie.levels import Part, branches, spell_branch
from lm.runtime import spill
from lm.runtime.intrinsics import load8, prefetch, store8
from lm.runtime.kernels import Bytes, Float32s, Int32s, UInt32s, inlined, kernel
from lm.runtime.threads import threaded_map
from lm.runtime.workspace import pieces
from lm.text.decimals import MAX_WIDTH, find_digits, put_digits
from lm.text.normalizing.normalizer import Normalizer
from lm.text.spans import Spans, put_word
from lm.text.vocabulary import Vocabulary

UNLISTED_BACKOFF_COMMENT = (
    b"# Not probabilities: stupid backoff. Log10 weight of unlisted contexts:"
)
"""ARPA has no field for this. Other readers skip the comment, and so use the weight 0."""

NORMALIZE_COMMENT = b"# For text as from lm normalize:"

END = b"\n\\end\\\n"

KENLM_ORDERS = range(2, 7)
"""Those that a default build of KenLM loads."""

_TAB, _LINE_FEED, _SPACE = b"\t\n "
_SHORT = 16
_SPARE = 8 * MAX_WIDTH  # Half of it holds a line's numbers and tabs, and what a store may spoil.

log = logging.getLogger(__name__)


def for_decoders(path: FilePath, table: BackoffTable) -> BackoffTable:
    """Without empty orders at the top, where that changes no score, and with any warnings.

    An empty order 2 stays, because KenLM loads no model without one.
    """
    filled = max(n for n, level in enumerate(table.levels, 1) if len(level))
    if filled < table.order:
        empty, order = f"{path}: the model has no n-grams above order {filled}", max(filled, 2)
        weights = (part for column in table.log10_backoffs[order - 1 :] for part in pieces(column))
        if table.log10_unlisted_backoff or any(part.any() for part in weights):
            warn(f"{empty}, which Kaldi warns of; leaving those orders out would change its scores")
        elif order < table.order:
            log.info(f"lm: {empty}, so it is written as a {order}-gram model")
            table = table.up_to(order)
    warn_of_high_order(path, table.order)
    return table


def warn_of_high_order(path: FilePath, order: int) -> None:
    if order > (most := KENLM_ORDERS[-1]):
        warn(f"{path}: the order is {order}, and a default KenLM build loads up to order {most}")


def write_arpa(
    path: FilePath,
    vocabulary: Vocabulary,
    table: BackoffTable,
    unk: str,
    normalizer: Normalizer | None,
    threads: int | None,
    comments: bytes = b"",
) -> None:
    words = vocabulary.spans if unk == "<unk>" else Spans.of(vocabulary.spelt_with(unk))
    spelling = WordBytes.of(words.as_written())
    sizes = [len(vocabulary), *table.sizes[1:]]
    with open_output(path, unescape=False) as stream:
        stream.write(comments + header(sizes, table.log10_unlisted_backoff, normalizer))
        for n in range(1, table.order + 1):
            stream.write(heading(n))
            skipped = int(n == 1 and vocabulary.closed)  # That is `<unk>`.
            stream.writelines(format_order(spelling, table, n, skipped, threads))
        stream.write(END)


def header(sizes: list[int], log10_unlisted_backoff: float, normalizer: Normalizer | None) -> bytes:
    text = b""
    if log10_unlisted_backoff:
        text += b"%s %r\n" % (UNLISTED_BACKOFF_COMMENT, log10_unlisted_backoff)
    if normalizer:
        text += b"%s %s\n" % (NORMALIZE_COMMENT, str(normalizer).encode())
    counts = (b"ngram %d=%d\n" % order_size for order_size in enumerate(sizes, 1))
    return text + b"\\data\\\n" + b"".join(counts)


def heading(n: int) -> bytes:
    return b"\n\\%d-grams:\n" % n


def format_order(
    spelling: "WordBytes", table: BackoffTable, n: int, skipped: int, threads: int | None
) -> Iterator[memoryview]:
    """The lines of order `n`, but for its first `skipped` rows."""
    lines = partial(_format_branch, spelling, table, skipped)
    for texts in threaded_map(lines, branches(table.levels[:n]), threads):
        yield from (text.data for text in texts)


class WordBytes(NamedTuple):
    """The vocabulary's spellings, laid out for the kernel that writes the lines."""

    words: Bytes
    bounds: Int32s
    short: Bytes
    """`_SHORT` bytes for each word: as much of it as fits, and last its length, up to `_SHORT`."""

    @classmethod
    def of(cls, words: Spans) -> "WordBytes":
        short = np.zeros(_SHORT * len(words), np.uint8)
        _shorten(words.data, words.bounds, short)
        return cls(words.data, words.bounds, short)


def _format_branch(
    spelling: WordBytes, table: BackoffTable, skipped: int, branch: list[Part]
) -> list[Bytes]:
    n, ngrams = len(branch), spell_branch(branch)
    # Kaldi refuses a backoff weight on the top order, and pyctcdecode needs one everywhere else.
    columns = [table.log10_probs[n - 1], *table.log10_backoffs[n - 1 : n]]
    values = np.stack([spill.read(column, branch[-1].rows) for column in columns])
    np.clip(values, LOG10_ZERO, -LOG10_ZERO, out=values)
    digits = np.empty((4, values.size), np.uint32)
    find_digits(values.ravel(), digits[0], digits[1], digits[2], digits[3])
    line = max(0, skipped - branch[-1].rows.start)
    texts, room = [], len(ngrams) * (8 * n + 24) + _SPARE
    while line < len(ngrams):
        out, first = np.empty(room, np.uint8), line
        line, size = _format(ngrams, values, digits, first, spelling, out)
        texts.append(out[:size])
        room *= 1 + (line == first)
    return texts


@kernel
def _shorten(words: Bytes, bounds: Int32s, short: Bytes) -> None:
    """Fill `short` as `WordBytes` describes."""
    for word in range(len(bounds)):
        length = min(bounds[word, 1] - bounds[word, 0], _SHORT)
        for i in range(length):
            short[_SHORT * word + i] = words[bounds[word, 0] + i]
        short[_SHORT * word + _SHORT - 1] = length


@kernel
def _format(
    ngrams: Int32s, values: Float32s, digits: UInt32s, first: int, spelling: WordBytes, out: Bytes
) -> tuple[int, int]:
    """Write lines such as `-0.5<tab>a b c<tab>-0.25`, from the row `first` on, while they fit.

    `values` has a row of probabilities, and below the top order one of backoff weights. Returns the
    first row that is left, and the bytes written.
    """
    (count, n), (words, bounds, short), at = ngrams.shape, spelling, 0
    limit = len(out) - _SHORT * n - _SPARE // 2
    for line in range(first, count):
        start = at
        if at > limit:
            return line, start
        at = _put_value(out, at, values, digits, 0, line)
        for column in range(n):
            soon = ngrams[np.uint64(min(line + 8, count - 1)), np.uint64(column)]
            prefetch(short, _SHORT * np.int64(soon))
            out[np.uint64(at)] = _SPACE if column else _TAB
            word = np.int64(ngrams[np.uint64(line), np.uint64(column)])
            length = short[np.uint64(_SHORT * word + _SHORT - 1)]
            store8(out, at + 1, load8(short, _SHORT * word))
            store8(out, at + 9, load8(short, _SHORT * word + 8))
            if length < _SHORT:
                at += 1 + length
            elif at + bounds[word, 1] - bounds[word, 0] > limit:
                return line, start
            else:
                at = put_word(out, at + 1, words, bounds[word, 0], bounds[word, 1])
        if len(values) == 2:
            out[np.uint64(at)] = _TAB
            at = _put_value(out, at + 1, values, digits, 1, line)
        out[np.uint64(at)] = _LINE_FEED
        at += 1
    return count, at


@inlined
def _put_value(out: Bytes, at: int, values: Float32s, digits: UInt32s, row: int, line: int) -> int:
    """Write `values[row, line]`, and return where it ends."""
    i = np.uint64(row * values.shape[1] + line)
    value = values[row, np.uint64(line)]
    return put_digits(out, at, value, digits[0, i], digits[1, i], digits[2, i], digits[3, i])
