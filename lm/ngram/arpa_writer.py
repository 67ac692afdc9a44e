"""Writing ARPA in the strict form that every known reader accepts."""

from functools import partial

import numpy as np

from lm.files import FilePath, open_output
from lm.kernels import Bytes, Float32s, Int32s, kernel, threaded_map
from lm.ngram.decimals import MAX_WIDTH, put_decimal
from lm.ngram.table import BackoffTable
from lm.ngram.trie import spell
from lm.text.spans import Spans
from lm.text.vocabulary import Vocabulary

LOG10_ZERO = -99.0
"""ARPA's spelling of probability zero."""

UNLISTED_BACKOFF_COMMENT = (
    b"# Not probabilities: stupid backoff. Log10 weight of unlisted contexts:"
)
"""ARPA has no field for this. Other readers skip the comment, and so use the weight 0."""

_LINES_PER_CHUNK = 1 << 16
_TAB, _LINE_FEED, _SPACE = b"\t\n "


def write_arpa(path: FilePath, vocabulary: Vocabulary, table: BackoffTable, unk: str) -> None:
    spelling = vocabulary.spans if unk == "<unk>" else Spans.of(vocabulary.spelt_with(unk))
    # A closed vocabulary does not list <unk>, which is the first unigram.
    sections = [range(vocabulary.closed, vocabulary.id_count)]
    sections += [range(len(level)) for level in table.levels[1:]]
    with open_output(path) as stream:
        if table.log10_unlisted_backoff:
            stream.write(b"%s %r\n" % (UNLISTED_BACKOFF_COMMENT, table.log10_unlisted_backoff))
        stream.write(b"\\data\\\n")
        for n, rows in enumerate(sections, 1):
            stream.write(b"ngram %d=%d\n" % (n, len(rows)))
        for n, rows in enumerate(sections, 1):
            stream.write(b"\n\\%d-grams:\n" % n)
            chunks = (rows[i : i + _LINES_PER_CHUNK] for i in range(0, len(rows), _LINES_PER_CHUNK))
            for text in threaded_map(partial(_format_rows, spelling, table, n), chunks):
                stream.write(text.data)
        stream.write(b"\n\\end\\\n")


def _format_rows(spelling: Spans, table: BackoffTable, n: int, rows: range) -> Bytes:
    ngrams = spell(table.levels[:n], np.arange(rows.start, rows.stop, dtype=np.int32))
    # Kaldi refuses a backoff weight on the top order, and pyctcdecode needs one everywhere else.
    columns = [table.log10_probs[n - 1], *table.log10_backoffs[n - 1 : n]]
    values = np.column_stack([column[rows.start : rows.stop] for column in columns])
    np.clip(values, LOG10_ZERO, -LOG10_ZERO, out=values)
    return _format(ngrams, values, spelling.data, spelling.bounds)


@kernel
def _format(ngrams: Int32s, values: Float32s, words: Bytes, bounds: Int32s) -> Bytes:
    size = 2 * (MAX_WIDTH + 1) * len(ngrams)
    for word in ngrams.ravel():
        size += bounds[word, 1] - bounds[word, 0] + 1
    out = np.empty(size, np.uint8)
    at = 0
    for line in range(len(ngrams)):
        at = put_decimal(out, at, values[line, 0])
        for column in range(ngrams.shape[1]):
            out[at] = _SPACE if column else _TAB
            at += 1
            word = ngrams[line, column]
            for position in range(bounds[word, 0], bounds[word, 1]):
                out[at] = words[position]
                at += 1
        if values.shape[1] == 2:
            out[at] = _TAB
            at = put_decimal(out, at + 1, values[line, 1])
        out[at] = _LINE_FEED
        at += 1
    return out[:at]
