"""lmplz: estimate a modified Kneser-Ney model, from standard input to standard output.

  -o ORDER  --text FILE  --arpa FILE  -S MEMORY (80%)  -T FOLDER
  --prune COUNT...  --limit_vocab_file FILE  --discount_fallback [D1 D2 D3]
  --interpolate_unigrams 0|1  --vocab_pad SIZE  --skip_symbols
  --verbose_header  --collapse_values
  Without effect: --renumber --vocab_estimate --minimum_block --sort_block --block_count

Example: lm kenlm lmplz -o 5 --prune 0 0 1 < train.txt > model.arpa
"""

import argparse
import logging
import os
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import NoReturn

import numpy as np

from lm.compat.kenlm_tools.estimation import Estimated, LmplzSettings, collapsed, estimate
from lm.compat.kenlm_tools.flags import AbortError, misuse, size, temporary_files
from lm.compat.kenlm_tools.sizes import memory_estimate
from lm.compat.kenlm_tools.text import read_whole_lines
from lm.errors import LMError
from lm.io.paths import check_file, check_output, is_standard_stream
from lm.io.suffixes import check_suffix
from lm.ngram.arpa.writer import warn_of_high_order, write_arpa
from lm.ngram.counting.sharding import count_corpus
from lm.ngram.estimation.discounts import Parameters
from lm.ngram.estimation.options import plan
from lm.ngram.estimation.smoothing import METHODS
from lm.runtime.kernels import Bools, Int32s, Int64s
from lm.runtime.memory import spell_size
from lm.runtime.threads import threaded_map
from lm.runtime.workspace import LEAST_MEMORY, Workspace
from lm.text.corpus import Corpus
from lm.text.spans import Spans, split
from lm.text.vocabulary import RESERVED, Tokens, Vocabulary
from lm.text.word_index import MISSING, WordIndex

_TRUTHS = dict.fromkeys(["1", "true", "yes", "on"], True)
_TRUTHS |= dict.fromkeys(["0", "false", "no", "off"], False)

log = logging.getLogger(__name__)


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise misuse("lmplz", message)


def run(arguments: Sequence[str]) -> None:
    flags = _parse(arguments)
    settings = _settings(flags)
    for path in filter(None, [flags.text, flags.limit_vocab_file]):
        check_file(path)
    check_output(flags.arpa, flags.text, flags.limit_vocab_file)
    check_suffix(flags.arpa, "ARPA", "a KenLM binary")  # KenLM goes by the content.
    warn_of_high_order("lmplz", flags.order)
    if flags.memory < LEAST_MEMORY:
        log.info(f"lm: using {spell_size(LEAST_MEMORY)} of memory, which is the least possible")
    with temporary_files("lmplz", flags.temp_prefix):
        _estimate_and_write(flags, settings, Workspace.within(max(flags.memory, LEAST_MEMORY)))


def _estimate_and_write(
    flags: argparse.Namespace, settings: LmplzSettings, space: Workspace
) -> None:
    _say("=== 1/5 Counting and sorting n-grams ===")
    corpus, tokens = _read_corpus(flags.text, flags.skip_symbols, space)
    vocabulary, orders = corpus.vocabulary, count_corpus(corpus, flags.order, space)
    del corpus
    _say(f"Unigram tokens {tokens} types {vocabulary.id_count}")
    _say("=== 2/5 Calculating and sorting adjusted counts ===")
    counted, allowed = [len(o.level) for o in orders], _allowed(flags.limit_vocab_file, vocabulary)
    model = estimate(vocabulary, orders, allowed, settings, space)
    _report(model, counted)
    _say("=== 3/5 Calculating and sorting initial probabilities ===")
    _say("=== 4/5 Calculating and writing order-interpolated probabilities ===")
    table = collapsed(model.table) if flags.collapse_values else model.table
    _say("=== 5/5 Writing ARPA model ===")
    name = "stdin" if is_standard_stream(flags.text) else Path(flags.text).resolve()
    header = f"# Input file: {name}\n# Token count: {tokens}\n# Smoothing: Modified Kneser-Ney\n"
    comments = os.fsencode(header) * flags.verbose_header
    write_arpa(flags.arpa, model.vocabulary, table, "<unk>", None, space.threads, comments)


def _parse(arguments: Sequence[str]) -> argparse.Namespace:
    add = (parser := _Parser(add_help=False)).add_argument
    add("-o", "--order", type=int, required=True)
    add("-S", "--memory", type=size, default="80%")
    add("-T", "--temp_prefix")
    add("--text", default="-")
    add("--arpa", default="-")
    add("--limit_vocab_file")
    add("--intermediate")
    add("--prune", type=int, nargs="+", action="extend")
    add("--discount_fallback", type=float, nargs="*")
    add("--interpolate_unigrams", type=str.lower, nargs="?", choices=_TRUTHS, const="1")
    for name in "skip_symbols", "verbose_header", "collapse_values", "renumber":
        add(f"--{name}", action="store_true")
    for name in "vocab_pad", "vocab_estimate", "block_count":
        add(f"--{name}", type=int, default=0)
    for name in "minimum_block", "sort_block":
        add(f"--{name}", type=size)
    return parser.parse_args(arguments)


def _settings(flags: argparse.Namespace) -> LmplzSettings:
    interpolates = _TRUTHS[flags.interpolate_unigrams or "1"]
    if flags.vocab_pad and not interpolates:
        raise misuse("lmplz", "--vocab_pad needs --interpolate_unigrams 1")
    if flags.intermediate is not None:
        raise LMError("lmplz: --intermediate is not supported; interpolate models with `lm mix`")
    steps = plan(flags.order, "modified-kn", prune=flags.prune or 0)
    return LmplzSettings(steps, _fallback(flags.discount_fallback), interpolates, flags.vocab_pad)


def _fallback(values: list[float] | None) -> Parameters | None:
    """The last value serves for all higher counts."""
    if not values:
        return None if values is None else METHODS["modified-kn"].fallback
    discounts = *values, *values[-1:] * (3 - len(values))
    if len(values) > 3 or not all(0 <= value <= count for count, value in enumerate(discounts, 1)):
        raise misuse("lmplz", "--discount_fallback takes up to three values, of at most 1, 2 and 3")
    return discounts


def _read_corpus(path: str, skips_symbols: bool, space: Workspace) -> tuple[Corpus, int]:
    """Also gives the number of words. They get ids as they come, and a blank line is a sentence."""
    seen, keep = WordIndex(Spans.of(RESERVED)), space.shelf()

    def numbered(lines: tuple[Spans, Int64s]) -> tuple[Int32s, Int64s]:
        space.reserve_vocabulary(seen.memory)
        return seen.add(lines[0]), lines[1]

    parts, tokens = [], 0
    for ids, offsets in threaded_map(numbered, map(_split, read_whole_lines(path)), 1):
        if len(symbols := np.flatnonzero(ids < len(RESERVED))):
            if not skips_symbols:
                raise AbortError(
                    f"lmplz: the special word {RESERVED[ids[symbols[0]]]} is not allowed in the "
                    "text; remove it, or add --skip_symbols"
                )
            ids, offsets = np.delete(ids, symbols), offsets - symbols.searchsorted(offsets)
        parts.append(keep(Tokens.from_words(ids, offsets).ids))
        tokens += len(ids)
    if not parts:
        raise AbortError("lmplz: the text is empty; give it on standard input, or with --text")
    return Corpus(Vocabulary(seen.words), parts), tokens


def _split(lines: bytes) -> tuple[Spans, Int64s]:
    return split(lines.replace(b"\0", b" ") if b"\0" in lines else lines)


def _allowed(path: str | None, vocabulary: Vocabulary) -> Bools:
    if path is None:
        return np.ones(vocabulary.id_count, bool)
    listed = Vocabulary(_split(b"".join(read_whole_lines(path)))[0])
    return np.not_equal(listed.find(vocabulary.spans), MISSING)


def _report(model: Estimated, counted: Sequence[int]) -> None:
    spelt = ["D1={:g} D2={:g} D3+={:g}".format(*values) for values in model.discounts]
    for n in model.fell_back:
        _say(f"Substituting fallback discounts for order {n - 1}: {spelt[n - 1]}")
    _say("Statistics:")
    sizes = [len(level) for level in model.table.levels]
    for n, (kept, total, discounts) in enumerate(zip(sizes, counted, spelt, strict=True), 1):
        _say(n, kept if kept == total else f"{kept}/{total}", discounts)
    _say(memory_estimate(sizes), end="")


def _say(*words: object, end: str = "\n") -> None:
    print(*words, end=end, file=sys.stderr)
