"""NeMo: lines of `text TAB score`, with no ids and nothing between one list and the next."""

import logging
import re
from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np
from rapidfuzz.distance import Levenshtein

from lm.asr.lists import TOTAL, Hypothesis, NBest, finite
from lm.asr.nbest.formats.list_files import ListSource, parse_each
from lm.errors import warn
from lm.runtime.kernels import Int64s

_RAW = "raw_score"
_SHORTEST_CLUE, _LONGEST_CLUE = 4, 500  # Characters.
_STRAYS_BY_CHANCE = 0.01  # For each list.

log = logging.getLogger(__name__)


def recognises(source: ListSource) -> bool:
    return bool(re.fullmatch(r'[^\t]*\t *"?[-+.\d][-+.,\deE]*"?\s*', source.first_line))


def read(source: ListSource) -> NBest:
    """The utterances are those of the references, in order; or else numbered from 1."""
    if not (rows := parse_each(source.file.lines, _row)):
        raise ValueError("no hypotheses found")
    texts, scores = zip(*rows, strict=True)
    runs = np.array([0, *(np.flatnonzero(np.diff(scores) > 0) + 1), len(rows)])
    references = dict(source.references()) if source.references else {}
    name, spoken = source.file.name, list(references.values())
    offsets = _cut(texts, runs, spoken, name) if references else _cut_alone(texts, runs)
    ids = _for_each_row(list(references) or list(map(str, range(1, len(offsets)))), offsets)
    lists = NBest.of(Hypothesis(utt, t, {TOTAL: s}) for utt, (t, s) in zip(ids, rows, strict=True))
    return replace(_in_listed_order(lists, name), references=references)


def _row(line: str) -> tuple[str, float]:
    text, tab, score = line.rstrip().rpartition("\t")
    if score.startswith('"'):  # A spreadsheet has quoted both.
        text, score = text[1:-1].replace('""', '"'), score.strip('"')
    if not tab:
        raise ValueError("expected a text, a tab and a score")
    return text, finite(score.replace(",", "."))


def _cut_alone(texts: Sequence[str], runs: Int64s) -> Int64s:
    """A list's scores fall, so they can rise only where another list starts. They may also fall
    from one list to the next, and then only the texts show the cut.
    """
    if (size := int(np.gcd.reduce(runs))) <= 1:
        raise ValueError("cannot tell where each list starts; give references, for their ids")
    jumps = np.array([0, *(_distance(*pair) for pair in pairwise(texts))])
    rows = np.arange(len(texts))
    for shorter in (length for length in range(2, size) if size % length == 0):
        is_cut = rows % shorter == 0
        if jumps[is_cut & (rows % size > 0)].mean() > max(0.5, 1.5 * jumps[~is_cut].mean()):
            size = shorter
            break
    warn(f"going by where the scores rise, each NeMo list has {size} hypotheses")
    return np.arange(0, runs[-1] + 1, size)


def _cut(texts: Sequence[str], runs: Int64s, references: list[str], name: str) -> Int64s:
    """Into equal lists, or where the scores rise: whichever leaves the texts nearer to their
    references. `runs` are the offsets of the runs of falling scores.
    """
    size, left_over = divmod(len(texts), len(references))
    equal = [] if left_over else [np.arange(0, len(texts) + 1, size)]
    at_rises = [runs] if len(runs) == len(references) + 1 else []
    if not (equal or at_rises):
        raise ValueError(
            f"{len(texts):,} lines cannot be shared equally among {len(references):,} references, "
            f"and the scores fall in {len(runs) - 1:,} runs; give one reference for each "
            "utterance, in the same order, or give the lists ids"
        )
    if equal and at_rises and np.array_equal(equal[0], runs):
        return runs

    def total_distance(offsets: Int64s) -> float:
        return sum(map(_distance, texts, _for_each_row(references, offsets)))

    offsets = min(equal + at_rises, key=total_distance)
    if strays := list(_strays(texts, offsets, references)):
        problem = f"hypothesis {strays[0] + 1:,} seems to belong to a list beside its own"
        are_many = len(strays) > _STRAYS_BY_CHANCE * len(references)
        if offsets is runs or are_many or not np.isin(runs, offsets).all():
            raise ValueError(f"cannot tell where each list starts: {problem}; give the lists ids")
        warn(f"{name}: the lists are taken to have {size} hypotheses each, but {problem}")
    if offsets is runs:
        warn(f"{name}: the lists differ in length, and are taken to start where the scores rise")
    return offsets


def _for_each_row(per_list: list[str], offsets: Int64s) -> list[str]:
    return np.repeat(np.array(per_list, object), np.diff(offsets)).tolist()


def _distance(text: str, reference: str) -> float:
    first, second = (side[:_LONGEST_CLUE].lower() for side in (text, reference))
    return Levenshtein.normalized_distance(first, second)


def _strays(texts: Sequence[str], offsets: Int64s, references: list[str]) -> Iterator[int]:
    """The rows at the edge of a list that are far nearer to the reference across that edge."""
    for start, (before, after) in zip(offsets[1:-1].tolist(), pairwise(references), strict=True):
        for row, reference, other in (start - 1, before, after), (start, after, before):
            distance = _distance(texts[row], reference)
            is_clue = len(other) >= _SHORTEST_CLUE and distance > 0.5
            if is_clue and _distance(texts[row], other) < distance / 2:
                yield row


def _in_listed_order(lists: NBest, name: str) -> NBest:
    """A transducer ranks by score per token, and writes the raw score. We cannot count its tokens,
    so a score is lowered to the one before it, and the raw one gets a separate weight.
    """
    raw = lists.scores[TOTAL]
    falling = np.concatenate(
        [np.minimum.accumulate(scores) for scores in np.split(raw, lists.offsets[1:-1])]
    )
    scores, scales = {TOTAL: falling, _RAW: raw}, {TOTAL: 1.0, _RAW: 0.0}
    lists = replace(lists, scores=scores, scales=scales)
    if np.array_equal(falling, raw):
        return lists.sparing([_RAW])
    log.info(
        f"lm: {name}: scores rise inside the lists, as a transducer's do; the first pass is each "
        "list's first line"
    )
    return lists
