"""Prefix beam search (Graves and Jaitly, 2014; Hannun et al., 2014), a frame at a time.

Each hypothesis of the beam takes each of the frame's labels. Candidates with the same text and last
label are summed, and the best of them are the next beam.
"""

import math
from typing import NamedTuple

import numpy as np

from lm.asr.ctc.emissions import Choices
from lm.asr.ctc.hypothesis import (
    NONE,
    SPACE,
    Hypotheses,
    Scoring,
    emit,
    end_word,
    future_of,
    match_hotwords,
    may_join,
    mixed,
    read,
    score_of,
)
from lm.runtime.kernels import Float64s, Int32s, UInt32s, UInt64s, inlined, int64, kernel

_MARGIN = 5.0  # A candidate so far below the threshold is not even added to its equals.


class Pruning(NamedTuple):
    beam: int
    threshold: float
    """A hypothesis that is further below the best is dropped."""
    varied: int
    """After so many, one is dropped if a better one will score every future alike."""


class BeamRows(NamedTuple):
    hypotheses: Hypotheses
    states: UInt32s
    """The models' states, a row for each."""


class Scratch(NamedTuple):
    """The candidates of one frame. `table` has four slots for each."""

    candidates: BeamRows
    keys: UInt64s
    scores: Float64s
    order: Int32s
    marks: Int32s
    table: Int32s
    state: UInt32s


@kernel
def search(
    scoring: Scoring,
    pruning: Pruning,
    choices: Choices,
    time: int,
    beam: BeamRows,
    size: int,
    trail: Hypotheses,
    used: int,
    scratch: Scratch,
) -> tuple[int, int, int]:
    """Take the frames, of which the first has that `time`, for as long as there is room.

    Returns how many it took, the beam's new `size`, and how much of the `trail` is now `used`.
    """
    return _search(scoring, pruning, choices, time, beam, size, trail, used, scratch)


@inlined
def _search(
    scoring: Scoring,
    pruning: Pruning,
    choices: Choices,
    time: int,
    beam: BeamRows,
    size: int,
    trail: Hypotheses,
    used: int,
    scratch: Scratch,
) -> tuple[int, int, int]:
    """As a helper, it counts no references to the many arrays."""
    was_silent = False
    for t in range(len(choices.starts) - 1):
        first, end = choices.starts[t], choices.starts[t + 1]
        if first == end:  # Padding.
            continue
        is_silent = end - first == 1 and choices.labels[first] == scoring.labels.blank
        if is_silent and was_silent:  # Nothing can merge, and no rank changes.
            for i in range(size):
                beam.hypotheses[i]["acoustic"] += choices.log_probs[first]
            continue
        most = size * (end - first) * (1 + scoring.words.joins_unspaced)
        if most > len(scratch.keys) or used + size > len(trail):
            return t, size, used
        labels, log_probs = choices.labels[first:end], choices.log_probs[first:end]
        reach, mask = pruning.threshold + _MARGIN, _cleared(scratch.table, most)
        count = _extend(scoring, reach, labels, log_probs, time + t, beam, size, scratch, mask)
        _prune(pruning, scratch, count)
        size, used = _move_on(beam, size, trail, used, scratch, count)
        was_silent = is_silent
    return len(choices.starts) - 1, size, used


@inlined
def _extend(
    scoring: Scoring,
    reach: float,
    labels: Int32s,
    log_probs: Float64s,
    time: int,
    beam: BeamRows,
    size: int,
    scratch: Scratch,
    mask: int,
) -> int:
    """Make the candidates that are within `reach` of the best so far. Returns how many."""
    spelling, count, best = scoring.labels, 0, -np.inf
    for k in range(len(labels)):
        label, log_prob = int64(labels[k]), log_probs[k]
        spells = spelling.starts[label] < spelling.starts[label + 1]
        for i in range(size):
            for joins in range(1 + may_join(scoring, beam.hypotheses[i], label)):
                _copy(beam, i, scratch.candidates, count)
                candidate, state = (
                    scratch.candidates.hypotheses[count],
                    scratch.candidates.states[count],
                )
                candidate["likeliest"] = candidate["acoustic"] = candidate["acoustic"] + log_prob
                candidate["source"] = NONE
                if label != candidate["last"] and label != spelling.blank:
                    emit(scoring, candidate, state, scratch.state, label, joins == 1)
                    if spells:
                        candidate["source"], candidate["start"], candidate["peak"] = (
                            i,
                            time,
                            log_prob,
                        )
                if spells:
                    candidate["end"], candidate["peak"] = time + 1, max(candidate["peak"], log_prob)
                candidate["last"], score = label, score_of(candidate)
                if score > -np.inf and score + candidate["partial_bonus"] >= best - reach:
                    best = max(best, score)
                    count += _is_new(scratch, count, mask, mixed(candidate["text"], label))
    return count


@inlined
def _copy(source: BeamRows, i: int, target: BeamRows, j: int) -> None:
    """Copy row `i` to row `j`."""
    target.hypotheses[j] = source.hypotheses[i]
    for column in range(source.states.shape[1]):
        target.states[np.uint32(j), column] = source.states[np.uint32(i), column]


@inlined
def _cleared(table: Int32s, most: int) -> int:
    """Empty enough slots for so many keys, and return the mask of their indices."""
    slots = 2
    while slots < 2 * most:
        slots *= 2
    for slot in range(slots):
        table[slot] = NONE
    return slots - 1


@inlined
def _first_with(scratch: Scratch, i: int, mask: int, key: np.uint64) -> int:
    """The first candidate that came with this key, which may be `i` itself."""
    slot = int64(key & np.uint64(mask))
    while scratch.table[slot] != NONE and scratch.keys[scratch.table[slot]] != key:
        slot = slot + 1 & mask
    if scratch.table[slot] == NONE:
        scratch.table[slot], scratch.keys[i] = i, key
    return int64(scratch.table[slot])


@inlined
def _is_new(scratch: Scratch, i: int, mask: int, key: np.uint64) -> bool:
    """If not, it is added to the earlier one, which takes the times of the likelier."""
    candidates, earlier = scratch.candidates.hypotheses, _first_with(scratch, i, mask, key)
    if earlier != i:
        a, b = candidates[earlier]["acoustic"], candidates[i]["acoustic"]
        if b > candidates[earlier]["likeliest"]:
            candidates[earlier] = candidates[i]
        candidates[earlier]["acoustic"] = max(a, b) + math.log1p(math.exp(-abs(a - b)))
    return earlier == i


@inlined
def _prune(pruning: Pruning, scratch: Scratch, count: int) -> None:
    """Set the `marks` of the candidates that stay. They are ranked without the bonus of partial
    hotword matches, and then again with it, so that the bonus never pushes out the plain reading.
    """
    candidates, has_partial = scratch.candidates.hypotheses, False
    for i in range(count):
        scratch.marks[i], scratch.scores[i] = 0, score_of(candidates[i])
        has_partial |= candidates[i]["partial_bonus"] > 0
    for _ in range(1 + has_partial):
        best, near = -np.inf, 0
        for i in range(count):
            best = max(best, scratch.scores[i])
        for i in range(count):
            scratch.order[near] = i
            near += scratch.scores[i] >= best - pruning.threshold
        _mark_best(pruning, scratch, scratch.order[:near])
        for i in range(count if has_partial else 0):
            scratch.scores[i] += candidates[i]["partial_bonus"]


@inlined
def _mark_best(pruning: Pruning, scratch: Scratch, order: Int32s) -> None:
    """Mark up to a beam of these candidates."""
    if len(order) <= max(pruning.varied, 1):
        for i in order:
            scratch.marks[i] = 1
        return
    _sort(order, scratch.scores)
    kept, mask = 0, _cleared(scratch.table, len(order))
    for i in order:
        future = future_of(scratch.candidates.hypotheses[i], scratch.candidates.states[i])
        if _first_with(scratch, int64(i), mask, future) == i or kept < pruning.varied:
            scratch.marks[i], kept = 1, kept + 1
            if kept == pruning.beam:
                return


@inlined
def _sort(order: Int32s, scores: Float64s) -> None:
    """By falling score. Shell's method needs no memory, and suits a list that is nearly sorted."""
    step = 1
    while 3 * step + 1 < len(order):
        step = 3 * step + 1
    while step:
        for i in range(step, len(order)):
            moved, at = order[i], i
            while at >= step and scores[np.uint32(order[np.uint32(at - step)])] < scores[moved]:
                order[np.uint32(at)], at = order[np.uint32(at - step)], at - step
            order[np.uint32(at)] = moved
        step //= 3


@inlined
def _move_on(
    beam: BeamRows, size: int, trail: Hypotheses, used: int, scratch: Scratch, count: int
) -> tuple[int, int]:
    """The marked candidates become the beam. Where one has a new label, the label before that goes
    into the trail, once for all that share it. Returns the new `size` and `used`.
    """
    places, candidates = scratch.order, scratch.candidates.hypotheses
    for i in range(size):
        places[i] = NONE
    for i in range(count):
        source = candidates[i]["source"]
        if scratch.marks[i] and source != NONE:
            old = beam.hypotheses[source]
            if old["label"] != NONE and places[source] == NONE:
                new, places[source], used = trail[used], used, used + 1
                new["previous"], new["label"], new["gap"] = (
                    old["previous"],
                    old["label"],
                    old["gap"],
                )
                new["start"], new["end"], new["peak"] = old["start"], old["end"], old["peak"]
                new["past"] = NONE
            candidates[i]["previous"] = places[source]
    size = 0
    for i in range(count):
        if scratch.marks[i]:
            _copy(scratch.candidates, i, beam, size)
            size += 1
    return size, used


@kernel
def finish(scoring: Scoring, beam: BeamRows, size: int, scratch: Scratch, drops_word: bool) -> int:
    """End each hypothesis as a candidate, summing those with the same words. Returns how many.

    Their states stay as they were before `</s>`. With `drops_word`, an unfinished word is left
    unscored.
    """
    count, mask, models = 0, _cleared(scratch.table, size), scoring.models
    before = np.empty(beam.states.shape[1], np.uint32)
    for i in range(size):
        _copy(beam, i, scratch.candidates, count)
        candidate, state = scratch.candidates.hypotheses[count], scratch.candidates.states[count]
        candidate["likeliest"], candidate["ahead"] = candidate["acoustic"], 0
        if not drops_word:
            end_word(scoring, candidate, state, scratch.state, True)
            match_hotwords(scoring, candidate, len(scoring.labels.flags) - 1)
        for column in range(len(state)):
            before[column] = state[column]
        for is_end in range(
            0 if candidate["unread"] == SPACE and scoring.reading.ends_with_gap else 1, 2
        ):
            row = models.constants.shape[1] - 1 if is_end else scoring.reading.gap
            read(models, row, candidate, before, scratch.state)
        if score_of(candidate) > -np.inf:
            count += _is_new(scratch, count, mask, candidate["text"])
    return count


@kernel
def futures(beam: BeamRows, size: int) -> UInt64s:
    """Each hypothesis's `future_of`."""
    found = np.empty(size, np.uint64)
    for i in range(size):
        found[i] = future_of(beam.hypotheses[i], beam.states[i])
    return found
