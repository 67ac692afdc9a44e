"""NeMo: lines of `text TAB score`, the same number for each utterance, and no ids."""

import re

import numpy as np

from lm.errors import warn
from lm.rescore.formats.source import Source
from lm.rescore.nbest import TOTAL, Hypothesis, NBest, finite


def recognises(source: Source) -> bool:
    return bool(re.fullmatch(r"[^\t]*\t *[-+.\d][-+.,\deE]* *", source.first_line))


def read(source: Source) -> NBest:
    """The utterances are those of the references, in order; or else numbered from 1."""
    rows = source.parse(_row)
    ids = source.ids or [str(i + 1) for i in range(_count_lists([score for _, score in rows]))]
    if len(rows) % len(ids):
        raise ValueError(
            f"{len(rows):,} lines cannot be shared equally among {len(ids):,} references; "
            "give one reference for each utterance, in the same order"
        )
    size = len(rows) // len(ids)
    return NBest.of(Hypothesis(ids[i // size], t, {TOTAL: s}) for i, (t, s) in enumerate(rows))


def _row(line: str) -> tuple[str, float]:
    text, tab, score = line.rpartition("\t")
    if not tab:
        raise ValueError("expected a text, a tab and a score")
    return text, finite(score.replace(",", "."))


def _count_lists(scores: list[float]) -> int:
    """A list's scores fall, so they can rise only where another list starts."""
    size = int(np.gcd.reduce([len(scores), *(np.flatnonzero(np.diff(scores) > 0) + 1)]))
    if size <= 1:
        raise ValueError("cannot tell where each list starts; give references, for their ids")
    warn(f"going by where the scores rise, each NeMo list has {size} hypotheses")
    return len(scores) // size
