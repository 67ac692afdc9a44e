"""ngram-class: learn word classes, with the exchange algorithm.

  -text FILE  -counts BIGRAMS  -vocab FILE  -noclass-vocab FILE  -tolower
  -numclasses N  -classes FILE  -class-counts COUNTS
  Without effect: -full  -incremental  -debug N

Example: lm srilm ngram-class -text train.txt -numclasses 100 -classes train.classes
"""

from collections.abc import Sequence

import numpy as np

from lm.compat.srilm.flags import check_files, given_files, parse_only_flags, whole
from lm.compat.srilm.vocabulary_flags import SpellingFlags
from lm.core.word_classes.classes import Classes
from lm.core.word_classes.clustering import cluster_bigrams
from lm.errors import LMError, warn
from lm.ngram.counting.counts import Counts, count_text
from lm.runtime.workspace import Workspace
from lm.text.vocabulary import Vocabulary

_INPUTS, _OUTPUTS = ("text", "counts", "vocab", "noclass-vocab"), ("classes", "class-counts")
_FLAGS = {
    **dict.fromkeys(_INPUTS + _OUTPUTS, str),
    **dict.fromkeys(["tolower", "full", "incremental"]),
    **dict.fromkeys(["numclasses", "debug"], whole),
}


def run(arguments: Sequence[str]) -> None:
    flags = parse_only_flags("ngram-class", arguments, _FLAGS)
    if not flags.keys() & {"text", "counts"} or not flags.keys() & _OUTPUTS:
        raise LMError("ngram-class: give -text or -counts, and -classes or -class-counts")
    check_files(given_files(flags, _INPUTS), given_files(flags, _OUTPUTS))

    spelling, parts = SpellingFlags.from_flags(flags), []
    if "text" in flags:
        parts.append(
            count_text(spelling.text(flags["text"]), 2, None, Workspace.within(None), warn)
        )
    if "counts" in flags:
        parts.append(Counts.read(flags["counts"]).with_order(2).respelt(spelling.word))
    counts = sum(parts[1:], parts[0])
    if "vocab" in flags:
        counts = counts.limited_to(Vocabulary(spelling.vocabulary(flags["vocab"])))
    apart = set(spelling.vocabulary(flags["noclass-vocab"]) if "noclass-vocab" in flags else [])
    others = Vocabulary(word for word in counts.vocabulary if word not in apart)
    classes = _cluster(counts.limited_to(others) if apart else counts, flags.get("numclasses", 1))
    if "classes" in flags:
        classes.save(flags["classes"])
    if "class-counts" in flags:
        names = {member.words[0]: member.name for member in classes.members}
        counts.respelt(lambda word: names.get(word, word)).save(flags["class-counts"])


def _cluster(counts: Counts, size: int) -> Classes:
    bigrams = counts.orders[1]
    left, right = bigrams.level.contexts(), bigrams.level.words
    totals = np.bincount(right, bigrams.counts, counts.vocabulary.id_count).astype(np.int64)
    totals = np.maximum(totals, counts.orders[0].counts)
    classes = cluster_bigrams(counts.vocabulary, totals, left, right, bigrams.counts, size)
    numbers = {name: number for number, name in enumerate(classes.names, 1)}
    return Classes(tuple(m._replace(name=f"CLASS-{numbers[m.name]:05}") for m in classes.members))
