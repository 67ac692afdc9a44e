"""Working out which of the lists' columns made the first pass, and which way they point.

A recogniser lists its best hypothesis first, so the listed order tests every guess.
"""

import logging
import math
import re
from dataclasses import replace
from itertools import product

import numpy as np

from lm.asr.lists import TOTAL, NBest
from lm.errors import warn
from lm.runtime.kernels import Float64s, Int64s

_COST = re.compile(r"(?i)cost|loss|(?<![a-z])(?:nll|neg|ppl|perplexity|dist)")
_RANK = re.compile(r"(?i)(?:hyp\w*|beam|n_?best)?_?(?:rank|index|idx|pos(?:ition)?|no|id|n|k|)")
_FROM_REFERENCES = re.compile(
    r"(?i)(?:n_|num_)?(?:[wcst]er|errors?|errs?|edits?|edit_dist\w*|bleu)"
)
_SCALES = [1 + step / 2 for step in range(59)]
_FEWEST_TO_SCALE, _FEWEST_TO_WARN = 20, 5
_MOST_SEARCHED = 6
_AGREEMENT = 0.95
_CHANCE = 0.01

log = logging.getLogger(__name__)


def settled(lists: NBest, name: str) -> NBest:
    """Choose the first pass of lists whose columns the user has named. `name` is their file's."""
    lists = _without_non_scores(lists, name)
    if TOTAL in lists.scores:
        return _settled_total(lists, name)
    named = {column: -1.0 if _is_cost(lists, column) else 1.0 for column in lists.scores}
    chosen = named if _contradicted(lists, named) <= 1 - _AGREEMENT else _search(lists, named)
    message = f"{name}: no column is named score, so the first pass is {_formula(chosen)}"
    if chosen != named:
        warn(f"{message}, because {_formula(named)} contradicts the order of the lists")
    elif len(chosen) > 1 or -1 in chosen.values():
        log.info(f"lm: {message}")
    return replace(lists, scales=chosen)


def with_decoders_scale(lists: NBest) -> NBest:
    """For ranked lists that do not say what the decoder multiplied its LM scores by: take the
    scale that puts the first hypotheses on top, if one clearly does.
    """
    if np.count_nonzero(np.diff(lists.offsets) > 1) < _FEWEST_TO_SCALE:
        return lists
    best = min(_scaled(lists, lists.scales), key=lambda scales: _contradicted(lists, scales))
    if best == lists.scales or _contradicted(lists, best) > 1 - _AGREEMENT:
        return lists
    log.info("going by the order of the lists, the first pass is %s", _formula(best))
    return replace(lists, scales=best)


def with_order_checked(lists: NBest, name: str, is_ranked: bool) -> NBest:
    """Deal with a first pass that is not what the lists put first. `is_ranked` is for a format
    whose order is surely the recogniser's.
    """
    sizes = np.diff(lists.offsets)
    contested = int(np.count_nonzero(sizes > 1))
    if (share := _contradicted(lists, lists.scales)) <= 1 - _AGREEMENT:
        return lists
    message = (
        f"{name}: the first pass ({_formula(lists.scales)}) contradicts the listed order in "
        f"{round(share * contested):,} of {contested:,} list(s)"
    )
    by_chance = float((1 / sizes[sizes > 1]).sum())
    is_sorted = (1 - share) * contested > by_chance + 3 * math.sqrt(by_chance)
    if (is_ranked or (is_sorted and TOTAL not in lists.scores)) and contested >= _FEWEST_TO_WARN:
        log.info(f"lm: {message}, so its error rate is that of each list's first hypothesis")
        return replace(lists, first_is_answer=True)
    message += (
        "; if the first hypothesis is the recogniser's answer, give the score that it was ranked "
        "by, with higher being better"
    )
    if (share > 0.5 or TOTAL not in lists.scores) and contested >= _FEWEST_TO_WARN:
        warn(message)
    else:
        log.info(f"lm: {message}")
    return lists


def _without_non_scores(lists: NBest, name: str) -> NBest:
    """Beside a column named `score` they do no harm, unless they give the references away."""
    others = [column for column in lists.scores if column != TOTAL]
    ranks = [column for column in others if _is_rank(lists, column)]
    lists = _in_order(lists, lists.scores[ranks[0]]) if ranks else lists
    causes = {
        column: "from the references" for column in others if _FROM_REFERENCES.fullmatch(column)
    }
    if TOTAL not in lists.scores:
        causes |= {column: "a number of words" for column in others if _is_length(lists, column)}
        causes |= dict.fromkeys(ranks, "a rank")
    if not causes or len(causes) == len(lists.scores) == len(ranks):
        return lists
    unused = " or ".join(f"{column}, which is {why}" for column, why in causes.items())
    warn(f"{name}: not using {unused}")
    lists = lists.sparing(causes)
    return (
        lists
        if lists.scores
        else replace(lists, scores={TOTAL: np.zeros(len(lists.texts))}, scales={TOTAL: 1})
    )


def _is_rank(lists: NBest, name: str) -> bool:
    """Whether it numbers each list's hypotheses, or all of them, from 0 or 1."""
    column, rows = lists.scores[name], np.arange(len(lists.texts))
    if len(rows) == len(lists.utterances) or column.min() not in (0, 1) or _COST.search(name):
        return name.lower() == "rank"
    if _RANK.fullmatch(name):  # Then the rows may be in any order.
        column = column[_order(lists, column)]
    places = rows - lists.spread(lists.offsets[:-1])
    is_numbered = any(np.array_equal(column, column.min() + order) for order in (places, rows))
    return is_numbered or name.lower() == "rank"


def _is_length(lists: NBest, name: str) -> bool:
    words = [text.count(" ") + bool(text) for text in lists.texts]
    return len(lists.scores) > 1 and len(words) > 1 and lists.scores[name].tolist() == words


def _is_cost(lists: NBest, name: str) -> bool:
    """Judge by its name and sign, since some call a negative log probability a cost."""
    is_named = _COST.search(name) or _is_rank(lists, name)
    return bool(is_named) and bool(lists.scores[name].max() > 0)


def _order(lists: NBest, ranks: Float64s) -> Int64s:
    return np.lexsort((ranks, lists.spread(np.arange(len(lists.utterances)))))


def _in_order(lists: NBest, ranks: Float64s) -> NBest:
    order = _order(lists, ranks)
    scores = {name: column[order] for name, column in lists.scores.items()}
    return replace(lists, texts=[lists.texts[row] for row in order], scores=scores)


def _settled_total(lists: NBest, name: str) -> NBest:
    """No log probability is above 0, so such a score that rises in every list is a cost."""
    flipped = lists.scales | {TOTAL: -1.0}
    is_positive = lists.scores[TOTAL].min() >= 0
    if not (is_positive and _contradicted(lists, lists.scales) > 0.5 and _fits(lists, flipped, 1)):
        return lists
    warn(f"{name}: the scores are positive and rise within each list, so they are read as costs")
    return replace(lists, scales=flipped)


def _search(lists: NBest, named: dict[str, float]) -> dict[str, float]:
    """The fewest changes of sign, or columns left out, with which the order clearly fits."""
    if len(named) <= _MOST_SEARCHED:
        signs = product([1.0, 0.0, -1.0], repeat=len(named))
        candidates = [dict(zip(named, choice, strict=True)) for choice in signs]
    else:
        alone = product(named, [1.0, -1.0])
        candidates = [dict.fromkeys(named, 0.0) | {column: sign} for column, sign in alone]
    # A column of log probabilities is never a cost: such lists may just be worst first.
    logs = [
        name
        for name, scores in lists.scores.items()
        if scores.max() <= 0 and not _COST.search(name)
    ]
    candidates = [scales for scales in candidates if all(scales[name] >= 0 for name in logs)]
    if len(named) == 1 and _agreed(lists, flipped := {n: -s for n, s in named.items()}) == 1:
        return flipped if flipped in candidates else named
    candidates += _scaled(lists, named) if len(named) > 1 else []
    fitting = [scales for scales in candidates if _fits(lists, scales, len(candidates))]

    def badness(scales: dict[str, float]) -> tuple[float, int]:
        return _disorder(lists, scales), sum(scales[column] != named[column] for column in named)

    return min(fitting, key=badness, default=named)


def _scaled(lists: NBest, scales: dict[str, float]) -> list[dict[str, float]]:
    return [scales | {column: scales[column] * by for column in lists.adjustable} for by in _SCALES]


def _total(lists: NBest, scales: dict[str, float]) -> Float64s:
    return np.sum([scale * lists.scores[name] for name, scale in scales.items()], axis=0)


def _contradicted(lists: NBest, scales: dict[str, float]) -> float:
    """The share of the lists of two or more in which another text beats the first one."""
    firsts, winners = lists.offsets[:-1], lists.winners(_total(lists, scales))
    beaten = np.flatnonzero(winners != firsts).tolist()
    count = sum(lists.texts[winners[i]] != lists.texts[firsts[i]] for i in beaten)
    return count / max(1, int(np.count_nonzero(np.diff(lists.offsets) > 1)))


def _agreed(lists: NBest, scales: dict[str, float]) -> float:
    """The share of those lists whose first hypothesis is best, and not just tied with all."""
    total, firsts = _total(lists, scales), lists.offsets[:-1]
    best, worst = np.maximum.reduceat(total, firsts), np.minimum.reduceat(total, firsts)
    agreed = np.count_nonzero((total[firsts] == best) & (best > worst))
    return int(agreed) / max(1, int(np.count_nonzero(np.diff(lists.offsets) > 1)))


def _disorder(lists: NBest, scales: dict[str, float]) -> int:
    """How many hypotheses beat the one before them."""
    rises = np.diff(_total(lists, scales)) > 0
    rises[lists.offsets[1:-1] - 1] = False
    return int(rises.sum())


def _fits(lists: NBest, scales: dict[str, float], tried: int) -> bool:
    """Whether it agrees with the order, in too many lists for any of `tried` guesses to by luck."""
    sizes = np.diff(lists.offsets)
    is_sorted = not _disorder(lists, scales)
    log_luck = -sum(math.lgamma(n + 1) if is_sorted else math.log(n) for n in sizes.tolist())
    return _agreed(lists, scales) >= _AGREEMENT and log_luck + math.log(tried) < math.log(_CHANCE)


def _formula(scales: dict[str, float]) -> str:
    terms = (
        f"{'−' if scale < 0 else '+'} {f'{abs(scale):g} × ' * (abs(scale) != 1)}{name}"
        for name, scale in scales.items()
        if scale
    )
    return " ".join(terms).removeprefix("+ ")
