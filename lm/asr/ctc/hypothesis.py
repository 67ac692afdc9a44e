"""A hypothesis of the beam search, and what one more label does to it.

It stands for every alignment so far that spells the same text and ends in the same label. Its score
is `acoustic + settled + ahead`, in natural logs. The kernels know no scoring rule: they add up what
the arrays of a `Scoring` hold.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from lm.asr.ctc.labels import (
    ENDS_IN_BYTE,
    ENDS_UNSPACED,
    ENDS_WORD,
    JOINS_BACK,
    JOINS_ON,
    RUNS_ON,
    STARTS_UNSPACED,
    STARTS_WORD,
    LabelBytes,
)
from lm.asr.ctc.models.tables import LN_ZERO, Models, advance
from lm.asr.hotwords.automaton import Automaton, follow
from lm.asr.prefix_tree import OFF_TREE, ROOT, PrefixTree, child
from lm.runtime.kernels import Float64s, Int32s, UInt32s, inlined, int64

NONE = -1
SAME_WORD, UNMARKED_GAP, SPACE = range(3)
"""What stands before a label, and what may be `unread`. Only a `SPACE` is ever read."""
BREAK, FIRST_TOKEN = ord(" "), 256
"""Symbols of a `LabelSymbols`."""

EMITTED = [
    ("previous", "i4"),  # In the trail.
    ("label", "i4"),
    ("gap", "i4"),
    ("start", "i4"),  # Its frames.
    ("end", "i4"),
    ("peak", "f4"),  # Its highest log probability in those.
]
"""A label that spells something."""

HYPOTHESIS = np.dtype(
    [
        *EMITTED,  # The latest, on the likeliest way here.
        ("acoustic", "f8"),
        ("likeliest", "f8"),  # The largest term in this frame's sum for `acoustic`.
        ("lm", "f8"),  # Unweighted.
        ("settled", "f8"),  # What the finished words and phrases add.
        ("bonuses", "f8"),  # The part of that which does not come from the models.
        ("ahead", "f8"),  # What the unfinished word is expected to add.
        ("partial_bonus", "f8"),  # What an unfinished hotword may add to that.
        ("text", "u8"),  # A hash.
        ("ended", "u8"),  # The same, as it was at the end of the models' last word.
        ("last", "i4"),  # The label of the last frame, which may be the blank.
        ("node", "i4"),  # Of the models' unfinished word.
        ("length", "i4"),  # Of that word, in characters.
        ("hot", "i4"),  # The node among the hotwords.
        ("source", "i4"),  # Of one that has just emitted a label: its row in the last beam.
        ("is_open", "i2"),  # Whether the written word may go on.
        ("unread", "i2"),  # What the models have yet to read after their last token.
    ],
    align=True,
)
Hypothesis = Any
Hypotheses = NDArray[Any]

_UNMARKED = 256
_ODD = np.uint64(0x9E3779B97F4A7C15)


class LabelSymbols(NamedTuple):
    """The labels as the models see them. Label `i` is `symbols[starts[i]:starts[i + 1]]`.

    A symbol is a byte of a word; a `BREAK`, which ends the word as punctuation does; or, for models
    that read smaller units than words, `FIRST_TOKEN` plus a row of the `Models`.
    """

    symbols: Int32s
    starts: Int32s
    gap: int = NONE
    """The row that such models read between two words."""
    ends_with_gap: bool = False
    cuts_are_gaps: bool = False
    """Whether they also read it where a word ends with no mark, as in Chinese."""
    tells_spellings: bool = False
    """Whether they score two spellings of one text differently."""


class WordScores(NamedTuple):
    """What a word adds besides its weighted n-gram scores. The arrays go by node."""

    tree: PrefixTree
    rows: Int32s
    """That which the models read for the word, or `NONE`. The last is for one off the tree."""
    bonus: float
    ahead: Float64s
    """While it is unfinished, with the bonus."""
    ending: Float64s
    """When it ends, besides the bonus. With −inf, it may not."""
    off_ahead: tuple[float, float, int]
    """The same off the tree: a constant, a score for each character, and the fewest to count."""
    off_ending: tuple[float, float]
    joins_unspaced: bool
    """Whether the search chooses where the words end in a script without spaces."""


class Scoring(NamedTuple):
    labels: LabelBytes
    reading: LabelSymbols
    words: WordScores
    models: Models
    hotwords: Automaton
    folded: LabelBytes
    """The labels as the `hotwords` read them."""


@inlined
def score_of(hypothesis: Hypothesis) -> float:
    """Without the bonus of a partial hotword match."""
    return hypothesis["acoustic"] + hypothesis["settled"] + hypothesis["ahead"]


@inlined
def mixed(digest: np.uint64, number: int) -> np.uint64:
    """A hash, after one more number."""
    digest = (digest + np.uint64(number + 1)) * _ODD
    return digest ^ digest >> np.uint64(29)


@inlined
def future_of(hypothesis: Hypothesis, state: UInt32s) -> np.uint64:
    """A hash that two hypotheses share if all that may follow will add the same to both."""
    future = mixed(mixed(np.uint64(hypothesis["node"]), hypothesis["length"]), hypothesis["last"])
    future = mixed(
        mixed(future, hypothesis["hot"]), hypothesis["is_open"] + 2 * hypothesis["unread"]
    )
    for number in state:
        future = mixed(future, int64(number))
    return future


@inlined
def may_join(scoring: Scoring, hypothesis: Hypothesis, label: int) -> bool:
    """Whether the label may go on with the word as well as start another, as in Chinese."""
    flags, reading = scoring.labels.flags, scoring.reading
    return (
        scoring.words.joins_unspaced
        and hypothesis["length"] > 0
        and label != hypothesis["last"]
        and flags[label] & (STARTS_UNSPACED | STARTS_WORD | JOINS_BACK) == STARTS_UNSPACED
        and flags[hypothesis["label"]] & (ENDS_UNSPACED | ENDS_IN_BYTE) != 0
        and flags[hypothesis["label"]] & JOINS_ON == 0
        and reading.symbols[reading.starts[label]] != BREAK
    )


@inlined
def _cuts(scoring: Scoring, before: int, flags: int) -> bool:
    """Whether a word ends between two labels with these flags, unless they are joined."""
    return (
        (before & ENDS_UNSPACED != 0 or flags & STARTS_UNSPACED != 0)
        and not (before & JOINS_ON or flags & JOINS_BACK)
        and (scoring.words.joins_unspaced or not before & flags & RUNS_ON)
    )


@inlined
def emit(
    scoring: Scoring,
    hypothesis: Hypothesis,
    state: UInt32s,
    spare: UInt32s,
    label: int,
    joins: bool,
) -> None:
    """Add a label, which is no repeat and no blank, to the text and to the models' `state`."""
    labels, words = scoring.labels, scoring.words
    flags, first, end = int64(labels.flags[label]), labels.starts[label], labels.starts[label + 1]
    before = int64(labels.flags[hypothesis["label"]]) if hypothesis["label"] != NONE else 0
    gap = SAME_WORD if hypothesis["is_open"] and not flags & STARTS_WORD else SPACE
    if gap == SAME_WORD and first < end and not joins and _cuts(scoring, before, flags):
        gap = UNMARKED_GAP
    if gap != SAME_WORD:
        end_word(scoring, hypothesis, state, spare, gap == SPACE or scoring.reading.cuts_are_gaps)
    if first < end:
        if gap == UNMARKED_GAP:
            hypothesis["text"] = mixed(hypothesis["text"], _UNMARKED)
        for at in range(first, end):
            hypothesis["text"] = mixed(hypothesis["text"], int64(labels.data[at]))
        hypothesis["label"], hypothesis["gap"], hypothesis["is_open"] = label, gap, 1
    _read_label(scoring, hypothesis, state, spare, label)
    if first < end and hypothesis["length"]:
        if hypothesis["node"] != OFF_TREE:
            hypothesis["ahead"] = words.ahead[hypothesis["node"]]
        elif joins and not flags & RUNS_ON:
            hypothesis["ahead"] = -np.inf
        else:
            constant, each, fewest = words.off_ahead
            hypothesis["ahead"] = constant + each * max(hypothesis["length"], fewest)
    if flags & ENDS_WORD:
        end_word(scoring, hypothesis, state, spare, True)
    match_hotwords(scoring, hypothesis, label)


@inlined
def _read_label(
    scoring: Scoring, hypothesis: Hypothesis, state: UInt32s, spare: UInt32s, label: int
) -> None:
    """Follow the label's symbols through the tree of words and the models."""
    reading = scoring.reading
    for at in range(reading.starts[label], reading.starts[label + 1]):
        symbol = int64(reading.symbols[at])
        if symbol == BREAK:
            if hypothesis["length"]:
                hypothesis["text"] = mixed(hypothesis["text"], _UNMARKED + hypothesis["length"])
            _score_word(scoring, hypothesis, state, spare, True)
        elif symbol < FIRST_TOKEN:
            if hypothesis["node"] != OFF_TREE:
                hypothesis["node"] = child(scoring.words.tree, int64(hypothesis["node"]), symbol)
            hypothesis["length"] += symbol & 0xC0 != 0x80 or hypothesis["length"] == 0
        else:
            for is_token in range(0 if hypothesis["unread"] == SPACE else 1, 2):
                row = symbol - FIRST_TOKEN if is_token else reading.gap
                read(scoring.models, row, hypothesis, state, spare)
            hypothesis["unread"] = SAME_WORD
            if reading.tells_spellings:
                hypothesis["text"] = mixed(hypothesis["text"], symbol)


@inlined
def end_word(
    scoring: Scoring, hypothesis: Hypothesis, state: UInt32s, spare: UInt32s, is_gap: bool
) -> None:
    """End the written word, if one is open."""
    if hypothesis["is_open"]:
        _score_word(scoring, hypothesis, state, spare, is_gap)
        if is_gap and hypothesis["unread"] == UNMARKED_GAP:  # Only punctuation has followed.
            hypothesis["unread"] = SPACE
        hypothesis["text"], hypothesis["is_open"] = mixed(hypothesis["text"], BREAK), 0


@inlined
def _score_word(
    scoring: Scoring, hypothesis: Hypothesis, state: UInt32s, spare: UInt32s, is_gap: bool
) -> None:
    """End the models' unfinished word, if there is one."""
    if not hypothesis["length"]:
        return
    words, node = scoring.words, hypothesis["node"]
    constant, each = words.off_ending
    ending = constant + each * hypothesis["length"] if node == OFF_TREE else words.ending[node]
    hypothesis["settled"] += words.bonus + ending
    hypothesis["bonuses"] += words.bonus
    hypothesis["ended"] = hypothesis["text"]
    read(scoring.models, int64(words.rows[node]), hypothesis, state, spare)
    hypothesis["node"], hypothesis["length"], hypothesis["ahead"] = ROOT, 0, 0
    if scoring.reading.gap != NONE:
        hypothesis["unread"] = SPACE if is_gap else UNMARKED_GAP


@inlined
def read(models: Models, row: int, hypothesis: Hypothesis, state: UInt32s, spare: UInt32s) -> None:
    """Let the models score one of their rows, and move the `state` on."""
    if row == NONE:
        return
    mixture, count = -np.inf, len(models.weights)
    for model in range(count):
        ln = advance(models, model, row, state, spare)
        if models.are_mixed:
            if ln > -np.inf:
                mixture = max(mixture, ln) + math.log1p(math.exp(-abs(mixture - ln)))
            ln = mixture if model == count - 1 else 0.0
        hypothesis["lm"] += ln
        hypothesis["settled"] += models.weights[model] * (ln if ln > -np.inf else LN_ZERO)


@inlined
def match_hotwords(scoring: Scoring, hypothesis: Hypothesis, label: int) -> None:
    """Take the weights of the phrases that a label completes, and a bonus for those it begins."""
    hotwords, folded, node = scoring.hotwords, scoring.folded, int64(hypothesis["hot"])
    if len(hotwords.earned) == 1:
        return
    for at in range(folded.starts[label], folded.starts[label + 1]):
        node, earned = follow(hotwords, node, int64(folded.data[at]))
        hypothesis["settled"] += earned
        hypothesis["bonuses"] += earned
    hypothesis["hot"], hypothesis["partial_bonus"] = node, hotwords.partial_bonus[node]
    if hotwords.partial_bonus[node] and hotwords.floor > hypothesis["ahead"]:
        hypothesis["partial_bonus"] += hotwords.floor - hypothesis["ahead"]
