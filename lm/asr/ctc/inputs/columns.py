"""Which label each column of the emissions holds.

A list of labels need not match the network's output: the blank may be left out, and markers may be
listed that have no column. The number of columns narrows the choice, and the emissions settle it,
because a CTC model's commonest output is its blank.
"""

from collections.abc import Iterable, Iterator
from numbers import Integral
from typing import NamedTuple

import numpy as np

from lm.asr.ctc.labels import BAR, SEPARATORS, silent_columns
from lm.asr.piece_styles import WORDPIECE, style_of
from lm.errors import LMError, option
from lm.runtime.kernels import Int32s, Int64s
from lm.text.tokenizers.label_files import ListedLabels

ENOUGH_FRAMES = 500
"""To tell where the blank is."""

_BLANKS = (
    *("<blank>", "<blk>", "<ctc_blank>", "<ctc>", "[blank]", "<b>", "", "<pad>", "[pad]"),
    *("<epsilon>", "<eps>"),
)
_DOUBTFUL_BLANKS = "_", "-", "ε", "blank"
_RARE_BLANK, _COMMON_BLANK = 0.05, 1 / 3  # Of the frames. A real blank wins about half of them.


class ColumnLayout(NamedTuple):
    names: tuple[str, ...]
    """One for each column."""
    blank: int


class WinCounts(NamedTuple):
    """For each column: in how many frames it was the best, and in how many runs of frames."""

    frames: Int64s
    runs: Int64s

    @classmethod
    def of(cls, winners: Int32s, width: int) -> "WinCounts":
        """The winner of a frame of padding is negative."""
        winners = winners[winners >= 0]
        lasts = np.append(winners[:-1][winners[1:] != winners[:-1]], winners[-1:])
        return cls(np.bincount(winners, minlength=width), np.bincount(lasts, minlength=width))

    def plus(self, other: "WinCounts") -> "WinCounts":
        return WinCounts(self.frames + other.frames, self.runs + other.runs)

    def share(self, column: int) -> float:
        return float(self.frames[column] / max(1, self.frames.sum()))


class ColumnMatcher:
    """Chooses a layout for each width of emissions, and checks it against all that follow."""

    def __init__(self, layouts: Iterable[ColumnLayout], listed: int, is_told: bool) -> None:
        """`listed` counts the labels as they were given. A blank that `is_told` is not checked."""
        self._layouts, self._listed, self._is_told = list(layouts), listed, is_told
        self._chosen: dict[int, ColumnLayout] = {}
        self._counts: dict[int, WinCounts] = {}

    @classmethod
    def of(cls, listed: ListedLabels, blank: int | None) -> "ColumnMatcher":
        count = len(listed.names)
        if blank is not None and not (isinstance(blank, Integral) and -count <= blank <= count):
            raise LMError(
                f"{option('blank')} must be a label's index, or {count} for a column after them; "
                f"got {blank!r}"
            )
        return cls(_layouts(listed, blank), count, blank is not None)

    @property
    def likeliest(self) -> ColumnLayout:
        return self._layouts[0]

    @property
    def widths(self) -> set[int]:
        return {len(layout.names) for layout in self._layouts}

    def check_width(self, width: int) -> None:
        if width in self.widths:
            return
        count, remedy = self._listed, "give the labels of the model that made them"
        set_blank = f"set {option('blank')} to"
        if width == count + 1 and not self._is_told:
            remedy = f"if the last column is the blank, {set_blank} {count}; if not, {remedy}"
        elif width == count:
            remedy = f"none is named as the blank, so {set_blank} its column, such as 0"
        raise LMError(f"the emissions have {width} columns, and there are {count} labels; {remedy}")

    def layout_for(self, new: WinCounts) -> ColumnLayout:
        """Emissions that are refused leave no trace. Threads may miss each other's counts."""
        self.check_width(width := len(new.frames))
        wins = new.plus(self._counts[width]) if width in self._counts else new
        usual, *others = (layout for layout in self._layouts if len(layout.names) == width)
        likeliest = next((other for other in others if _is_likelier(other, usual, wins)), usual)
        if not wins.frames.any():
            return self._chosen.get(width, likeliest)
        layout = self._chosen.get(width, likeliest)
        if not self._is_told and (rival := _rival(layout, wins)) is not None:
            raise _contradicted(layout, rival, wins)
        self._counts[width] = wins
        return self._chosen.setdefault(width, layout)


def _contradicted(layout: ColumnLayout, rival: int, wins: WinCounts) -> LMError:
    return LMError(
        f"column {layout.blank} is taken for the blank, but column {rival} is the best in "
        f"{wins.share(rival):.0%} of the frames, as a blank would be; check the order of the "
        f"labels, or set {option('blank')} to {rival}"
    )


def _is_likelier(layout: ColumnLayout, usual: ColumnLayout, wins: WinCounts) -> bool:
    """A letter may be held for some frames, but it is the blank that keeps coming back."""
    frames, runs = wins.frames[layout.blank], wins.runs[layout.blank]
    is_common = wins.share(layout.blank) >= _COMMON_BLANK and (
        frames >= 10 or min(frames - 1, runs) >= 2
    )
    return bool(is_common and wins.share(usual.blank) < _RARE_BLANK)


def _rival(layout: ColumnLayout, wins: WinCounts) -> int | None:
    """A column that is clearly the blank, if this layout's is not."""
    if wins.share(layout.blank) >= _RARE_BLANK:
        return None
    column = int(wins.frames.argmax())
    frames, runs = wins.frames[column], wins.runs[column]
    is_common = wins.share(column) > max(_COMMON_BLANK, 2 / len(layout.names))
    is_clear = is_common and (frames >= 50 or (frames >= 15 and runs >= 5))
    return column if is_clear and not _is_harmless(layout, column) else None


def _is_harmless(layout: ColumnLayout, column: int) -> bool:
    """A marker spells nothing, so it acts as a blank anyway. But if the blank was not listed, every
    label may be in the wrong column.
    """
    return column in silent_columns(layout.names) and layout.names[layout.blank] != ""


def _layouts(listed: ListedLabels, blank: int | None) -> Iterator[ColumnLayout]:
    """The likeliest first."""
    for names in _without_stray_lines(listed):
        if blank is not None:
            yield from _with_given_blank(names, int(blank))
        elif (named := _named_blank(names) if listed.blank is None else listed.blank) is not None:
            yield from _with_blank_at(names, named)
        else:
            yield from _with_unnamed_blank(names)


def _without_stray_lines(listed: ListedLabels) -> Iterator[tuple[str, ...]]:
    """An empty line may be the blank, and a last line of spaces may be the space."""
    names = tuple(listed.names)
    filled = tuple(filter(None, names))
    is_stray = len(names) - len(filled) > 1 or _named_blank(filled) is not None
    yield from [filled, names] if is_stray and listed.blank is None and filled else [names]
    if names[-1] == " " and {BAR, *SEPARATORS} & set(names[:-1]):
        yield names[:-1]


def _named_blank(names: tuple[str, ...]) -> int | None:
    lowered = [name.lower() for name in names]
    return next((lowered.index(name) for name in _BLANKS if name in lowered), None)


def _with_blank_at(names: tuple[str, ...], blank: int) -> Iterator[ColumnLayout]:
    yield ColumnLayout(names, blank)
    silent, width = silent_columns(names), len(names)
    while width - 1 in silent and width - 1 > blank:  # Markers at the end may have no column.
        width -= 1
        yield ColumnLayout(names[:width], blank)
    if names[blank].lower() in ("<pad>", "[pad]") and not {"<s>", "</s>"} & set(names):
        yield ColumnLayout((*names, "<s>", "</s>"), blank)  # transformers adds them, unlisted.


def _with_given_blank(names: tuple[str, ...], blank: int) -> Iterator[ColumnLayout]:
    """It is one of the labels, or else one more column."""
    if -len(names) <= blank < len(names):
        yield from _with_blank_at(names, blank % len(names))
    at = blank + (len(names) + 1) * (blank < 0)
    if 0 <= at <= len(names):
        yield ColumnLayout((*names[:at], "", *names[at:]), at)
    for layout in _with_two_more(names):
        if layout.blank == blank % len(layout.names):
            yield layout


def _with_unnamed_blank(names: tuple[str, ...]) -> Iterator[ColumnLayout]:
    for column in 0, len(names) - 1:
        if names[column] in _DOUBTFUL_BLANKS:
            yield ColumnLayout(names, column)
    yield ColumnLayout((*names, ""), len(names))  # NeMo, DeepSpeech and pyctcdecode.
    yield ColumnLayout(("", *names), 0)  # PaddleOCR.
    yield from _with_two_more(names)
    if names[0].lower() == "<unk>":  # SpeechBrain takes that piece for its blank.
        yield from _with_blank_at(names, 0)


def _with_two_more(names: tuple[str, ...]) -> Iterator[ColumnLayout]:
    style = style_of(names, False)
    if style is WORDPIECE and "<unk>" not in names:  # NeMo's vocab.txt leaves that out.
        yield ColumnLayout(("<unk>", *names, ""), len(names) + 1)
    elif not style:  # PaddleOCR also adds the space.
        yield ColumnLayout(("", *names, " "), 0)
