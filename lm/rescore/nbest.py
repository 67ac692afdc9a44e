"""N-best lists, and our TSV format for them."""

import math
from dataclasses import dataclass

import numpy as np

from lm.errors import LMError, warn
from lm.files import FilePath, display_name
from lm.kernels import Float64s, Int64s
from lm.rescore.transcripts import tidy
from lm.text.reader import read_lines, split_words


@dataclass(frozen=True)
class NBest:
    """Utterance `i` has the hypotheses `offsets[i]:offsets[i + 1]`, at least one."""

    utterances: list[str]
    offsets: Int64s
    texts: list[str]
    first_pass: Float64s
    """A natural log for each hypothesis. Higher is better."""

    def spread(self, per_utterance: Float64s) -> Float64s:
        """Give each hypothesis the value of its utterance."""
        return np.repeat(per_utterance, np.diff(self.offsets), axis=0)

    def winners(self, scores: Float64s) -> Int64s:
        """Each utterance's highest-scoring hypothesis; the earliest, in a tie."""
        firsts = self.offsets[:-1]
        best = np.flatnonzero(scores == self.spread(np.maximum.reduceat(scores, firsts)))
        return best[np.searchsorted(best, firsts)]

    def transcripts(self, winners: Int64s) -> dict[str, str]:
        return {utt: self.texts[row] for utt, row in zip(self.utterances, winners, strict=True)}


def read_nbest(path: FilePath) -> NBest:
    """Read tab-separated columns under a header: `utt`, `text` and any numeric ones.

    The first pass is the column `score`, or the sum of the numeric columns if none has that name.
    """
    name = display_name(path)
    lines = ((number, line) for number, line in read_lines(path) if line.strip())
    number, header = next(lines, (1, ""))
    columns = [column.strip() for column in header.split("\t")]
    if not {"utt", "text"} <= set(columns) or len(set(columns)) < len(columns):
        raise LMError(
            f"{name}, line {number}: expected a tab-separated header such as 'utt score text', "
            "with each name once"
        )
    scores = [column for column in columns if column not in ("utt", "text", "")]
    if "score" in scores and len(scores) > 1:
        scores.remove("score")
        warn(f"{name}: the first pass is the column 'score'; not using {', '.join(scores)}")
        scores = ["score"]

    lists: dict[str, list[tuple[str, float]]] = {}
    for number, line in lines:
        try:
            utt, text, score = _parse_row(line, columns, scores)
        except ValueError as error:
            raise LMError(f"{name}, line {number}: {error}") from None
        lists.setdefault(utt, []).append((text, score))
    if not lists:
        raise LMError(f"{name}: no hypotheses under the header; add a row for each")
    texts, first_pass = zip(*(row for rows in lists.values() for row in rows), strict=True)
    offsets = np.cumsum([0, *map(len, lists.values())])
    return NBest(list(lists), offsets, tidy(texts), np.array(first_pass))


def _parse_row(line: str, columns: list[str], scores: list[str]) -> tuple[str, str, float]:
    cells = line.split("\t")
    if len(cells) == len(columns) - 1 and columns[-1] == "text":
        cells.append("")  # An empty hypothesis, whose trailing tab was trimmed.
    if len(cells) != len(columns):
        raise ValueError(f"expected {len(columns)} tab-separated columns, found {len(cells)}")
    row = dict(zip(columns, cells, strict=True))
    if len(utt := split_words(row["utt"])) != 1:
        raise ValueError(f"the utterance id must be one word, not '{row['utt']}'")
    total = 0.0
    for column in scores:
        try:
            total += float(row[column])
        except ValueError:
            total = math.nan
        if not math.isfinite(total):
            raise ValueError(f"'{column}' must be a finite number, not '{row[column]}'")
    return utt[0], row["text"], total
