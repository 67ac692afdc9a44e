"""When Whisper's words were said, from the frames that its decoder attended to.

As in Radford et al. (2022), the attention of a few heads is aligned by dynamic time warping.
"""

import math
import re
from bisect import bisect_right
from collections.abc import Sequence
from itertools import accumulate

import numpy as np

from lm.asr.lists import Word
from lm.runtime.kernels import Float32s, Int64s, kernel
from lm.text.chinese import HAN

_CHARACTER = f"[{HAN}\u3041-\u30ff]"
_WORD = re.compile(rf"[^\w\s]*{_CHARACTER}[^\w\s]*|(?:(?!{_CHARACTER})\S)+")
_LONGEST_TOKEN = 50  # In frames. A longer one has the pause before it in it.


def timed_words(
    tokens: Sequence[bytes], log_probs: Sequence[float], attention: Float32s
) -> list[Word]:
    """`attention` is tokens × heads × frames, with a last row for the end of the text."""
    standard = (attention - attention.mean(axis=0)) / (attention.std(axis=0) + 1e-9)
    starts = _first_frames(standard.mean(axis=1)).tolist()
    ends = list(accumulate(map(len, tokens)))
    text, done, offset = b"".join(tokens).decode(errors="surrogateescape"), 0, 0
    words: list[Word] = []
    for match in _WORD.finditer(text):
        offset += _size(text[done : match.start()])
        first, last = bisect_right(ends, offset), bisect_right(ends, offset + _size(match[0]) - 1)
        offset, done = offset + _size(match[0]), match.end()
        start = max(starts[first], starts[first + 1] - _LONGEST_TOKEN)
        end = max(start, min(starts[last + 1], max(starts[last], start) + _LONGEST_TOKEN))
        if words and words[-1].end > start:  # Two characters share a token.
            start = max(words[-1].start, (start + words[-1].end) // 2)
            words[-1] = words[-1]._replace(end=start)
        if written := match[0].encode(errors="ignore").decode():  # Without any broken character.
            words.append(Word(written, start, end, math.exp(sum(log_probs[first : last + 1]))))
    return words


def _size(text: str) -> int:
    return len(text.encode(errors="surrogateescape"))


@kernel
def _first_frames(scores: Float32s) -> Int64s:
    """Each row's first column on the monotone path whose scores have the highest sum."""
    rows, columns = scores.shape
    sums = np.full((rows + 1, columns + 1), -np.inf)
    sums[0, 0] = 0
    for i in range(rows):
        for j in range(columns):
            sums[i + 1, j + 1] = scores[i, j] + max(sums[i, j], sums[i, j + 1], sums[i + 1, j])
    firsts, i, j = np.zeros(rows, np.int64), rows, columns
    while i and j:
        firsts[i - 1] = j - 1
        both, up, left = sums[i - 1, j - 1], sums[i - 1, j], sums[i, j - 1]
        i, j = i - (max(both, up) >= left), j - (max(both, left) >= up)
    return firsts
