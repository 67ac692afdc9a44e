"""Asking a teacher what may follow each history, in a real text and then in one that it writes.

Many words are drawn after each history, so one step of the teacher is worth many of sampled text.
"""

import logging
import time
from typing import NamedTuple

import numpy as np

from lm.core.model import LanguageModel
from lm.ngram.distilling.teachers import teacher_of
from lm.runtime.kernels import Float32s, Float64s, Int32s, kernel
from lm.text.vocabulary import BOS, EOS, Tokens

DRAWS = 32

_MOST_LANES, _LEAST_STEPS = 128, 100
_NOT_GIVEN = -1
_REPORT_SECONDS = 20

log = logging.getLogger(__name__)


class Draws(NamedTuple):
    ids: Int32s
    """The text that the teacher read. Each sentence has its `<s>`, but no `</s>`."""
    following: Int32s
    """After each of those, `DRAWS` words in rising order."""


def draw(model: LanguageModel, text: Tokens, words: int, random: np.random.Generator) -> Draws:
    """At most half of the `words` histories are from the text."""
    lanes = max(1, min(_MOST_LANES, words // _LEAST_STEPS))
    steps, teacher = -(-words // lanes), teacher_of(model, lanes)
    ids = np.full((lanes, steps + 1), _NOT_GIVEN, np.int32)
    ids[:, 0] = BOS
    for lane, sentences in zip(ids, np.array_split(np.arange(len(text)), lanes), strict=True):
        if len(sentences):
            share = text.ids[text.offsets[sentences[0]] : text.offsets[sentences[-1] + 1]]
            share = np.append(share[share != EOS], BOS)[: steps // 2]
            lane[: len(share)] = share
    following, drawn = np.empty((lanes, steps, DRAWS), np.int32), np.empty((lanes, DRAWS), np.int32)
    began = reported = time.monotonic()
    for step in range(steps):
        probs = np.ascontiguousarray(teacher(ids[:, step]))
        probs[:, BOS] = 0
        _draw_evenly(probs, probs.sum(axis=1), random.random(lanes), drawn)
        following[:, step], chosen = (
            drawn,
            drawn[np.arange(lanes), random.integers(DRAWS, size=lanes)],
        )
        is_open = ids[:, step + 1] == _NOT_GIVEN
        ids[is_open, step + 1] = np.where(chosen == EOS, BOS, chosen)[is_open]
        if (now := time.monotonic()) - reported > _REPORT_SECONDS:
            reported, left = now, (now - began) * (steps / (step + 1) - 1)
            log.info(f"lm: {step / steps:.0%} of {words:,} words, about {left / 60:.0f} min to go")
    return Draws(ids[:, :-1].ravel(), following.reshape(-1, DRAWS))


@kernel
def _draw_evenly(probs: Float32s, totals: Float32s, offsets: Float64s, drawn: Int32s) -> None:
    """Systematic sampling: lay a row's probabilities end to end, and take evenly spaced points."""
    count = drawn.shape[1]
    for row in range(len(probs)):
        gap, done, reached, last = totals[row] / count, 0, 0.0, EOS
        point = offsets[row] * gap
        for word in range(probs.shape[1]):
            reached += probs[row, word]
            while point < reached and done < count:
                drawn[row, done], done, point, last = word, done + 1, point + gap, word
        for rest in range(done, count):  # Rounding may leave a point over.
            drawn[row, rest] = last
