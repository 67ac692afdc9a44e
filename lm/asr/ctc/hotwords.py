"""Words and phrases that earn a weight wherever they stand, found as the text is spelt.

The search is that of Aho and Corasick (1975). A phrase has a space at each end, so that it matches
only whole words. Chinese has none, and so matches anywhere.
"""

import math
import os
import re
from collections.abc import Iterable, Mapping
from numbers import Real
from typing import NamedTuple

import numpy as np

from lm.asr.ctc.labels import UNSPACED
from lm.asr.ctc.prefix_tree import OFF_TREE, ROOT, PrefixTree, child, tree_of
from lm.asr.weights import check_weight
from lm.errors import LMError
from lm.io.line_reader import read_lines
from lm.io.paths import FilePath, is_file
from lm.runtime.kernels import Float64s, Int32s, inlined, int64
from lm.text.spans import Spans

HotwordList = FilePath | Iterable[str] | Mapping[str, float]
"""A file, the phrases, or each phrase's weight."""

DEFAULT_WEIGHT = 10.0
MOST_CHARACTERS, MOST_CHARACTERS_IN_ALL = 256, 3_000_000


class Hotwords(NamedTuple):
    """Each array has a value for each node of the tree."""

    tree: PrefixTree
    fallbacks: Int32s
    """The node of the longest suffix that is in the tree too."""
    earned: Float64s
    """The weights of the phrases that end here."""
    partial_bonus: Float64s
    """The part of a phrase's weight that a partial match gets, in proportion to its length."""
    start: int
    """The node before any text, as if after a space."""
    floor: float
    """During a partial match, an unfinished word is expected to score at least this."""

    @classmethod
    def of(
        cls, weights: Mapping[str, float], floor: float = -math.inf, has_unspaced: bool = True
    ) -> "Hotwords":
        """Without `has_unspaced`, the labels treat Chinese like any other script."""
        _check_sizes(weights)
        patterns = {
            _pattern(phrase) if has_unspaced else f" {phrase} ".encode(): weight
            for phrase, weight in weights.items()
        }
        shares = {b"": 0.0}
        for pattern, weight in patterns.items():
            length = _length(pattern)
            for end in range(1, len(pattern) + 1):
                share = _length(pattern[:end]) / length * (end < len(pattern))
                shares[pattern[:end]] = max(shares.get(pattern[:end], 0), share * weight)
        by_level = sorted(shares, key=lambda prefix: (len(prefix), prefix))
        nodes = {prefix: node for node, prefix in enumerate(by_level)}
        fallbacks, (earned, partial_bonus) = (
            np.zeros(len(nodes), np.int32),
            np.zeros((2, len(nodes))),
        )
        longest = {b"": -1}  # By prefix: the length of the suffix that it falls back on.
        for prefix, node in nodes.items():
            size = longest[prefix[:-1]] + bool(prefix)
            while size > 0 and prefix[-size:] not in nodes:
                size -= 1
            longest[prefix] = size
            fallbacks[node] = shorter = nodes[prefix[-size:]] if size > 0 else ROOT
            earned[node] = earned[shorter] + patterns.get(prefix, 0)
            partial_bonus[node] = max(partial_bonus[shorter], shares[prefix])
        data = np.frombuffer(bytearray(b"".join(patterns)), np.uint8)
        edges = np.cumsum([0, *map(len, patterns)], dtype=np.int32)
        tree, _ = tree_of(Spans(data, np.column_stack([edges[:-1], edges[1:]])))
        return cls(tree, fallbacks, earned, partial_bonus, nodes.get(b" ", ROOT), floor)


def _check_sizes(weights: Mapping[str, float]) -> None:
    if len(longest := max(weights, key=len, default="")) > MOST_CHARACTERS:
        raise LMError(
            f"the hotword '{longest[:30]}...' has {len(longest):,} characters, and the limit is "
            f"{MOST_CHARACTERS}; list one word or phrase a line"
        )
    if (total := sum(map(len, weights))) > MOST_CHARACTERS_IN_ALL:
        raise LMError(
            f"the hotwords have {total:,} characters, and the limit is "
            f"{MOST_CHARACTERS_IN_ALL:,}; put so many words in the language model"
        )
    for weight in set(weights.values()):
        check_weight("a hotword's weight", weight)


def weighted_phrases(hotwords: HotwordList, default: float) -> dict[str, float]:
    if isinstance(hotwords, str) and not is_file(hotwords):
        raise LMError(f"{hotwords}: no such file; for one hotword, give a list of one")
    if isinstance(hotwords, str | os.PathLike):
        pairs = [_weighted(line, default) for _, line in read_lines(hotwords)]
    elif isinstance(hotwords, Mapping):
        pairs = list(hotwords.items())
    else:
        pairs = [(phrase, default) for phrase in hotwords]
    for phrase, weight in pairs:
        if not (isinstance(phrase, str) and isinstance(weight, Real) and math.isfinite(weight)):
            raise LMError(f"a hotword is a string with a finite weight, not {phrase!r}: {weight!r}")
    found = {" ".join(phrase.split()): float(weight) for phrase, weight in pairs if phrase.split()}
    _check_sizes(found)
    return found


def _weighted(line: str, default: float) -> tuple[str, float]:
    """A weight follows a tab or a colon, since a phrase may end with a number."""
    found = re.fullmatch(r"(.*?)(?:\t|:(?<!\d:))\s*([-+]?(?:\d+\.?\d*|\.\d+))\s*", line)
    return (found[1], float(found[2])) if found else (line, default)


def _pattern(phrase: str) -> bytes:
    spaced = " ".join(re.sub(UNSPACED, r" \g<0> ", phrase).split())
    return re.sub(f"(?:^|(?<={UNSPACED})) (?={UNSPACED}|$)", "", f" {spaced} ").encode()


def _length(text: bytes) -> int:
    return len(text.strip().decode(errors="ignore"))


@inlined
def follow(hotwords: Hotwords, node: int, byte: int) -> int:
    """The node after one more byte."""
    following = child(hotwords.tree, node, byte)
    while following == OFF_TREE and node != ROOT:
        node = int64(hotwords.fallbacks[node])
        following = child(hotwords.tree, node, byte)
    return max(following, ROOT)
