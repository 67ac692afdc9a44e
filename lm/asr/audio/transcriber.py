"""One pass over recordings: reading them, cutting them, and running the recogniser in batches."""

import io
import json
import logging
import time
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from lm.asr.audio.pauses import SpeechDetector, segments_of
from lm.asr.audio.recogniser import Heard, Listener, Recogniser, SearchTurn
from lm.asr.audio.sound import RATE, Recording, UnreadableSound, read_sound, seconds_in
from lm.asr.audio.work_file import WorkFile
from lm.asr.first_pass import Progress
from lm.asr.lists import Word
from lm.asr.pool import Subscores, Terms
from lm.io.paths import is_file
from lm.runtime.kernels import Float32s

_LOGGED_EVERY = 60  # Seconds.

log = logging.getLogger(__name__)


class HeardSegment(NamedTuple):
    start: int
    end: int
    """Milliseconds from the start of the file."""
    hypotheses: list[Heard]
    """There are none if the whole recording is silent."""


@dataclass
class _Segment:
    utt: str
    number: int
    start: int
    size: int
    """In samples. It is 0 for a recording that has no speech."""
    is_last: bool = False
    samples: Float32s | None = None
    output: Float32s | None = None


class Transcriber:
    """`identity` stands for the network, and `settings` for all else that the search depends on."""

    def __init__(
        self,
        recogniser: Recogniser,
        work: WorkFile,
        identity: object,
        settings: object,
        batch_size: int,
        progress: Progress | None,
    ) -> None:
        self.recogniser, self._work, self._batch_size = recogniser, work, batch_size
        self._identity, self._settings, self._progress = identity, settings, progress
        self._detector, self._logged = SpeechDetector(), time.monotonic()

    def hear(
        self,
        recordings: Mapping[str, Recording],
        listener: Callable[[str], Listener],
        job: str,
        failed: dict[str, str],
        keeps_outputs: bool,
    ) -> dict[str, list[HeardSegment]]:
        """Each recording's segments. One that cannot be read is put into `failed` instead.

        With `keeps_outputs`, no later pass has to run the network again.
        """
        sounds = {utt: self._key(each) for utt, each in recordings.items() if utt not in failed}
        keys = {utt: (sound, self._settings, listener(utt).key) for utt, sound in sounds.items()}
        done = {utt: _restored(data) for utt in keys if (data := self._work.get(keys[utt]))}
        if 0 < len(done) < len(keys):
            log.info(f"lm: {job}: going on after {len(done):,} recording(s) that are done")
        waiting = [utt for utt in keys if utt not in done]
        segments = (s for u in waiting for s in self._segments(u, recordings[u], sounds[u], failed))
        begun: dict[str, tuple[Listener, list[HeardSegment]]] = {}
        while batch := list(islice(segments, self._batch_size)):
            self._listen(batch, sounds if keeps_outputs else None)
            for segment in batch:
                if segment.utt not in begun:
                    begun[segment.utt] = listener(segment.utt), []
            for wave in _waves(batch):
                for segment, heard in zip(wave, self._search(wave, begun), strict=True):
                    utt = segment.utt
                    begun[utt][1].append(_placed(segment, recordings[utt], heard))
                    if segment.is_last:
                        done[utt] = begun.pop(utt)[1]
                        self._work.put(keys[utt], json.dumps(done[utt]).encode())
            self._work.commit()
            self._report(job, len(done) + len(failed), recordings, batch[-1])
        return {utt: done[utt] for utt in recordings if utt in done}

    def _key(self, recording: Recording) -> object:
        """It changes when the file does."""
        status = Path(recording.path).stat() if is_file(recording.path) else None
        stamp = status and (Path(recording.path).resolve(), status.st_size, status.st_mtime_ns)
        return self._identity, stamp or recording, recording.start, recording.duration

    def _segments(
        self, utt: str, recording: Recording, sound: object, failed: dict[str, str]
    ) -> Iterator[_Segment]:
        if count := self._work.get((sound, "segments")):
            for number in range(int(count)):
                with np.load(io.BytesIO(self._work.get((sound, number)) or b"")) as kept:
                    start, size = kept["place"].tolist()
                    output, is_last = kept["output"], number == int(count) - 1
                yield _Segment(utt, number, start, size, is_last, output=output)
            return
        last = None
        try:
            cut = segments_of(read_sound(recording), self._detector, self.recogniser.longest)
            for number, (start, samples) in enumerate(cut):
                if last:
                    yield last
                last = _Segment(utt, number, start, len(samples), samples=samples)
        except UnreadableSound as error:
            failed[utt] = str(error)
            return
        last = last or _Segment(utt, 0, 0, 0, output=np.empty(0, np.float32))
        last.is_last = True
        yield last

    def _listen(self, batch: list[_Segment], sounds: Mapping[str, object] | None) -> None:
        new = [segment for segment in batch if segment.samples is not None]
        samples: list[Any] = [segment.samples for segment in new]
        for segment, output in zip(
            new, self.recogniser.listen(samples) if new else (), strict=True
        ):
            segment.samples, segment.output = None, output
        for segment in [*new, *(each for each in batch if not each.size)] if sounds else ():
            assert sounds
            assert segment.output is not None
            np.savez(
                data := io.BytesIO(), output=segment.output, place=[segment.start, segment.size]
            )
            self._work.put((sounds[segment.utt], segment.number), data.getvalue())
            if segment.is_last:
                self._work.put((sounds[segment.utt], "segments"), b"%d" % (segment.number + 1))

    def _search(
        self, wave: list[_Segment], begun: Mapping[str, tuple[Listener, object]]
    ) -> Iterator[list[Heard]]:
        turns = [
            SearchTurn(
                begun[each.utt][0],
                each.output,
                each.size / RATE,
                each.is_last,
                is_cut=each.number > 0 or not each.is_last,
            )
            for each in wave
            if each.size and each.output is not None
        ]
        found = iter(self.recogniser.search(turns) if turns else ())
        return (next(found) if segment.size else [] for segment in wave)

    def _report(
        self, job: str, done: int, recordings: Mapping[str, Recording], latest: _Segment
    ) -> None:
        status, share = f"{done:,} of {len(recordings):,} recording(s)", 0.0
        if not latest.is_last:
            seconds, whole = (latest.start + latest.size) / RATE, seconds_in(recordings[latest.utt])
            status += f", and {seconds / 60:.1f} minutes of the next"
            share = min(seconds / whole, 0.99) if whole else 0.0
        if self._progress:
            self._progress(job, (done + share) / len(recordings), status)
        if time.monotonic() > self._logged + _LOGGED_EVERY:
            self._logged = time.monotonic()
            log.info(f"{job}: {status}")


def _waves(batch: list[_Segment]) -> list[list[_Segment]]:
    """A segment can be searched only after the one before it, whose text is its context."""
    firsts: dict[str, int] = {}
    waves: dict[int, list[_Segment]] = {}
    for segment in batch:
        first = firsts.setdefault(segment.utt, segment.number)
        waves.setdefault(segment.number - first, []).append(segment)
    return list(waves.values())


def _placed(segment: _Segment, recording: Recording, hypotheses: list[Heard]) -> HeardSegment:
    """With times from the start of the file."""
    start = round(1000 * (recording.start + segment.start / RATE))
    moved = [
        heard._replace(words=[Word(t, start + a, start + b, p) for t, a, b, p in heard.words])
        for heard in hypotheses
    ]
    return HeardSegment(start, start + round(1000 * segment.size / RATE), moved)


def _restored(data: bytes) -> list[HeardSegment]:
    def heard(text: str, said: str, words: list[Any], scores: Any, parts: Any) -> Heard:
        parts = parts and Subscores(parts[0], Terms(*parts[1]), *parts[2:])
        return Heard(text, said, [Word(*word) for word in words], scores, parts)

    segments = json.loads(data)
    return [HeardSegment(a, b, [heard(*each) for each in found]) for a, b, found in segments]
