"""ngram-count: count n-grams, and estimate a model with SRILM's defaults.

  -text FILE  -read COUNTS  -order N (3)
  -vocab FILE  -limit-vocab  -unk  -map-unk WORD  -tolower
  -write COUNTS  -sort  -write-vocab FILE  -lm ARPA  -prune THRESHOLD  -debug N
  -wbdiscount  -kndiscount  -ukndiscount  -cdiscount D  -addsmooth D  -interpolate
      (each also for one order, as in -kndiscount3; with none, Good-Turing)
  -gtNmin COUNT  -gtNmax COUNT

Example: lm srilm ngram-count -text train.txt -order 3 -kndiscount -interpolate -lm model.arpa
"""

import sys
from collections.abc import Sequence

from lm.compat.srilm import vocabulary_flags
from lm.compat.srilm.estimation import SRILMS, estimate
from lm.compat.srilm.flags import Flags, check_needs, parse_only_flags, real, whole
from lm.compat.srilm.vocabulary_flags import PAUSE, Spelling
from lm.errors import LMError
from lm.io.files import write_text
from lm.io.paths import check_input, check_output
from lm.ngram.counting.count_files import write_count_file
from lm.ngram.counting.counts import Counts, count
from lm.ngram.editing.prune import Pruner
from lm.ngram.estimation.options import MAX_GTMAX, Step
from lm.ngram.estimation.smoothing import INTERPOLATED, METHODS
from lm.ngram.model import NgramModel
from lm.ngram.trie.levels import check_order
from lm.text.spans import Spans
from lm.text.vocabulary import Vocabulary

_DISCOUNTS = {
    "wbdiscount": ("witten-bell", None),
    "kndiscount": ("modified-kn", None),
    "ukndiscount": ("kneser-ney", None),
    "cdiscount": ("absolute", real),
    "addsmooth": ("additive", real),
}
_SUFFIXES = ["", *"123456789"]
_INPUTS, _OUTPUTS = ("text", "read", "vocab"), ("write", "write-vocab", "lm")
_FLAGS = {
    **vocabulary_flags.FLAGS,
    **dict.fromkeys(_INPUTS + _OUTPUTS, str),
    **{"order": whole, "sort": None, "prune": real, "debug": whole},
    **{f"{name}{n}": value for name, (_, value) in _DISCOUNTS.items() for n in _SUFFIXES},
    **{f"interpolate{n}": None for n in _SUFFIXES},
    **{f"gt{n}{limit}": whole for n in _SUFFIXES for limit in ("min", "max")},
}


def run(arguments: Sequence[str]) -> None:
    flags = parse_only_flags("ngram-count", arguments, _FLAGS)
    order, spelling = flags.get("order", 3), Spelling.from_flags(flags)
    check_order(order)
    steps = [_step(flags, n) for n in range(1, order + 1)]
    _check_files(flags)

    counts = _counts(flags, spelling, order)
    spelt = counts.vocabulary.spelt_with(spelling.unk)
    if "write" in flags or not flags.keys() & _OUTPUTS:
        write_count_file(flags.get("write", "-"), Spans.of(spelt), counts.orders, counts.space)
    if "write-vocab" in flags:
        listed = sorted({PAUSE, *spelt})
        write_text(flags["write-vocab"], "".join(f"{word}\n" for word in listed))
    if "lm" in flags:
        if not counts.orders[0].counts.any():
            raise LMError("ngram-count: there are no unigram counts to estimate a model from")
        vocabulary = Vocabulary(counts.vocabulary, closed="unk" not in flags)
        table, parameters = estimate(vocabulary, counts, steps)
        model = NgramModel(vocabulary, table, arpa_unk=spelling.unk)
        if flags.get("prune"):
            model = Pruner(model, conventions=SRILMS).at_threshold(flags["prune"])
        model.save_every_order(flags["lm"])
        if flags.get("debug"):
            for n, (step, size) in enumerate(zip(steps, model.info()["ngrams"], strict=True)):
                used = "".join(f" {value:g}" for value in parameters[n])
                print(f"writing {size} {n + 1}-grams ({step.smoothing}{used})", file=sys.stderr)


def _check_files(flags: Flags) -> None:
    if not flags.keys() & {"text", "read"}:
        raise LMError("ngram-count: nothing to count; give -text FILE or -read COUNTS")
    check_needs("ngram-count", flags, {"prune": "lm", "limit-vocab": "vocab"})
    for name in flags.keys() & _INPUTS:
        check_input(flags[name])
    for name in flags.keys() & _OUTPUTS:
        check_output(flags[name], *map(flags.get, _INPUTS))


def _step(flags: Flags, n: int) -> Step:
    """A flag for this order beats one for all orders. `-gtmin` and `-gtmax` are for 10 and up."""
    digit = str(n) if n < 10 else ""
    cutoff = max(1, flags.get(f"gt{digit}min", 1 if n <= 2 else 2))
    for suffix in digit, "":
        chosen = [name for name in _DISCOUNTS if name + suffix in flags]
        if len(chosen) > 1:
            raise LMError(f"ngram-count: -{chosen[0]}{suffix} and -{chosen[1]}{suffix} conflict")
        if chosen:
            smoothing, takes_value = _DISCOUNTS[chosen[0]]
            value = flags[chosen[0] + suffix] if takes_value else None
            if smoothing == "additive" and not value:
                return Step("mle", False, cutoff)
            wanted = "interpolate" in flags or f"interpolate{digit}" in flags
            return Step(
                smoothing, wanted and INTERPOLATED in METHODS[smoothing].forms, cutoff, value
            )
    highest = flags.get(f"gt{digit}max", 1 if n == 1 else 7)
    return Step("good-turing", False, cutoff, min(highest, MAX_GTMAX))


def _counts(flags: Flags, spelling: Spelling, order: int) -> Counts:
    vocabulary = Vocabulary(spelling.vocabulary(flags["vocab"])) if "vocab" in flags else None
    counts = None
    if "read" in flags:
        counts = Counts.read(flags["read"]).with_order(order)
        if spelling != Spelling(lower=False, unk="<unk>"):
            counts = counts.respelt(spelling.word)
        if PAUSE in counts.vocabulary:
            others = Vocabulary(word for word in counts.vocabulary if word != PAUSE)
            counts = counts.limited_to(others, drop_others=True)
        if vocabulary is not None:
            counts = counts.limited_to(vocabulary, drop_others="limit-vocab" in flags)
    if counts is None or "text" in flags:
        counted = count(spelling.text(flags["text"]), order, vocab=vocabulary)
        counts = counted if counts is None else counted + counts
    return counts
