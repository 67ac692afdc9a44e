"""The labels that hypotheses have emitted, as a tree in which each points to the one before."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from lm.decoding.hypothesis import EMITTED, NONE, SAME_WORD, SPACE, Hypotheses
from lm.decoding.labels import Spelling
from lm.runtime.kernels import Bytes, inlined, kernel

TRAIL = np.dtype(EMITTED, align=True)
WORD = np.dtype(
    [("first", "i4"), ("last", "i4"), ("start", "i4"), ("end", "i4"), ("log_prob", "f8")]
)
"""Its bytes, counted back from the text's end; its frames; and the sum of its labels' peaks."""

_SPACE = ord(" ")


@kernel
def compact(trail: Hypotheses, used: int, hypotheses: Hypotheses) -> int:
    """Drop what none of the hypotheses leads back to. Returns how much is `used` then."""
    places = np.full(used + 1, NONE, np.int32)  # The last stands for `NONE`.
    for i in range(len(hypotheses)):
        at = hypotheses[i]["previous"]
        while at != NONE and places[at] == NONE:
            places[at], at = 0, trail[at]["previous"]
    kept = 0
    for at in range(used):
        if places[at] != NONE:
            places[at], trail[kept] = kept, trail[at]
            trail[kept]["previous"] = places[trail[kept]["previous"]]
            kept += 1
    for i in range(len(hypotheses)):
        hypotheses[i]["previous"] = places[hypotheses[i]["previous"]]
    return kept


@kernel
def spell(
    labels: Spelling,
    trail: Hypotheses,
    hypotheses: Hypotheses,
    row: int,
    text: Bytes,
    words: NDArray[Any],
) -> tuple[int, int]:
    """Fill `text` and `words` with those of one hypothesis, backwards. Returns their lengths."""
    if hypotheses[row]["label"] == NONE:
        return 0, 0
    size, count, is_open = _prepend(labels, hypotheses[row], text, 0, words, 0, False)
    at = hypotheses[row]["previous"]
    while at != NONE:
        size, count, is_open = _prepend(labels, trail[at], text, size, words, count, is_open)
        at = trail[at]["previous"]
    return size - 1, count  # Without the space before the first word.


@inlined
def _prepend(
    labels: Spelling,
    emitted: Any,
    text: Bytes,
    size: int,
    words: NDArray[Any],
    count: int,
    is_open: bool,
) -> tuple[int, int, bool]:
    """Put one label before the text. `is_open` says that word `count` has its later labels."""
    word, label = words[count], emitted["label"]
    if not is_open:
        word["last"], word["end"], word["log_prob"] = size, emitted["end"], 0
    for at in range(labels.starts[label + 1] - 1, labels.starts[label] - 1, -1):
        text[size], size = labels.data[at], size + 1
    word["first"], word["start"] = size, emitted["start"]
    word["log_prob"] += emitted["peak"]
    text[size], gap = _SPACE, emitted["gap"]
    return size + (gap == SPACE), count + (gap != SAME_WORD), gap == SAME_WORD
