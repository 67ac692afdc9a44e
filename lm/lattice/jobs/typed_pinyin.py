"""Finding the syllables in pinyin as people type it."""

import re
import unicodedata
from collections.abc import Collection
from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

from lm.lattice.jobs.readings import NEUTRAL, TONE_MARKS
from lm.lattice.jobs.source import ADDRESS, TypedUnit, typed_units

INITIALS = {*"bpmfdtnlgkhjqxrzcsyw", "zh", "ch", "sh"}
_VOWEL_INITIALS = {"a", "e", "o"}
_MOST_VOWELS = 0.25  # Among the letters of a line of initials. An English word has more.
_LONGEST = 6
_CACHED_CHUNKS = 100_000

_LETTER = "(?:u:(?=[1-5e])|[A-Za-z\u00c0-\u00d6\u00d8-\u00f6\u00f8-\u024f\u0300-\u036f])"
_PART = f"{_LETTER}+(?:[0-5](?!\\d))?"
_CHUNK = re.compile(f"({ADDRESS}|{_PART}(?:['’]?{_PART})*)")


class TypedSyllable(NamedTuple):
    letters: str
    tone: int = 0
    """0 if none was typed."""
    is_initial: bool = False
    """Whether it stands for every syllable that starts with its letters."""


Spans = list[tuple[int, int, TypedSyllable]]
"""Syllables with their first positions and the positions after them. They may overlap."""


class PinyinParser:
    def __init__(self, syllables: Collection[str]) -> None:
        self._spellings = {letters: letters for letters in syllables}
        # People type lue for lüe, and also jv for ju, where ü is written as u.
        self._spellings |= {s.replace("ve", "ue"): s for s in syllables if "ve" in s}
        self._spellings |= {f"{s[0]}v{s[2:]}": s for s in syllables if re.match("[jqxy]u", s)}
        self._spans = lru_cache(_CACHED_CHUNKS)(self._parse)

    def __call__(self, line: str) -> tuple[list[TypedUnit], Spans]:
        """A unit for each position, which is empty where it is pinyin; and the syllables."""
        parts = _CHUNK.split(line)
        chunks = parts[1::2]
        parsed = [self._spans(chunk, False) for chunk in chunks]
        letters = "".join(chunks)
        has_syllables = any(len(s.letters) > 1 and not s.is_initial for p in parsed for *_, s in p)
        if not has_syllables and (
            sum(map(letters.count, _VOWEL_INITIALS)) <= _MOST_VOWELS * len(letters)
            or max(map(len, chunks)) == 1 < len(chunks)
        ):
            parsed = [self._spans(chunk, True) for chunk in chunks]
        whole = [[(0, 1, s) for a, b, s in p if (a, b) == (0, p[-1][1])] for p in parsed]
        if len(chunks) > 1 and all(one or not p for one, p in zip(whole, parsed, strict=True)):
            parsed = whole  # There are spaces between all syllables, so xian is not xi an.

        units: list[TypedUnit] = []
        spans: Spans = []
        other = parts[0]
        for chunk, found, after in zip(chunks, parsed, parts[2::2], strict=True):
            if not found:
                other += chunk + after
                continue
            units += typed_units(other.strip())
            spans += [(len(units) + start, len(units) + end, s) for start, end, s in found]
            units += [TypedUnit("", "")] * found[-1][1]
            other = after
        return units + typed_units(other.strip()), spans

    def _parse(self, chunk: str, vowel_initials: bool) -> Spans:
        """Every way to cut it into syllables, or else into initials. Empty if it is no pinyin."""
        if any(map(str.isupper, chunk[1:])) or re.match(ADDRESS, chunk):
            return []
        letters, tones, cuts = _letters(chunk)
        whole = [
            (start, end, TypedSyllable(self._spellings[letters[start:end]], max(tones[start:end])))
            for first, last in pairwise(cuts)
            for start in range(first, last)
            for end in range(start + 1, min(start + _LONGEST, last) + 1)
            if letters[start:end] in self._spellings and sum(map(bool, tones[start:end])) < 2
        ]
        allowed = INITIALS | _VOWEL_INITIALS if vowel_initials else INITIALS
        initials = [
            (start, end, TypedSyllable(letters[start:end], 0, True))
            for start in range(len(letters))
            for end in range(start + 1, min(start + 2, len(letters)) + 1)
            if letters[start:end] in allowed and not any(tones) and chunk.islower()
        ]
        ways = [initials, whole] if vowel_initials else [whole, initials]
        return _on_paths(ways[0], len(letters)) or _on_paths(ways[1], len(letters))


def _letters(chunk: str) -> tuple[str, list[int], list[int]]:
    """Its plain letters, the tone that is typed at each, and where syllables must be cut."""
    letters, cuts = "", [0]
    tones: list[int] = []
    for sign in re.sub("u[:\u0308]", "v", unicodedata.normalize("NFD", chunk.lower())):
        if tones and (sign.isdigit() or sign in TONE_MARKS):
            tones[-1] = TONE_MARKS.get(sign) or int(sign) or NEUTRAL
        elif sign not in "'’":
            letters += sign
            tones.append(0)
        if sign.isdigit() or sign in "'’":
            cuts.append(len(letters))
    return letters, tones, [*cuts, len(letters)]


def _on_paths(spans: Spans, length: int) -> Spans:
    """Those on a path from 0 to `length`, by their ends. Positions that none uses are closed up."""
    reached, leads_on = {0}, {length}
    for start, end, _ in spans:
        reached |= {end} if start in reached else set()
    for start, end, _ in reversed(spans):
        leads_on |= {start} if end in leads_on else set()
    places = {at: place for place, at in enumerate(sorted(reached & leads_on))}
    kept = [(places[a], places[b], s) for a, b, s in spans if a in places and b in places]
    return sorted(kept, key=lambda span: span[1])
