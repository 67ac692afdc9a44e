"""Reading a sound file as one channel of samples, a block at a time."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

from lm.errors import LMError
from lm.io.paths import check_file, is_file
from lm.runtime.kernels import Float32s

RATE = 16_000
"""Samples a second."""

# A playlist could name any other file or address, so only these formats are opened.
_FORMATS = "wav,w64,flac,mp3,mov,ogg,matroska,aac,aiff,caf,au,nistsphere,amr,asf"
_LEAST_SHARE = 0.9  # Of the length in its header. With less, a file is cut short.
_EXACT_HEADERS = "flac", "mov", "aiff"


@dataclass(frozen=True)
class Recording:
    """A file, or a stretch of one. The times are in seconds."""

    path: str
    start: float = 0.0
    duration: float | None = None
    problem: str = ""
    """Why it cannot be read, if its list already shows that."""


class UnreadableSound(LMError):
    """One recording cannot be read. The others still can."""


def require_audio_packages() -> None:
    if not all(map(find_spec, ("av", "silero_vad", "transformers"))):
        raise LMError("transcribing needs more packages; run `pip install 'wordodds[audio]'`")


def read_sound(recording: Recording) -> Iterator[Float32s]:
    """At `RATE`, with the channels averaged."""
    import av

    if recording.problem:
        raise UnreadableSound(recording.problem)
    try:
        check_file(recording.path)
        if not is_file(recording.path):
            raise LMError(f"{recording.path}: this is no regular file; save the sound to one")
        with _opened(recording.path) as container:
            yield from _stretch(container, recording)
    except LMError as error:
        raise UnreadableSound(str(error)) from None
    except (av.FFmpegError, OSError, ValueError) as error:
        cause = getattr(error, "strerror", None) or error
        raise UnreadableSound(f"{recording.path}: cannot be read as sound ({cause})") from None


def seconds_in(recording: Recording) -> float | None:
    """As its header says, if it does."""
    import av

    with suppress(av.FFmpegError, OSError), _opened(recording.path) as container:
        return recording.duration or (container.duration and container.duration / av.time_base)
    return None


@contextmanager
def _opened(path: str) -> Iterator[Any]:
    import av

    options = {"format_whitelist": _FORMATS}
    with (
        Path(path).open("rb") as file,
        av.open(file, "r", options=options, metadata_errors="ignore") as container,
    ):
        yield container


def _stretch(container: Any, recording: Recording) -> Iterator[Float32s]:
    if not container.streams.audio:
        raise LMError(f"{recording.path}: this file has no sound")
    stream, first = container.streams.audio[0], round(recording.start * RATE)
    end = np.inf if recording.duration is None else first + round(recording.duration * RATE)
    done = 0
    for block in _resampled(container.decode(stream)):
        if not np.isfinite(block).all():
            raise LMError(f"{recording.path}: some of its samples are no numbers")
        yield block[max(first - done, 0) : int(min(len(block), end - done))]
        if (done := done + len(block)) >= end:
            return
    promised = float((stream.duration or 0) * stream.time_base)
    if (
        container.format.name.startswith(_EXACT_HEADERS)
        and done / RATE + 1 < _LEAST_SHARE * promised
    ):
        raise LMError(
            f"{recording.path}: it ends after {done / RATE:.0f} of {promised:.0f} seconds"
        )
    if first >= done > 0:
        raise LMError(f"{recording.path}: it ends before {recording.start:g} seconds")


def _resampled(frames: Iterator[Any]) -> Iterator[Float32s]:
    """The rate and the channels may change within a file, as in joined MP3 files."""
    import av

    resampler, form = None, None
    for frame in frames:
        if (new := (frame.format.name, frame.layout.name, frame.sample_rate)) != form:
            yield from _averaged(resampler.resample(None)) if resampler else ()
            resampler, form = av.AudioResampler("fltp", rate=RATE, frame_size=RATE), new
        assert resampler
        frame.pts = None
        yield from _averaged(resampler.resample(frame))
    yield from _averaged(resampler.resample(None)) if resampler else ()


def _averaged(frames: list[Any]) -> Iterator[Float32s]:
    return (frame.to_ndarray().mean(axis=0) for frame in frames)
