"""The spoken text of subtitles: SubRip, WebVTT, SubViewer, SubStation Alpha, LRC and MicroDVD."""

import html
import re
from collections.abc import Iterator, Sequence
from itertools import groupby

from lm.errors import LMError

_TIME = r"(?:\d+:)?\d+:\d\d(?:[.,:]\d+)?"
_TIMING = re.compile(rf"{_TIME} *--> *{_TIME}(?: .*)?|\d+:\d\d:\d\d\.\d+,\d+:\d\d:\d\d\.\d+")
_BARE_TIME = re.compile(_TIME)
_LINE_START = re.compile(rf"(?:\[{_TIME}(?: *--> *{_TIME})?\] *)+|\{{\d+\}}\{{\d*\}}")
_LRC_FIELD = re.compile(r"\[[a-z#]+:.*\]")
_MARKUP = re.compile(
    rf"(?i)<rt>.*?</rt>|</?(?:[biucv]|font|lang|ruby)(?:[. ][^<>]*)?>|<{_TIME}>"
    r"|\{(?:\\|y:)[^{}]*\}"
)
_BREAK = re.compile(r"\\[Nnh]|\[br\]|<br ?/?>")
_SPEAKER_CHANGE = re.compile(r"^(?:[-–—](?!\d)|>>+) *")
_WORD_TIME = re.compile(rf"<{_TIME}><c")
_SAMPLED_LINES = 30
_SSA_FIELDS = 10


def are_subtitles(lines: Sequence[str]) -> bool:
    """Judge by the lines that are not blank."""
    start = lines[:_SAMPLED_LINES]
    if start and re.match(r"WEBVTT\b|\[Script Info\]", start[0]):
        return True
    has_times = any(map(_TIMING.fullmatch, start)) or _alternates_with_times(lines)
    return has_times or _has_a_cue_on_each_line(start)


def _alternates_with_times(lines: Sequence[str]) -> bool:
    """As in a transcript that was copied from a video's page."""
    texts = list(filter(None, lines))
    times = [bool(_BARE_TIME.fullmatch(text)) for text in texts]
    return len(texts) > 3 and all(times[::2]) and not any(times[1::2])


def _has_a_cue_on_each_line(lines: Sequence[str]) -> bool:
    texts = [line for line in lines if line and not _LRC_FIELD.fullmatch(line)]
    return 2 * sum(bool(_LINE_START.match(line)) for line in texts) > len(texts)


def cues(lines: Sequence[tuple[str, str]]) -> list[str]:
    """The text of each cue. Each line comes with its place, and has single spaces."""
    texts = [line for _, line in lines]
    if "[Script Info]" in texts:
        cue_lines = [[text] for text in _dialogue(texts)]
    elif _alternates_with_times(texts):
        cue_lines = [[text] for text in texts if not _BARE_TIME.fullmatch(text)]
    elif _has_a_cue_on_each_line(texts):
        starts = ((_LINE_START.match(text), text) for text in texts)
        cue_lines = [text[start.end() :].split("|") for start, text in starts if start]
    else:
        cue_lines = list(_blocks(lines))
    # YouTube's automatic captions show each line again in the next cues.
    is_rolling = any(map(_WORD_TIME.search, texts))
    spoken, previous = [], None
    for cue in cue_lines:
        kept = []
        for line in cue:
            text = _plain(line)
            if text and not (is_rolling and text == previous and not _WORD_TIME.search(line)):
                kept.append(previous := text)
        spoken += [" ".join(kept)] * bool(kept)
    return spoken


def _blocks(lines: Sequence[tuple[str, str]]) -> Iterator[list[str]]:
    """What follows each line of times. A cue's number or name stands before that line."""
    is_vtt = any(line.startswith("WEBVTT") for _, line in lines[:_SAMPLED_LINES])
    cue: list[str] | None = None
    for has_text, group in groupby(lines, lambda pair: bool(pair[1])):
        block = list(group)
        if not has_text or (is_vtt and re.match(r"(?:NOTE|STYLE|REGION)\b", block[0][1])):
            continue
        for row, (where, line) in enumerate(block):
            precedes_times = row + 1 < len(block) and _TIMING.fullmatch(block[row + 1][1])
            if _TIMING.fullmatch(line):
                yield cue or []
                cue = []
            elif "-->" in line:
                raise LMError(f"{where}: these times of a subtitle cannot be read; correct them")
            elif cue is not None and not (precedes_times and (row == 0 or line.isdigit())):
                cue.append(line)
    yield cue or []


def _dialogue(lines: Sequence[str]) -> list[str]:
    """SubStation Alpha's events may be in any order. The text is their last field."""
    events = (line.split(",", _SSA_FIELDS - 1) for line in lines if line.startswith("Dialogue:"))
    return [fields[-1] for fields in sorted(events, key=lambda fields: fields[1:2])]


def _plain(line: str) -> str:
    parts = (html.unescape(part).strip() for part in _BREAK.split(_MARKUP.sub("", line)))
    return " ".join(" ".join(_SPEAKER_CHANGE.sub("", part) for part in parts).split())
