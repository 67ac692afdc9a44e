"""The labels that hypotheses have emitted, as a tree in which each points to the one before.

A stream asks for its text again and again. So a label that starts a word may remember all the words
before it, and only what follows the last such label is spelt anew.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from lm.asr.ctc.hypothesis import EMITTED, HYPOTHESIS, NONE, SAME_WORD, SPACE, Hypotheses
from lm.asr.ctc.labels import LabelBytes
from lm.asr.lists import Word
from lm.runtime.kernels import Bools, Bytes, Int32s, inlined, int64, kernel

_ENTRY = np.dtype([*EMITTED, ("past", "i4")], align=True)
_WORD = np.dtype(
    [
        *(("first", "i4"), ("last", "i4")),  # Its bytes, counted back from the text's end.
        *(("start", "i4"), ("end", "i4")),  # Its frames.
        ("entry", "i4"),  # Of its first label.
        ("log_prob", "f8"),  # The sum of its labels' peaks.
    ],
    align=True,
)
_SPACE = ord(" ")
_FIRST_BYTES = 2048
_REMEMBERED_WORDS = 32


class _Past(NamedTuple):
    """The words between two labels that remember."""

    earlier: int
    text: str
    words: list[Word]


class Trail:
    """Entries are only added, so a search and the one that goes on from it can share them."""

    def __init__(self, room: int, pasts: dict[int, _Past] | None = None) -> None:
        self.entries = np.empty(room, _ENTRY)
        self._pasts = {} if pasts is None else pasts

    def copy(self, used: int) -> "Trail":
        other = Trail(len(self.entries), self._pasts)
        other.entries[:used] = self.entries[:used]
        return other

    def compacted(self, used: int, hypotheses: Hypotheses) -> tuple["Trail", int]:
        """A copy without what none of them leads back to, and with as much room again."""
        other = self.copy(used)
        used = _compact(other.entries, used, hypotheses)
        if (needed := 2 * (used + len(hypotheses))) > len(other.entries):
            other.entries = np.concatenate([other.entries, np.empty(needed, _ENTRY)])
        return other, used

    def spell(self, labels: LabelBytes, hypotheses: Hypotheses, row: int) -> tuple[str, list[Word]]:
        """The text and the words of one hypothesis."""
        size, room = NONE, _FIRST_BYTES
        while size == NONE:
            text, found, room = np.empty(room, np.uint8), np.empty(room, _WORD), 8 * room
            size, count, past = _spell(labels, self.entries, hypotheses, row, text, found)
        data, rows = text[:size].tobytes()[::-1], found[:count][::-1].tolist()
        words = [
            Word(data[size - first : size - last].decode(errors="replace"), start, end, math.exp(p))
            for first, last, start, end, _, p in rows
        ]
        done, offset = 0, 0
        for place in range(_REMEMBERED_WORDS, count - 1, _REMEMBERED_WORDS):
            end = size - rows[place - 1][1]
            piece = _Past(past, data[offset:end].decode(errors="replace"), words[done:place])
            past, done, offset = self._remember(piece), place, end
            self.entries["past"][rows[place][4]] = past
        pieces = [_Past(past, data[offset:].decode(errors="replace"), words[done:])]
        while pieces[-1].earlier != NONE:
            pieces.append(self._pasts[pieces[-1].earlier])
        words = []
        for piece in reversed(pieces):
            words += piece.words
        return "".join(piece.text for piece in reversed(pieces))[1:], words

    def shared_word(self, ends: Int32s, overdue: int) -> int:
        """The entry that starts the last word on all the paths to the entries `ends`, or `NONE`.

        If a later word on the first of those paths began before the frame `overdue`, it is that.
        """
        return _shared_word(self.entries, ends, overdue)

    def passing(self, entry: int, hypotheses: Hypotheses) -> Bools:
        """Marks the hypotheses that lead back to an entry."""
        return _passing(self.entries, entry, hypotheses)

    def spell_before(self, labels: LabelBytes, entry: int) -> tuple[str, list[Word]]:
        """The text and the words before an entry that starts a word, with any space between."""
        if entry == NONE or (last := self.entries[entry]["previous"]) == NONE:
            return "", []
        hypotheses, names = np.zeros(1, HYPOTHESIS), [name for name, _ in EMITTED]
        hypotheses[names] = self.entries[names][last : last + 1]
        text, words = self.spell(labels, hypotheses, 0)
        return text + " " * int(self.entries[entry]["gap"] == SPACE), words

    def word_before(self, entry: int) -> int:
        """The entry that starts the word before the one that this entry starts."""
        return self.shared_word(self.entries["previous"][entry : entry + 1].copy(), 0)

    def starting_at(self, entry: int, used: int, hypotheses: Hypotheses) -> tuple["Trail", int]:
        """Like `compacted`, and without all that comes before an entry that starts a word."""
        other = Trail(len(self.entries))
        other.entries[:used] = self.entries[:used]
        other.entries["past"][:used] = NONE
        other.entries["previous"][entry], other.entries["gap"][entry] = NONE, SPACE
        return other, _compact(other.entries, used, hypotheses)

    def _remember(self, piece: _Past) -> int:
        """Threads may do this at once."""
        while self._pasts.setdefault(key := len(self._pasts), piece) is not piece:
            pass
        return key


@kernel
def _compact(entries: Hypotheses, used: int, hypotheses: Hypotheses) -> int:
    """Drop what none of the hypotheses leads back to. Returns how much is `used` then."""
    places = np.full(used + 1, NONE, np.int32)  # The last stands for `NONE`.
    for i in range(len(hypotheses)):
        at = hypotheses[i]["previous"]
        while at != NONE and places[at] == NONE:
            places[at], at = 0, entries[at]["previous"]
    kept = 0
    for at in range(used):
        if places[at] != NONE:
            places[at], entries[kept] = kept, entries[at]
            entries[kept]["previous"] = places[entries[kept]["previous"]]
            kept += 1
    for i in range(len(hypotheses)):
        hypotheses[i]["previous"] = places[hypotheses[i]["previous"]]
    return kept


@kernel
def _shared_word(entries: Hypotheses, ends: Int32s, overdue: int) -> int:
    """An entry comes after the one that it points to, so of two paths the later steps back."""
    shared = int64(ends[0])
    for end in ends:
        at = int64(end)
        while at != shared:
            at, shared = min(at, shared), int64(entries[max(at, shared)]["previous"])
    at = int64(ends[0])
    while at != NONE and (
        entries[at]["gap"] == SAME_WORD or (at > shared and entries[at]["start"] >= overdue)
    ):
        at = int64(entries[at]["previous"])
    return at


@kernel
def _passing(entries: Hypotheses, entry: int, hypotheses: Hypotheses) -> Bools:
    """Follow each hypothesis back as far as the entry."""
    passing = np.empty(len(hypotheses), np.bool_)
    for i in range(len(hypotheses)):
        at = hypotheses[i]["previous"]
        while at > entry:
            at = entries[at]["previous"]
        passing[i] = at == entry
    return passing


@kernel
def _spell(
    labels: LabelBytes,
    entries: Hypotheses,
    hypotheses: Hypotheses,
    row: int,
    text: Bytes,
    words: NDArray[Any],
) -> tuple[int, int, int]:
    """Fill `text` and `words` backwards, as far as a label that remembers. The text starts with the
    space before its first word. Returns their lengths, or `NONE` for lack of room, and that past.
    """
    if hypotheses[row]["label"] == NONE:
        return 0, 0, NONE
    size, count, is_open = _prepend(labels, hypotheses[row], NONE, text, 0, words, 0, False)
    at, past = hypotheses[row]["previous"], NONE
    while at != NONE and past == NONE and size != NONE:
        size, count, is_open = _prepend(labels, entries[at], at, text, size, words, count, is_open)
        at, past = entries[at]["previous"], entries[at]["past"]
    return size, count, past


@inlined
def _prepend(
    labels: LabelBytes,
    emitted: Any,
    entry: int,
    text: Bytes,
    size: int,
    words: NDArray[Any],
    count: int,
    is_open: bool,
) -> tuple[int, int, bool]:
    """Put one label before the text. `is_open` says that word `count` has its later labels."""
    first, end = labels.starts[emitted["label"]], labels.starts[emitted["label"] + 1]
    if size + end - first >= len(text):
        return NONE, count, is_open
    word = words[count]
    if not is_open:
        word["last"], word["end"], word["log_prob"] = size, emitted["end"], 0
    for at in range(end - 1, first - 1, -1):
        text[size], size = labels.data[at], size + 1
    word["first"], word["start"], word["entry"] = size, emitted["start"], entry
    word["log_prob"] += emitted["peak"]
    text[size], gap = _SPACE, emitted["gap"]
    return size + (gap == SPACE), count + (gap != SAME_WORD), gap == SAME_WORD
