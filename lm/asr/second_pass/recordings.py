"""Which utterances belong to one recording, and in which order they were said."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

from lm.asr.lists import Place
from lm.errors import LMError

_TWO_TIMES = re.compile(r"(.*?)[-_](\d+(?:\.\d+)?)[-_](\d+(?:\.\d+)?)")
_LAST_NUMBER = re.compile(r"(.*?)(\d{1,18})(?:\.(?:wav|flac|mp3|m4a|ogg|opus))?")
_LONGEST_ID = 1000
_REMEDY = "give the lists a column `recording`, and for the order a column `start`"


@dataclass(frozen=True)
class Recordings:
    utterances: list[list[int]]
    """Each recording's, in the order in which they were said, by their positions in the lists."""
    source: str
    """How they were found, for a report."""

    @classmethod
    def of(cls, ids: Sequence[str], given: Mapping[str, Place]) -> "Recordings":
        """`given` is what the lists' columns say, if they have a column for the recording."""
        places, source = _from_columns(ids, given) if given else _from_ids(ids)
        recordings: dict[str, list[tuple[float, int]]] = {}
        for row, (recording, start) in enumerate(places):
            recordings.setdefault(recording, []).append((row if start is None else start, row))
        if len(recordings) == len(ids) > 1:
            raise LMError(
                f"no two utterances are of the same recording, so none has a context ({source}); "
                f"{_REMEDY}"
            )
        return cls([[row for _, row in sorted(rows)] for rows in recordings.values()], source)

    def previous(self, count: int) -> list[list[int]]:
        """For each utterance, up to `count` of those just before it."""
        found = {
            row: rows[max(0, place - count) : place]
            for rows in self.utterances
            for place, row in enumerate(rows)
        }
        return [found[row] for row in range(len(found))]

    def as_json(self) -> dict[str, Any]:
        return {"recordings": len(self.utterances), "found_by": self.source}


def _from_columns(ids: Sequence[str], given: Mapping[str, Place]) -> tuple[list[Place], str]:
    places = [given.get(utt, Place("", None)) for utt in ids]
    has_starts = any(place.start is not None for place in places)
    for utt, (recording, start) in zip(ids, places, strict=True):
        if not recording or (has_starts and start is None):
            lacking = "number as its start" if recording else "recording"
            raise LMError(f"the utterance {utt} has no {lacking}, though others do; add it")
    if has_starts:
        return places, "the recording and the order are from the lists' columns"
    return places, "the recording is from the lists' column, and the order is that of the lists"


def _from_ids(ids: Sequence[str]) -> tuple[list[Place], str]:
    """Kaldi's ids end with a start and an end time. LibriSpeech's end with a running number."""
    if max(map(len, ids)) > _LONGEST_ID:
        raise LMError(f"an utterance id has over {_LONGEST_ID:,} characters; {_REMEDY}")
    places, what = _by_times(ids), "starts at"
    if places is None:
        places, what = list(map(_by_number, ids)), "has the number"
    recording, start = places[0]
    return places, f"from the ids: {ids[0]} is in '{recording}' and {what} {start:.15g}"


def _by_times(ids: Sequence[str]) -> list[Place] | None:
    """A chapter and a running number are no times: several utterances have the same chapter."""
    matches = [match for utt in ids if (match := _TWO_TIMES.fullmatch(utt))]
    if len(matches) < len(ids) or any(float(m[2]) >= float(m[3]) for m in matches):
        return None
    places = [Place(match[1], float(match[2])) for match in matches]
    repeats = sum(a == b for a, b in pairwise(sorted(places)))
    return places if 4 * repeats < len(places) else None


def _by_number(utt: str) -> Place:
    if not (match := _LAST_NUMBER.fullmatch(utt)):
        raise LMError(f"the id {utt} does not end with a number, so it shows no order; {_REMEDY}")
    return Place(match[1].rstrip("-_"), int(match[2]))
