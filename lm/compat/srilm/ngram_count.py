"""ngram-count: count n-grams, and estimate a model with SRILM's defaults.

  -text FILE  -read COUNTS  -order N (3)  -no-sos  -no-eos
  -vocab FILE  -limit-vocab  -unk  -map-unk WORD  -tolower
  -write COUNTS  -write-order N  -writeN COUNTS  -sort  -write-vocab FILE
  -lm ARPA  -prune THRESHOLD  -debug N  -memuse
  -wbdiscount  -kndiscount  -ukndiscount  -cdiscount D  -addsmooth D  -interpolate
      (each also for one order, as in -kndiscount3; with none, Good-Turing)
  -gtNmin COUNT  -gtNmax COUNT  -kn-modify-counts-at-end
  -kn FILE  -knN FILE  -gt FILE  -gtN FILE      discounts: read with -lm, and otherwise written

Example: lm srilm ngram-count -text train.txt -order 3 -kndiscount -interpolate -lm model.arpa
"""

import sys
from collections.abc import Mapping, Sequence

import numpy as np

from lm.compat.srilm import smoothing_flags, vocabulary_flags
from lm.compat.srilm.estimation import SRILMS, discounts, estimate
from lm.compat.srilm.flags import (
    Flags,
    Kinds,
    check_files,
    check_needs,
    given_files,
    parse_only_flags,
    print_memory,
    real,
    several,
    whole,
)
from lm.compat.srilm.smoothing_flags import discount_file, read_discounts, step_of, write_discounts
from lm.compat.srilm.vocabulary_flags import NO_END, NO_START, PAUSE, SpellingFlags
from lm.errors import LMError, warn
from lm.ngram.counting.count_files import write_count_file
from lm.ngram.counting.counts import Counts, count_text
from lm.ngram.editing.prune import Pruner
from lm.ngram.estimation.discounts import Parameters
from lm.ngram.estimation.options import Step
from lm.ngram.estimation.smoothing import METHODS
from lm.ngram.model import NgramModel
from lm.ngram.trie.levels import check_order
from lm.runtime import spill
from lm.runtime.workspace import Workspace
from lm.text.spans import Spans
from lm.text.vocabulary import BOS, EOS, Vocabulary

_ONE_ORDER = {f"write{n}": n for n in range(1, 10)}
OUTPUTS = "write", "write-vocab", "lm", *_ONE_ORDER
FLAGS: Kinds = {
    **vocabulary_flags.FLAGS,
    **smoothing_flags.FLAGS,
    **dict.fromkeys(["text", *OUTPUTS], str),
    **dict.fromkeys(["order", "write-order", "debug"], whole),
    **{"read": several, "sort": None, "memuse": None, "prune": real},
}


def run(arguments: Sequence[str]) -> None:
    count_and_estimate(parse_only_flags("ngram-count", arguments, FLAGS))


def count_and_estimate(flags: Flags, *, discounts_from_all_words: bool = False) -> None:
    order, spelling = flags.get("order", 3), SpellingFlags.from_flags(flags)
    check_order(order)
    steps = [step_of(flags, n) for n in range(1, order + 1)]
    files = {n: path for n, step in enumerate(steps, 1) if (path := discount_file(flags, n, step))}
    _check_files(flags, files)
    fixed: dict[int, Parameters] = {}
    for n, path in files.items() if "lm" in flags else ():
        steps[n - 1], fixed[n] = read_discounts(path, n, steps[n - 1])

    read = _read_counts(flags["read"], spelling, order) if "read" in flags else None
    if read is not None and discounts_from_all_words:
        fixed |= _discounts(flags, read, steps, {*range(1, order + 1)} - fixed.keys())
    counts = _counts(flags, spelling, order, read)
    del read
    _write_counts(flags, counts, spelling, is_only_job=not (files or flags.keys() & OUTPUTS))
    if "lm" in flags:
        _write_model(flags, counts, steps, fixed, spelling)
    elif files:
        estimated = _discounts(flags, counts, steps, {*files})
        for path in set(files.values()):
            write_discounts(
                path, {n: (steps[n - 1], estimated[n]) for n in files if files[n] == path}
            )
    if "memuse" in flags:
        print_memory()


def _check_files(flags: Flags, discount_files: Mapping[int, str]) -> None:
    if not flags.keys() & {"text", "read"}:
        raise LMError("ngram-count: nothing to count; give -text FILE or -read COUNTS")
    check_needs("ngram-count", flags, {"prune": "lm"})
    inputs = [*flags.get("read", []), *given_files(flags, ["text", "vocab"])]
    outputs = given_files(flags, OUTPUTS)
    (inputs if "lm" in flags else outputs).extend(set(discount_files.values()))
    check_files(inputs, outputs)


def _read_counts(paths: Sequence[str], spelling: SpellingFlags, order: int) -> Counts:
    counts = Counts.read(*paths).with_order(order)
    return _without(counts.respelt(spelling.word) if spelling.changes_words else counts, [PAUSE])


def _counts(flags: Flags, spelling: SpellingFlags, order: int, read: Counts | None) -> Counts:
    words = spelling.vocabulary(flags["vocab"]) if "vocab" in flags else None
    if read is not None and words is not None:
        read = read.limited_to(Vocabulary(words), drop_others="limit-vocab" in flags)
    if read is not None and "text" not in flags:
        return read
    vocabulary = None if words is None else Vocabulary([*words, *spelling.cuts])
    counted = count_text(
        spelling.text(flags["text"]), order, vocabulary, Workspace.within(None), warn
    )
    for marker, cut in (BOS, NO_START), (EOS, NO_END):
        if cut in spelling.cuts:
            left = counted[counted.vocabulary.words[marker]] - counted[cut]
            spill.write(counted.orders[0].counts, marker, np.array([left]))
    counted = _without(counted, spelling.cuts)
    return counted if read is None else counted + read


def _without(counts: Counts, words: Sequence[str]) -> Counts:
    if not any(word in counts.vocabulary for word in words):
        return counts
    others = Vocabulary(word for word in counts.vocabulary if word not in words)
    return counts.limited_to(others, drop_others=True)


def _write_counts(flags: Flags, counts: Counts, spelling: SpellingFlags, is_only_job: bool) -> None:
    outputs = [(flags[name], n) for name, n in _ONE_ORDER.items() if name in flags]
    if "write" in flags or is_only_job:
        outputs.append((flags.get("write", "-"), flags.get("write-order", 0)))
    for path, only in outputs:
        words = Spans.of(counts.vocabulary.spelt_with(spelling.unk))
        write_count_file(path, words, counts.orders, counts.space, only)
    if "write-vocab" in flags:
        spelling.write_vocabulary(flags["write-vocab"], counts.vocabulary)


def _discounts(
    flags: Flags, counts: Counts, steps: Sequence[Step], orders: set[int]
) -> dict[int, Parameters]:
    vocabulary = Vocabulary(counts.vocabulary, closed="unk" not in flags)
    is_plain = "kn-modify-counts-at-end" in flags
    return discounts(vocabulary, counts, steps, orders, from_plain_counts=is_plain)


def _write_model(
    flags: Flags,
    counts: Counts,
    steps: Sequence[Step],
    fixed: dict[int, Parameters],
    spelling: SpellingFlags,
) -> None:
    if not counts.orders[0].counts.any():
        raise LMError("ngram-count: there are no unigram counts to estimate a model from")
    if "kn-modify-counts-at-end" in flags:
        orders = {
            n for n, step in enumerate(steps, 1) if METHODS[step.smoothing].continuation_counts
        }
        fixed = fixed | _discounts(flags, counts, steps, orders - fixed.keys())
    vocabulary = Vocabulary(counts.vocabulary, closed="unk" not in flags)
    table, parameters = estimate(vocabulary, counts, steps, fixed)
    model = NgramModel(vocabulary, table, arpa_unk=spelling.unk)
    if flags.get("prune"):
        model = Pruner(model, conventions=SRILMS).at_threshold(flags["prune"])
    model.save_every_order(flags["lm"])
    if flags.get("debug"):
        for n, (step, size) in enumerate(zip(steps, model.info()["ngrams"], strict=True)):
            used = "".join(f" {value:g}" for value in parameters[n])
            print(f"writing {size} {n + 1}-grams ({step.smoothing}{used})", file=sys.stderr)
