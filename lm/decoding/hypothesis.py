"""A hypothesis of the beam search, and what one more label does to it.

It stands for every alignment so far that spells the same text and ends in the same label. Its score
is `acoustic + settled + ahead`, in natural logs. The kernels know no scoring rule: they add up what
the arrays of a `Scoring` hold.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from lm.decoding.hotwords import Hotwords, follow
from lm.decoding.labels import ENDS_UNSPACED, ENDS_WORD, STARTS_UNSPACED, STARTS_WORD, Spelling
from lm.decoding.prefix_tree import OFF_TREE, ROOT, PrefixTree, child
from lm.ngram.arpa.writer import LOG10_ZERO
from lm.ngram.kenlm_binary.stepping import Binary, advance_in_binary
from lm.ngram.trie.stepping import Trie, advance_in_trie
from lm.runtime.kernels import Float64s, Int32s, UInt32s, by_type, inlined, int64

NONE = -1
SAME_WORD, UNMARKED_GAP, SPACE = range(3)
"""What stands before a label."""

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
        ("ahead", "f8"),  # What the unfinished word is expected to add.
        ("promised", "f8"),  # What an unfinished hotword may add to that.
        ("text", "u8"),  # A hash.
        ("last", "i4"),  # The label of the last frame, which may be the blank.
        ("node", "i4"),  # Of the unfinished word.
        ("length", "i4"),  # Of that word, in characters.
        ("hot", "i4"),  # The node among the hotwords.
        ("source", "i4"),  # Of one that has just emitted a label: its row in the last beam.
    ],
    align=True,
)
Hypothesis = Any
Hypotheses = NDArray[Any]

LN10 = math.log(10)

_SPACE, _UNMARKED, _FIRST_TOKEN = ord(" "), 256, 257
_ODD = np.uint64(0x9E3779B97F4A7C15)


class WordScores(NamedTuple):
    """What a word adds besides its weighted n-gram scores. The arrays go by node."""

    tree: PrefixTree
    ahead: Float64s
    """While it is unfinished."""
    ending: Float64s
    """When it ends. With −inf, it may not."""
    off_ahead: tuple[float, float, int]
    """The same off the tree: a constant, a score for each character, and the fewest to count."""
    off_ending: tuple[float, float]
    joins_unspaced: bool
    """Whether a word of the tree may have several Chinese labels."""


class Models(NamedTuple):
    """The n-gram models, and the ids that they read. An id of `NONE` is not read."""

    tables: Any
    weights: Float64s
    state_starts: Int32s
    """Each model has a part of a hypothesis's state."""
    word_ids: Int32s
    """By model: for a word that ends at each node, and last for one off the tree."""
    sentence_ends: Int32s
    tokens: Int32s
    """A model over the labels reads `tokens[token_starts[i]:token_starts[i + 1]]` for label `i`."""
    token_starts: Int32s
    gap_token: int
    """And this between two words."""


class Scoring(NamedTuple):
    labels: Spelling
    words: WordScores
    models: Models
    hotwords: Hotwords


_advance = by_type({Trie: advance_in_trie, Binary: advance_in_binary})


@inlined
def score_of(own: Hypothesis) -> float:
    """Without what is only promised."""
    return own["acoustic"] + own["settled"] + own["ahead"]


@inlined
def mixed(digest: np.uint64, number: int) -> np.uint64:
    """A hash, after one more number."""
    digest = (digest + np.uint64(number + 1)) * _ODD
    return digest ^ digest >> np.uint64(29)


@inlined
def may_join(scoring: Scoring, own: Hypothesis, label: int) -> bool:
    """Whether the label may go on with the word as well as start another, as in Chinese."""
    flags = scoring.labels.flags
    return (
        scoring.words.joins_unspaced
        and own["length"] > 0
        and label != own["last"]
        and flags[label] & (STARTS_UNSPACED | STARTS_WORD) == STARTS_UNSPACED
        and flags[own["label"]] & ENDS_UNSPACED != 0
    )


@inlined
def emit(
    scoring: Scoring, own: Hypothesis, state: UInt32s, spare: UInt32s, label: int, joins: bool
) -> None:
    """Add a label, which is no repeat and no blank, to the text and to the models' `state`."""
    labels, models, words = scoring.labels, scoring.models, scoring.words
    flags, first, end = labels.flags[label], labels.starts[label], labels.starts[label + 1]
    after_unspaced = own["label"] != NONE and labels.flags[own["label"]] & ENDS_UNSPACED != 0
    gap = SAME_WORD if own["length"] and not flags & STARTS_WORD else SPACE
    if (
        gap == SAME_WORD
        and first < end
        and not joins
        and (after_unspaced or flags & STARTS_UNSPACED)
    ):
        gap = UNMARKED_GAP
    if gap != SAME_WORD:
        end_word(scoring, own, state, spare)
    if gap == SPACE and first < end and own["label"] != NONE:
        read(models, 0, int64(models.gap_token), own, state, spare)
    for token in models.tokens[models.token_starts[label] : models.token_starts[label + 1]]:
        read(models, 0, int64(token), own, state, spare)
        own["text"] = mixed(own["text"], _FIRST_TOKEN + token)
    if first < end:
        if gap == UNMARKED_GAP:
            own["text"] = mixed(own["text"], _UNMARKED)
        if after_unspaced and not flags & STARTS_UNSPACED:
            _match_hotwords(scoring.hotwords, own, _SPACE)
        for at in range(first, end):
            byte = int64(labels.data[at])
            own["text"] = mixed(own["text"], byte)
            _match_hotwords(scoring.hotwords, own, byte)
            if own["node"] != OFF_TREE:
                own["node"] = child(words.tree, int64(own["node"]), byte)
        own["label"], own["gap"] = label, gap
        own["length"] += labels.characters[label]
        if own["node"] != OFF_TREE:
            own["ahead"] = words.ahead[own["node"]]
        else:
            constant, each, fewest = words.off_ahead
            own["ahead"] = -np.inf if joins else constant + each * max(own["length"], fewest)
        if flags & ENDS_WORD:
            end_word(scoring, own, state, spare)
    own["promised"] = promised = scoring.hotwords.promised[own["hot"]]
    if promised and scoring.hotwords.floor > own["ahead"]:
        own["promised"] += scoring.hotwords.floor - own["ahead"]


@inlined
def end_word(scoring: Scoring, own: Hypothesis, state: UInt32s, spare: UInt32s) -> None:
    """Score the unfinished word, if there is one."""
    if not own["length"]:
        return
    words, models, node = scoring.words, scoring.models, own["node"]
    constant, each = words.off_ending
    own["settled"] += constant + each * own["length"] if node == OFF_TREE else words.ending[node]
    for model in range(len(models.weights)):
        read(models, model, int64(models.word_ids[model, node]), own, state, spare)
    if not scoring.labels.flags[own["label"]] & ENDS_UNSPACED:
        _match_hotwords(scoring.hotwords, own, _SPACE)
    own["text"], own["node"], own["length"], own["ahead"] = mixed(own["text"], _SPACE), ROOT, 0, 0


@inlined
def read(
    models: Models, model: int, word: int, own: Hypothesis, state: UInt32s, spare: UInt32s
) -> None:
    """Let one model score an id, and move its part of the `state` on."""
    if word == NONE:
        return
    part = state[models.state_starts[model] : models.state_starts[model + 1]]
    for i in range(len(part)):
        spare[i] = 0
    log10 = _advance(models.tables[model], part, word, spare)[0]
    ln = LN10 * (log10 if log10 > -np.inf else LOG10_ZERO)
    for i in range(len(part)):
        part[i] = spare[i]
    own["lm"] += ln
    own["settled"] += models.weights[model] * ln


@inlined
def _match_hotwords(hotwords: Hotwords, own: Hypothesis, byte: int) -> None:
    """Follow one byte, and take the weights of the phrases that it completes."""
    if len(hotwords.earned) > 1:
        own["hot"] = follow(hotwords, int64(own["hot"]), byte)
        own["settled"] += hotwords.earned[own["hot"]]
