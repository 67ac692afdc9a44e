"""Writing ARPA in the strict form that every known reader accepts."""

import logging
from functools import partial

import numpy as np

from lm.errors import warn
from lm.io.files import open_output
from lm.io.paths import FilePath
from lm.ngram.trie.backoff_table import BackoffTable
from lm.ngram.trie.levels import Part, branches, spell_branch
from lm.runtime import spill
from lm.runtime.kernels import Bytes, Float32s, Int32s, kernel
from lm.runtime.threads import threaded_map
from lm.runtime.workspace import pieces
from lm.text.decimals import MAX_WIDTH, put_decimal
from lm.text.normalizing.normalizer import Normalizer
from lm.text.spans import Spans, put_word
from lm.text.vocabulary import Vocabulary

LOG10_ZERO = -99.0
"""ARPA's spelling of probability zero."""

UNLISTED_BACKOFF_COMMENT = (
    b"# Not probabilities: stupid backoff. Log10 weight of unlisted contexts:"
)
"""ARPA has no field for this. Other readers skip the comment, and so use the weight 0."""

NORMALIZE_COMMENT = b"# For text as from lm normalize:"

KENLM_ORDERS = range(2, 7)
"""Those that a default build of KenLM loads."""

_TAB, _LINE_FEED, _SPACE = b"\t\n "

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
    spelling = words.as_written()
    sizes = [len(vocabulary), *map(len, table.levels[1:])]
    with open_output(path, unescape=False) as stream:
        stream.write(comments)
        if table.log10_unlisted_backoff:
            stream.write(b"%s %r\n" % (UNLISTED_BACKOFF_COMMENT, table.log10_unlisted_backoff))
        if normalizer:
            stream.write(b"%s %s\n" % (NORMALIZE_COMMENT, str(normalizer).encode()))
        stream.write(b"\\data\\\n")
        stream.writelines(b"ngram %d=%d\n" % pair for pair in enumerate(sizes, 1))
        for n in range(1, table.order + 1):
            stream.write(b"\n\\%d-grams:\n" % n)
            # A closed vocabulary does not list <unk>, which is the first unigram.
            lines = partial(_format_branch, spelling, table, int(n == 1 and vocabulary.closed))
            for text in threaded_map(lines, branches(table.levels[:n]), threads):
                stream.write(text.data)
        stream.write(b"\n\\end\\\n")


def _format_branch(spelling: Spans, table: BackoffTable, skipped: int, branch: list[Part]) -> Bytes:
    n, ngrams = len(branch), spell_branch(branch)
    # Kaldi refuses a backoff weight on the top order, and pyctcdecode needs one everywhere else.
    columns = [table.log10_probs[n - 1], *table.log10_backoffs[n - 1 : n]]
    values = np.column_stack([spill.read(column, branch[-1].rows) for column in columns])
    np.clip(values, LOG10_ZERO, -LOG10_ZERO, out=values)
    room = values.size * (MAX_WIDTH + 1) + _spelt_size(ngrams, spelling.bounds) + 8
    out = np.empty(room, np.uint8)
    return out[: _format(ngrams[skipped:], values[skipped:], spelling.data, spelling.bounds, out)]


@kernel
def _spelt_size(ngrams: Int32s, bounds: Int32s) -> int:
    """The bytes of all the words, with one after each."""
    size = 0
    for each in ngrams.ravel():
        size += bounds[np.uint32(each), 1] - bounds[np.uint32(each), 0] + 1
    return size


@kernel
def _format(ngrams: Int32s, values: Float32s, words: Bytes, bounds: Int32s, out: Bytes) -> int:
    """Write ARPA lines such as `-0.5<tab>a b c<tab>-0.25`, and return where they end.

    `values` has each probability, and below the top order each backoff weight. Word `w` is spelt
    `words[bounds[w, 0]:bounds[w, 1]]`.
    """
    at = 0
    for line in range(len(ngrams)):
        at = put_decimal(out, at, values[line, 0])
        for column in range(ngrams.shape[1]):
            out[np.uint64(at)] = _SPACE if column else _TAB
            word = np.uint32(ngrams[line, column])
            at = put_word(out, at + 1, words, bounds[word, 0], bounds[word, 1])
        if values.shape[1] == 2:
            out[np.uint64(at)] = _TAB
            at = put_decimal(out, at + 1, values[line, 1])
        out[np.uint64(at)] = _LINE_FEED
        at += 1
    return at
