"""Transcripts with their times: SubRip, WebVTT and JSON lines."""

import html
import json
import os
import re
import textwrap
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from lm.asr.audio.result import TimedSegment, Transcription
from lm.asr.hotwords.respelling import spans_of
from lm.errors import LMError, option
from lm.io.files import write_text
from lm.io.paths import FilePath, check_outputs, is_folder
from lm.io.suffixes import format_suffix
from lm.io.table_writer import printable
from lm.text.chinese import IDEOGRAPHIC

ID = "{id}"
"""In the name of subtitles, it stands for each recording's id."""

_SUBTITLES, _JSON_LINES = (".srt", ".vtt"), (".jsonl", ".ndjson")
_LINE_WIDTH = 42  # A Chinese character counts twice. A cue has up to two lines.
_LONGEST_CUE, _SHORTEST_CUE, _LONGEST_GAP = 7000, 1000, 1000  # In milliseconds.
_SENTENCE_END = re.compile(r"[.?!。？！…]\W*$")


@dataclass(frozen=True)
class TimedOutput:
    path: FilePath

    @classmethod
    def of(cls, path: FilePath | None) -> "TimedOutput | None":
        """None for a format without times."""
        return cls(path) if path and format_suffix(path) in (*_SUBTITLES, *_JSON_LINES) else None

    def files(self, recordings: Iterable[str]) -> dict[str, str]:
        """The file of each recording."""
        name = os.fspath(self.path)
        if format_suffix(name) in _JSON_LINES:
            return dict.fromkeys(recordings, name)
        return {utt: name.replace(ID, re.sub(r"^\.|[/\\:]", "_", utt)) for utt in recordings}

    def check(self, recordings: Iterable[str], inputs: list[FilePath]) -> None:
        files, suffix = self.files(recordings), format_suffix(self.path)
        if suffix in _SUBTITLES and len(set(files.values())) < len(files):
            example = option("output", f"subtitles/{ID}{suffix}", flag="-o")
            raise LMError(
                f"{self.path}: subtitles are of one recording, and there are {len(files):,}; give "
                f"each a name of its own, as in {example}"
            )
        if ID in str(folder := Path(self.path).parent) and not is_folder(folder):
            raise LMError(f"{self.path}: {ID} may stand only in the name of the file itself")
        check_outputs(sorted(set(files.values())), inputs)

    def write(self, result: Transcription) -> None:
        if (suffix := format_suffix(self.path)) in _JSON_LINES:
            write_text(self.path, "".join(_json_lines(result)))
            return
        for utt, file in self.files(result.segments).items():
            cues = [cue for segment in result.segments[utt] for cue in _cues(segment)]
            write_text(file, _subtitles(cues, is_vtt=suffix == ".vtt"))


def _json_lines(result: Transcription) -> Iterator[str]:
    """A line for each recording. The times are in seconds."""

    def timed(start: int, end: int, **others: Any) -> Mapping[str, Any]:
        return {"start": start / 1000, "end": end / 1000} | others

    for utt, text in result.best.items():
        segments = result.segments[utt]
        words = [word for segment in segments for word in segment.words]
        record = {"utt": utt, "text": text}
        record |= timed(segments[0].start, segments[-1].end) if segments else timed(0, 0)
        listed = {
            "segments": [timed(each.start, each.end, text=each.text) for each in segments],
            "words": [timed(a, b, word=word, confidence=round(p, 3)) for word, a, b, p in words],
        }
        yield json.dumps(record | listed, ensure_ascii=False) + "\n"


def _cues(segment: TimedSegment) -> Iterator[tuple[int, int, str]]:
    """A cue ends with a sentence, at a pause, or when it is full."""
    words, text, first = segment.words, segment.text, 0
    spans = list(spans_of(text, words))
    for last, word in enumerate(words):
        start, following = words[first].start, words[last + 1] if words[last + 1 :] else None
        if following:
            is_full = _width(text[spans[first][0] : spans[last + 1][1]]) > 2 * _LINE_WIDTH - 8
            is_long = following.end - start > _LONGEST_CUE
            ends = word.end - start >= _SHORTEST_CUE and _SENTENCE_END.search(word.text)
            is_break = is_full or is_long or ends or following.start - word.end > _LONGEST_GAP
            if not is_break or following.start <= start:
                continue
        latest = following.start if following else max(segment.end, start + 1)
        end = min(max(word.end, start + _SHORTEST_CUE), latest)
        yield start, end, text[spans[first][0] : spans[last][1]]
        first = last + 1


def _width(text: str) -> int:
    return len(text) + len(re.findall(IDEOGRAPHIC, text))


def _subtitles(cues: list[tuple[int, int, str]], is_vtt: bool) -> str:
    blocks = ["WEBVTT\n"] * is_vtt
    for number, (start, end, text) in enumerate(cues, 1):
        times = " --> ".join(_clock(time, "." if is_vtt else ",") for time in (start, end))
        width = _LINE_WIDTH * len(text) // _width(text)
        lines = textwrap.wrap(printable(text), width, break_on_hyphens=False)
        escaped = (_as_text(line, is_vtt) for line in lines)
        blocks.append("\n".join([*[str(number)] * (not is_vtt), times, *escaped, ""]))
    return "\n".join(blocks)


def _as_text(line: str, is_vtt: bool) -> str:
    """A player must not take it for markup or for times. SubRip shows a bare `&` as it is."""
    if is_vtt:
        return html.escape(line, quote=False)
    return line.replace("<", "&lt;").replace(">", "&gt;").replace("{\\", "{ \\")


def _clock(milliseconds: int, decimal_mark: str) -> str:
    minutes, rest = divmod(milliseconds, 60_000)
    return f"{minutes // 60:02}:{minutes % 60:02}:{rest // 1000:02}{decimal_mark}{rest % 1000:03}"
