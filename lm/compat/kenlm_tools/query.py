"""query: score the lines of standard input.

  [FLAGS] MODEL

  -n         add no <s> and </s>
  -v LEVEL   print summary, sentence or word. It may be repeated; by default, all three
  -b         answer each line at once
  Without effect: -l lazy|populate|read|parallel

A word is printed as WORD=ID LENGTH LOG10, with the length of the n-gram found. Id 0 is unknown.

Example: lm kenlm query -v summary model.binary < test.txt
"""

import sys
from collections.abc import Sequence
from functools import partial

import numpy as np

from lm.compat.kenlm_tools.flags import misuse, short_flags
from lm.compat.kenlm_tools.reading import as_binary
from lm.compat.kenlm_tools.text import read_whole_lines
from lm.io.file_types import is_kenlm_binary
from lm.io.kept_bytes import unescaped
from lm.io.paths import check_output
from lm.ngram.kenlm_binary.reader import BinaryFile
from lm.runtime.kernels import Bytes, Float32s, Float64s, Int32s, Int64s, kernel
from lm.runtime.threads import threaded_map
from lm.text.decimals import MAX_WIDTH, put_decimal, put_whole
from lm.text.spans import put_word, split

_LEVELS = {
    "summary": {"summary"},
    "sentence": {"sentence"},
    "word": {"word"},
    "0": {"summary"},
    "1": {"summary", "sentence"},
    "2": {"summary", "sentence", "word"},
}
_KINDS = (
    "probing hash tables",
    "probing hash tables with rest costs",
    "trie",
    "trie with quantization",
    "trie with array-compressed pointers",
    "trie with quantization and array-compressed pointers",
)
_TOTAL, _OOV = (np.array(bytearray(label), np.uint8) for label in (b"Total: ", b" OOV: "))
_EQUALS, _SPACE, _TAB, _LINE_FEED = b"= \t\n"


def run(arguments: Sequence[str]) -> None:
    pairs, files = short_flags("query", arguments, "bnv:l:")
    flags, asked = dict(pairs), [value for flag, value in pairs if flag == "-v"] or ["2"]
    if len(files) != 1:
        raise misuse("query", "name one model")
    if not {*asked} <= _LEVELS.keys():
        raise misuse("query", "-v is summary, sentence or word")
    if flags.get("-l", "lazy") not in ("lazy", "populate", "read", "parallel"):
        raise misuse("query", "-l is lazy, populate, read or parallel")
    check_output("-", "-", files[0])
    levels, file = set().union(*(_LEVELS[level] for level in asked)), as_binary(files[0])
    if is_kenlm_binary(files[0]):
        print(f"This binary file contains {_KINDS[file.layout.structure.type]}.", file=sys.stderr)

    live, totals = "-b" in flags or sys.stdin.isatty(), np.zeros(4)
    score = partial(_score, file, "-n" not in flags, levels)
    blocks = read_whole_lines("-", live=live)
    for report, figures in map(score, blocks) if live else threaded_map(score, blocks):
        totals += figures
        sys.stdout.buffer.write(report.data)
        sys.stdout.buffer.flush()
    if "summary" in levels:
        log10, oov_log10, oovs, tokens = totals.tolist()
        print(f"Perplexity including OOVs:\t{_perplexity(log10, tokens)}")
        print(f"Perplexity excluding OOVs:\t{_perplexity(log10 - oov_log10, tokens - oovs)}")
        print(f"OOVs:\t{oovs:.0f}\nTokens:\t{tokens:.0f}")


def _score(file: BinaryFile, wraps: bool, levels: set[str], text: bytes) -> tuple[Bytes, Float64s]:
    """The lines to print; and the total, the OOVs' total, the OOVs and the tokens."""
    text = unescaped(text)
    if wraps:
        text = (b"<s> " + text.replace(b"\n", b" </s>\n<s> ")).removesuffix(b"<s> ")
    words, offsets = split(text)
    ids, figures = file.find(words), np.zeros(4)
    log10, lengths, _ = file.match(ids, offsets[:-1][np.diff(offsets) > 0])
    size = len(text) + (MAX_WIDTH + 16) * len(ids) + (MAX_WIDTH + 32) * len(offsets)
    report, shown = np.empty(size, np.uint8), ("word" in levels, "sentence" in levels)
    end = _report(
        words.data, words.bounds, offsets, wraps, ids, lengths, log10, *shown, report, figures
    )
    return report[:end], figures


def _perplexity(log10: float, tokens: float) -> str:
    with np.errstate(over="ignore"):
        return repr(float(np.power(10, -log10 / tokens))).removesuffix(".0") if tokens else "NaN"


@kernel
def _report(
    data: Bytes,
    bounds: Int32s,
    offsets: Int64s,
    wraps: bool,
    ids: Int32s,
    lengths: Int32s,
    log10: Float32s,
    shows_words: bool,
    shows_sentences: bool,
    out: Bytes,
    figures: Float64s,
) -> int:
    """Write lines such as `a=3 2 -0.5<tab>Total: -0.5 OOV: 0`, and return where they end.

    It adds to `figures`. A sentence is summed in float32, without its first word if it `wraps`.
    """
    at = 0
    for line in range(len(offsets) - 1):
        total, oovs = np.float32(0), 0
        for i in range(offsets[line] + wraps, offsets[line + 1]):
            total, oovs = total + log10[i], oovs + (ids[i] == 0)
            figures[1] += 0 if ids[i] else log10[i]
            if shows_words:
                at = put_word(out, at, data, bounds[i, 0], bounds[i, 1])
                out[at] = _EQUALS
                at = put_whole(out, at + 1, ids[i])
                out[at] = _SPACE
                at = put_whole(out, at + 1, lengths[i])
                out[at] = _SPACE
                at = put_decimal(out, at + 1, max(log10[i], np.float32(-1e17))) + 1
                out[at - 1] = _TAB
        figures[0] += total
        figures[2] += oovs
        figures[3] += offsets[line + 1] - offsets[line] - wraps
        if shows_sentences:
            at = put_word(out, at, _TOTAL, 0, len(_TOTAL))
            at = put_decimal(out, at, max(total, np.float32(-1e17)))
            at = put_whole(out, put_word(out, at, _OOV, 0, len(_OOV)), oovs) + 1
            out[at - 1] = _LINE_FEED
    return at
