"""NIST's CTM and STM, read as one text for each recording.

CTM: `file channel start duration word [confidence ...]`
STM: `file channel speaker start end [<labels>] words`
"""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import NamedTuple

from lm.errors import LMError

_TIME = r"(\d+(?:\.\d*)?(?:e-\d+)?|\.\d+)"
_CONFIDENCE = r"(?: (?:-?[\d.]+(?:e-\d+)?|NA)(?: \S+){0,2})?"
_LABELS = r"(?: <[^\s<>]*,[^\s<>]*>| <[A-Z]?>)?"
_LAYOUTS = {
    "ctm": re.compile(rf"(\S+) (\S+) {_TIME} {_TIME} (\S+){_CONFIDENCE}"),
    "stm": re.compile(rf"(\S+) (\S+) \S+ {_TIME} {_TIME}{_LABELS}( .*|)"),
}
_EXPECTED = {
    "ctm": "file, channel, start, duration, word",
    "stm": "file, channel, speaker, start, end, words",
}
_CHANNEL = re.compile(r"[0-9AB]")
_IGNORED = "ignore_time_segment_in_scoring"
_TOLERATED_OVERLAP = 0.05  # Of the time that is spoken.


class Segment(NamedTuple):
    start: float
    end: float
    text: str

    @property
    def is_ignored(self) -> bool:
        return self.text.lower() == _IGNORED


Recordings = Mapping[str, Sequence[Segment]]
"""Each recording's segments, in order of time."""


def timed_form(lines: Sequence[str], suffix: str) -> str | None:
    """`ctm` or `stm`, if the first lines of a file are that."""
    rows = [line for line in lines if not line.startswith(";;")]
    forms = sorted(_LAYOUTS, key=lambda form: suffix != f".{form}")
    for form in forms:
        matches = [match for row in rows if (match := _LAYOUTS[form].fullmatch(row))]
        if 2 * len(matches) <= len(rows):
            continue
        if suffix == f".{form}" or len(rows) < len(lines):
            return form
        # The fields could also be an id, a word and spoken numbers.
        has_channels = all(_CHANNEL.fullmatch(match[2]) for match in matches)
        repeats = len({match.group(1, 2) for match in matches}) < len(matches)
        has_words = any(re.search(r"[^\W\d]", match[5]) for match in matches)
        if any("." in match[3] and "." in match[4] for match in matches):
            is_timed, has_words = has_channels or repeats, True
        elif form == "ctm":
            has_point = any("." in match[3] + match[4] for match in matches)
            is_timed = has_channels and (repeats or has_point)
        else:
            is_forward = all(float(match[3]) <= float(match[4]) for match in matches)
            is_timed = is_forward and (has_channels or repeats)
        if is_timed and has_words:
            return form
    return None


def read_recordings(lines: Sequence[tuple[str, str]], form: str) -> Recordings:
    """A recording is named by its file, and by its channel too if the file has several."""
    by_channel: dict[tuple[str, str], list[Segment]] = {}
    for where, line in lines:
        if line.startswith(";;"):
            continue
        if not (match := _LAYOUTS[form].fullmatch(line)):
            raise LMError(f"{where}: expected {form.upper()}, with the fields {_EXPECTED[form]}")
        start, end = float(match[3]), float(match[4])
        segment = Segment(start, start + end if form == "ctm" else end, match[5].strip())
        by_channel.setdefault((match[1], match[2]), []).append(segment)
    channels = Counter(file for file, _ in by_channel)
    return {
        f"{file}-{channel}" if channels[file] > 1 else file: sorted(segments, key=lambda s: s.start)
        for (file, channel), segments in by_channel.items()
    }


def text_of(segments: Sequence[Segment], reference: Sequence[Segment] = ()) -> str:
    """Leave out what lies in the times that either side marks as not to be scored."""
    ignored = [segment for segment in (*segments, *reference) if segment.is_ignored]
    return " ".join(
        text
        for start, end, text in segments
        if text.lower() != _IGNORED
        and not any(gap.start <= (start + end) / 2 < gap.end for gap in ignored)
    )


def has_overlaps(segments: Sequence[Segment]) -> bool:
    """Whether speakers talk at once for so long that their words have no single order."""
    spoken = [segment for segment in segments if segment.text and not segment.is_ignored]
    overlap = sum(max(min(a.end, b.end) - b.start, 0) for a, b in pairwise(spoken))
    return overlap > _TOLERATED_OVERLAP * sum(segment.end - segment.start for segment in spoken)
