"""Checking a CTC model's output, and choosing the labels of each frame that are worth trying."""

import math
from collections.abc import Collection, Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from lm.errors import LMError
from lm.runtime.kernels import Float64s, Int32s, kernel

Matrix = NDArray[np.floating[Any]]

PADDING, _UNUSABLE = -1, -2

_NEGLIGIBLE = -28.0  # So far below a frame's best, a label adds nothing to the sum.
_SUM_TOLERANCE = 0.02  # Enough for half precision.
_ROUNDING = 0.01  # How far a probability may lie outside 0 to 1.
_MOST_SUM = 1.5  # Of probabilities that were rounded up.


class Frames(NamedTuple):
    scores: Matrix
    """Logits or log probabilities, with a row for each frame. There may be none."""
    winners: Int32s
    """Each frame's best column, or `PADDING` where all its columns are equal."""

    @property
    def width(self) -> int:
        return int(self.scores.shape[1])


class LabelLimits(NamedTuple):
    floor: float
    """A label with a lower log probability is tried only if it is the best, or is `always`."""
    most: int
    always: int
    """The blank, so that a hypothesis can always go on; or −1."""
    least: float
    """What a lower log probability is raised to."""


class Choices(NamedTuple):
    """Frame `t` tries `labels[starts[t]:starts[t + 1]]`, from the best down. Padding tries none."""

    starts: Int32s
    labels: Int32s
    log_probs: Float64s


def as_array(emissions: Any) -> NDArray[Any]:
    if hasattr(emissions, "detach"):  # A torch tensor, on any device and of any precision.
        tensor = emissions.detach().cpu()
        emissions = (tensor if tensor.element_size() >= 4 else tensor.float()).numpy()
    try:
        array = np.asarray(emissions)
    except (TypeError, ValueError):
        array = np.array(None)
    if array.dtype.kind not in "fiu":
        raise LMError("the emissions must be an array or a tensor of numbers, frames × labels")
    return array


def as_frames(
    emissions: Any, widths: Collection[int], first_frame: int = 0, *, doubts_logits: bool = True
) -> Frames:
    """`widths` are the numbers of columns that the labels allow; the caller refuses any other.

    Without `doubts_logits`, whatever is not probabilities is taken for logits.
    """
    array = as_array(emissions)
    array = array[0] if array.ndim == 3 and len(array) == 1 else array
    if array.ndim != 2:
        hint = "; for a batch, use decode_batch" * (array.ndim == 3)
        raise LMError(f"the emissions must be frames × labels, not of shape {array.shape}{hint}")
    scores = np.require(array, np.float64 if array.itemsize > 4 else np.float32, ["C", "W", "A"])
    rows, columns = scores.shape
    if rows in widths and _is_transposed(scores, columns in widths):
        raise LMError(
            f"the emissions seem to be labels × frames ({rows} × {columns}); transpose them, or "
            "give the labels of the model that made them"
        )
    winners = np.full(rows, PADDING, np.int32)
    if columns not in widths:
        return Frames(scores, winners)
    lowest = _find_winners(scores, winners)
    if len(unusable := np.flatnonzero(winners == _UNUSABLE)):
        problem = "NaN" if np.isnan(scores[unusable[0]]).any() else "no finite best score"
        raise LMError(
            f"frame {first_frame + unusable[0]} of the emissions has {problem}; check the model's "
            "input and its precision"
        )
    if -_ROUNDING <= lowest < math.inf:
        scores = _as_logs(scores, scores[winners != PADDING], doubts_logits)
    return Frames(scores, winners)


def _as_logs(scores: Matrix, speech: Matrix, doubts_logits: bool) -> Matrix:
    """For scores that are not negative. The log softmax makes probabilities sum to 1."""
    is_bounded, sums = speech.max() <= 1 + _ROUNDING, speech.sum(1, dtype=float)
    if is_bounded and sums.max() <= _MOST_SUM and speech.max(1).min() > 0:
        with np.errstate(divide="ignore"):
            return np.log(scores.clip(0))
    if doubts_logits and is_bounded:
        raise LMError(
            f"the emissions lie between 0 and 1, but a frame sums to {sums.max():.3g}, so they are "
            "no probabilities; give the network's logits, or their softmax over the labels"
        )
    if doubts_logits and speech.shape[1] > 2 and _sum_to_one(np.exp(-speech), 1):
        raise LMError("the emissions are negated log probabilities; change their sign")
    return scores


def _is_transposed(scores: Matrix, fits_as_it_is: bool) -> bool:
    """Its rows are no distributions. Where both ways would fit, its columns must be."""
    if not scores.size:
        return False
    with np.errstate(over="ignore", invalid="ignore"):
        probs = scores if scores.min() >= 0 else np.exp(scores)
        return (not fits_as_it_is or _sum_to_one(probs, 0)) and not _sum_to_one(probs, 1)


def _sum_to_one(probs: Matrix, axis: int) -> bool:
    return bool(abs(probs.sum(axis) - 1).max() < _SUM_TOLERANCE)


@kernel
def _find_winners(scores: Matrix, winners: Int32s) -> float:
    """Fill in `winners`, and return the lowest score outside the padding.

    A frame that is all −inf is padding only at the end.
    """
    lowest_of_all, has_speech = np.inf, False
    for t in range(len(scores) - 1, -1, -1):
        frame, has_nan = scores[t], False
        best = lowest = frame[0]
        for value in frame:
            best, lowest, has_nan = max(best, value), min(lowest, value), has_nan | (value != value)
        if has_nan or best == np.inf or (best == -np.inf and has_speech):
            winners[t] = _UNUSABLE
        elif best > lowest:
            winner = 0
            while frame[winner] < best:
                winner += 1
            winners[t], has_speech = winner, True
            lowest_of_all = min(lowest_of_all, np.float64(lowest))
    return lowest_of_all


def utterances_of(batch: Iterable[Any], lengths: Any) -> Iterator[Any]:
    """The emissions of each, from a list or from a padded array."""
    if hasattr(batch, "shape"):
        _check_axes(batch, lengths)
    if lengths is None:
        yield from batch
        return
    utterances, sizes = list(batch), as_array(lengths)
    if sizes.shape != (len(utterances),):
        raise LMError(f"got {sizes.size} length(s) for {len(utterances)} utterance(s)")
    if (sizes.dtype.kind == "f" and sizes.size and sizes.max() <= 1) or (sizes % 1).any():
        raise LMError("the lengths must be numbers of frames, not shares of the longest")
    for i, (frames, size) in enumerate(zip(utterances, sizes.tolist(), strict=True)):
        if not 0 <= size <= len(frames):
            raise LMError(
                f"utterance {i} of the batch has {len(frames)} frames, and its length is {size}; "
                "give the lengths in frames, not in samples"
            )
        yield frames[: int(size)]


def _check_axes(batch: Any, lengths: Any) -> None:
    """torch's CTC loss has the frames first."""
    if len(shape := tuple(batch.shape)) != 3:
        raise LMError(f"a batch must be utterances × frames × labels, not of shape {shape}")
    if lengths is None:
        is_swapped = shape[0] > shape[1] or _is_padded_down(as_array(batch))
    else:
        is_swapped = shape[0] != as_array(lengths).size == shape[1]
    if is_swapped:
        raise LMError(
            f"the batch seems to be frames × utterances × labels {shape}; swap its first two "
            "axes, or if they are right, give a list of the utterances"
        )


def _is_padded_down(batch: NDArray[Any]) -> bool:
    """Whether its padding runs to the end of the first axis, and not of the second."""
    if not batch.size:
        return False
    is_flat = batch.max(2) == batch.min(2)
    down, along = ((np.diff(is_flat.astype(np.int8), axis=axis) >= 0).all() for axis in (0, 1))
    return bool(down and not along and not is_flat[0].any())


def choose_labels(frames: Frames, rows: slice, limits: LabelLimits) -> Choices:
    scores = frames.scores[rows]
    room = len(scores) * (min(limits.most, frames.width) + 1)
    choices = Choices(np.zeros(len(scores) + 1, np.int32), np.empty(room, np.int32), np.empty(room))
    _choose(scores, frames.winners[rows], limits, choices)
    return choices


@kernel
def _choose(scores: Matrix, winners: Int32s, limits: LabelLimits, choices: Choices) -> None:
    """Fill in `choices`, after a log softmax."""
    starts, labels, log_probs = choices
    for t in range(len(scores)):
        if winners[t] == PADDING:
            starts[t + 1] = starts[t]
            continue
        frame, total = scores[t], 0.0
        best = np.float64(frame[winners[t]])
        for value in frame:
            if value - best >= _NEGLIGIBLE:
                total += math.exp(value - best)
        log_total, first, end = best + math.log(total), starts[t], starts[t]
        lowest, has_always = min(best, log_total + limits.floor), limits.always < 0
        for label in range(len(frame)):
            if frame[label] >= lowest and frame[label] > -np.inf:
                log_prob, at = max(frame[label] - log_total, limits.least), end
                while at > first and log_probs[at - 1] < log_prob:
                    labels[at], log_probs[at], at = labels[at - 1], log_probs[at - 1], at - 1
                labels[at], log_probs[at] = label, log_prob
                end += end - first < limits.most
        for at in range(first, end):
            has_always |= labels[at] == limits.always
        if not has_always:
            labels[end] = limits.always
            log_probs[end] = max(frame[limits.always] - log_total, limits.least)
        starts[t + 1] = end + (not has_always)
