"""Checking a CTC model's output, and choosing the labels of each frame that are worth trying."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from lm.errors import LMError, warn
from lm.runtime.kernels import Float64s, Int32s, kernel

Frames = NDArray[np.floating[Any]]

_NEGLIGIBLE = -28.0  # So far below a frame's best, a label adds nothing to the sum.
_SUM_TOLERANCE = 0.02  # Enough for half precision.


class LabelLimits(NamedTuple):
    floor: float
    """A label with a lower log probability is tried only if it is the best, or is `always`."""
    most: int
    always: int
    """The blank, so that a hypothesis can always go on; or −1."""
    least: float
    """What a lower log probability is raised to."""


class Choices(NamedTuple):
    """Frame `t` tries `labels[starts[t]:starts[t + 1]]`, from the best down."""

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


def as_frames(emissions: Any, label_count: int) -> Frames:
    """Logits or log probabilities, with a row for each frame. There may be none."""
    array = as_array(emissions)
    array = array[0] if array.ndim == 3 and len(array) == 1 else array
    if array.ndim != 2:
        hint = "; for a batch, use decode_batch" * (array.ndim == 3)
        raise LMError(f"the emissions must be frames × labels, not of shape {array.shape}{hint}")
    frames = np.require(array, np.float64 if array.itemsize > 4 else np.float32, ["C", "W", "A"])
    _check_width(frames, label_count)
    if not len(frames) or not frames[0].min() >= 0 or not frames.min() >= 0:
        return frames
    if _sum_to_one(frames, 1):
        with np.errstate(divide="ignore"):
            return np.log(frames)
    if 0 < frames.max() <= 1:
        warn(
            "the emissions lie between 0 and 1, but some frames do not sum to 1, so they are read "
            "as logits; if they are padded probabilities, give their lengths"
        )
    return frames


def _check_width(frames: Frames, label_count: int) -> None:
    rows, columns = frames.shape
    if rows == label_count and (columns != label_count or _is_transposed(frames)):
        raise LMError(
            f"the emissions seem to be labels × frames ({rows} × {columns}); transpose them"
        )
    if columns == label_count + 1:
        raise LMError(
            f"the emissions have {columns} columns, and there are {label_count} labels; if the "
            f"last column is the blank, set blank to {label_count}"
        )
    if columns != label_count:
        raise LMError(
            f"the emissions have {columns} columns, and there are {label_count} labels, counting "
            "the blank; give the labels of the model that made them"
        )


def _is_transposed(frames: Frames) -> bool:
    """For a square array: whether its columns are distributions, and its rows are not."""
    with np.errstate(over="ignore", invalid="ignore"):
        probs = frames if frames.min() >= 0 else np.exp(frames)
        return _sum_to_one(probs, 0) and not _sum_to_one(probs, 1)


def _sum_to_one(probs: Frames, axis: int) -> bool:
    return bool(abs(probs.sum(axis) - 1).max() < _SUM_TOLERANCE)


def choose_labels(frames: Frames, limits: LabelLimits, first_frame: int) -> Choices:
    room = len(frames) * (min(limits.most, frames.shape[1]) + 1)
    choices = Choices(np.zeros(len(frames) + 1, np.int32), np.empty(room, np.int32), np.empty(room))
    if (good := _choose(frames, limits, choices)) < len(frames):
        problem = "NaN" if np.isnan(frames[good]).any() else "no finite best score"
        raise LMError(
            f"frame {first_frame + good} of the emissions has {problem}; check the model's input "
            "and its precision"
        )
    return choices


@kernel
def _choose(frames: Frames, limits: LabelLimits, choices: Choices) -> int:
    """Fill in `choices`, after a log softmax. Returns how many frames precede an unusable one."""
    starts, labels, log_probs = choices
    for t in range(len(frames)):
        frame, best, total = frames[t], -np.inf, 0.0
        for value in frame:
            best = max(best, np.float64(value))
        for value in frame:
            if not value - best < _NEGLIGIBLE:
                total += math.exp(value - best)
        if not np.isfinite(total):
            return t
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
    return len(frames)
