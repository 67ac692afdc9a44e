"""Cutting a recording at its pauses, into segments that a recogniser can take."""

import warnings
from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np
import torch

from lm.asr.audio.sound import RATE
from lm.runtime.kernels import Float32s, Float64s

FRAME = 512
"""Samples for each answer of the detector."""

_FRAMES_A_SECOND = RATE / FRAME
_SPEECH = 0.3  # A segment needs one frame that is so probably speech.
_PAUSE = 0.2  # A frame below this belongs to a pause.
_MARGIN = round(0.4 * _FRAMES_A_SECOND)  # The silence that is kept on each side of speech.
_LONG_PAUSE = round(0.5 * _FRAMES_A_SECOND)  # It always ends a segment.
_SHORTEST = round(2 * _FRAMES_A_SECOND)
_SMOOTHING = 7
_PEAK, _MOST_GAIN = 0.5, 100.0


class Stretch(NamedTuple):
    start: int
    """Its first sample in the recording."""
    samples: Float32s


class SpeechDetector:
    """Silero's. It always runs on the CPU."""

    def __init__(self) -> None:
        threads = torch.get_num_threads()
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # It is stored as TorchScript, which is deprecated.
            import silero_vad

            torch.set_num_threads(threads)  # That import has set it to 1.
            self._network: Any = silero_vad.load_silero_vad()

    def reset(self) -> None:
        self._network.reset_states()

    def probabilities(self, samples: Float32s) -> Iterator[float]:
        """Of speech, in each frame. It would miss quiet speech, so that is made louder."""
        peak = float(np.abs(samples).max(initial=0))
        louder = samples * np.float32(np.clip(_PEAK / max(peak, 1e-9), 1, _MOST_GAIN))
        for frame in torch.from_numpy(np.pad(louder, (0, -len(louder) % FRAME))).view(-1, FRAME):
            with torch.inference_mode():
                probability = self._network(frame, RATE).item()
            yield probability


def segments_of(
    blocks: Iterable[Float32s], detector: SpeechDetector, longest: int
) -> Iterator[Stretch]:
    """Those that have speech, of up to `longest` samples. A recording that fits stays whole."""
    detector.reset()
    blocks, window = iter(blocks), longest // FRAME
    samples, has_more = _filled(np.empty(0, np.float32), blocks, longest)
    if not has_more:
        if any(probability >= _SPEECH for probability in detector.probabilities(samples)):
            yield Stretch(0, samples)
        return
    start, speech = 0, np.empty(0)
    while len(samples):
        heard = samples[len(speech) * FRAME : window * FRAME]
        speech = np.append(speech, list(detector.probabilities(heard)))
        end, following = _first_segment(speech, is_all=len(samples) <= window * FRAME)
        if speech[:end].max(initial=0) >= _SPEECH:
            yield Stretch(start, samples[: end * FRAME].copy())
        start, speech = start + following * FRAME, speech[following:]
        samples, _ = _filled(samples[following * FRAME :], blocks, longest)


def _filled(samples: Float32s, blocks: Iterator[Float32s], size: int) -> tuple[Float32s, bool]:
    """With blocks added until there are more than `size` samples, and whether there are."""
    parts, count = [samples], len(samples)
    while count <= size and (block := next(blocks, None)) is not None:
        parts.append(block)
        count += len(block)
    return np.concatenate(parts), count > size


def _first_segment(speech: Float64s, is_all: bool) -> tuple[int, int]:
    """Where the first segment of these frames ends, and where the next may start.

    It ends in its first long pause, or else where speech is least likely in its second half.
    """
    voiced = np.flatnonzero(speech >= _PAUSE)
    if not len(voiced):
        return 0, len(speech) if is_all else len(speech) - _MARGIN
    if voiced[0] > _MARGIN:
        return 0, int(voiced[0]) - _MARGIN
    following = np.append(voiced[1:], len(speech))
    pauses = following - voiced - 1
    ends = (pauses > 2 * _MARGIN) | ((pauses >= _LONG_PAUSE) & (voiced >= _SHORTEST))
    if ends.any():
        first = ends.argmax()
        end = int(voiced[first] + 1 + min(_MARGIN, pauses[first] // 2))
        return end, end
    if is_all:
        return len(speech), len(speech)
    smoothed, half = np.convolve(speech, np.ones(_SMOOTHING), "valid"), len(speech) // 2
    end = half + int(smoothed[half:].argmin()) + _SMOOTHING // 2
    return end, end
