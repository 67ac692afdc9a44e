"""Candidates from a map in the format of SRILM's `disambig`: `WORD CANDIDATE [P]...`."""

import math
import re

from lm.core.scores import LOG10_ZERO
from lm.errors import LMError
from lm.io.line_reader import read_lines, split_words
from lm.io.paths import FilePath, display_name
from lm.lattice.candidates import CandidateText, Lattice
from lm.lattice.jobs.source import CandidateSource
from lm.lattice.panel import Panel

WordMap = dict[str, dict[str, float]]
"""For each word, its candidates with their log10 scores."""

_NUMBER = re.compile(r"[-+]?((\d+\.?\d*|\.\d+)(e[-+]?\d+)?)|-inf", re.ASCII | re.IGNORECASE)


def read_map(path: FilePath, *, logs: bool = False) -> WordMap:
    """A number after a candidate is its probability, or with `logs`, its log10."""
    words: WordMap = {}
    for where, line in read_lines(path):
        word, *fields = split_words(line) or [""]
        if word and not fields:
            raise LMError(f"{where}: '{word}' has no candidates; list them after it, with spaces")
        unscored = None
        for field in fields:
            if unscored is None or not _NUMBER.fullmatch(field):
                words.setdefault(word, {})[field], unscored = 0.0, field
                continue
            if (value := float(field)) == math.inf or (value < 0 and not logs):
                raise LMError(f"{where}: {field} is not a probability")
            log10 = value if logs else math.log10(value) if value else LOG10_ZERO
            words[word][unscored], unscored = max(log10, LOG10_ZERO), None
    if not words:
        raise LMError(
            f"{display_name(path)}: the map is empty; give a word and its candidates a line"
        )
    return words


class MapSource(CandidateSource):
    """A word that the map lacks stays as it is, unless `unmapped` is to be shown for it."""

    def __init__(self, panel: Panel, words: WordMap, unmapped: str | None = None) -> None:
        super().__init__(panel)
        panel.check_knows_any(word for scores in words.values() for word in scores)
        self._words, self._unmapped = words, unmapped

    def lattice(self, line: str) -> Lattice:
        words = split_words(line)
        groups = [(at, at + 1, self._candidates(word)) for at, word in enumerate(words)]
        return Lattice([" "] * len(words), groups)

    def _candidates(self, word: str) -> range:
        scores = self._words.get(word) or {self._unmapped or word: 0.0}
        return self.group(word, lambda: (CandidateText(w, w, s) for w, s in scores.items()))
