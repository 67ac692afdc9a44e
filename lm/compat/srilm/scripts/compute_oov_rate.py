"""compute-oov-rate: the share of unigram counts that a vocabulary lacks.

  VOCAB [COUNTS...]      (standard input if no counts are named)

Example: lm srilm compute-oov-rate top10k.vocab test.counts
"""

from collections.abc import Sequence

from lm.compat.srilm.flags import check_files, parse
from lm.compat.srilm.vocabulary_flags import PAUSE
from lm.errors import LMError
from lm.ngram.counting.counts import Counts
from lm.text.word_lists import read_words


def run(arguments: Sequence[str]) -> None:
    _, files = parse("compute-oov-rate", arguments, {})
    if not files:
        raise LMError("compute-oov-rate: name a vocabulary, and then count files")
    check_files(files := files if files[1:] else [*files, "-"])
    known, counts = set(read_words(files[0], lexicon=True)), Counts.read(*files[1:])
    tokens = {
        word: n for word, n in counts.unigrams().items() if n and word not in ("<s>", "</s>", PAUSE)
    }
    for label, amounts in ("tokens", tokens), ("types", dict.fromkeys(tokens, 1)):
        whole = {w: n for w, n in amounts.items() if not w.startswith("-") and not w.endswith("-")}
        print(f"OOV {label}: {_rate(amounts, known)} excluding fragments: {_rate(whole, known)}")


def _rate(amounts: dict[str, int], known: set[str]) -> str:
    unknown = sum(n for word, n in amounts.items() if word not in known)
    total = sum(amounts.values())
    return f"{unknown} / {total} ({100 * unknown / max(total, 1):.2f}%)"
