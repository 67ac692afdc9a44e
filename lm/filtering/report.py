"""What a filtering job found."""

import heapq
import math
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import chain
from typing import Any

import numpy as np

from lm.core.forms.oov_diagnosis import is_mostly_unknown
from lm.errors import warn
from lm.filtering.ranking import START, Band, Cut, Ranking
from lm.filtering.scoring.scorer import COUNTS, LOG10_IMPOSSIBLE

_BINS, _OUTLYING_SHARE = 10, 0.005
_EXAMPLES = 3
_HOPELESS_RATE = 0.9
_REMEDY = "check that the two are in the same language and units, or give --normalize or --ccnet"


@dataclass(frozen=True)
class Filtered:
    measure: str
    """What a score is: `perplexity`, or `perplexity_ratio` against a second model."""
    read: int
    """Records, the empty and the bad ones included."""
    kept: int
    empty: int
    bad: int
    threshold: float | None
    """The highest score that is kept, if there is a limit."""
    tokens: int
    """Words or pieces, and one for each sentence's end."""
    unknown: int
    kept_tokens: int
    kept_unknown: int
    buckets: dict[str, int]
    cutoffs: list[float]
    """The scores at which the buckets meet."""
    histogram: list[dict[str, Any]]
    """Bins of `low`, `high` and `documents`. The first and the last are open, with None."""
    examples: list[dict[str, Any]]
    """The nearest on each side of each limit: `side`, `score`, `file`, `line` and `text`."""
    shares: list[dict[str, float]]
    """Each `share` that was tried, with its `dev_ppl`."""
    bad_records: list[str]
    """The first few, each with its file, line and fault."""


def totals(ranking: Ranking, bands: Sequence[Band]) -> Counter[str]:
    """The counts of `Filtered`, each band's documents, and the impossible tokens."""
    sums: Counter[str] = Counter()
    for file, first, rows in ranking.parts():
        scores = rows["score"]
        counts = {"read": len(rows), "empty": np.isinf(scores).sum(), "bad": np.isnan(scores).sum()}
        counts |= {name: rows[name].sum() for name in COUNTS}
        sums.update({name: int(count) for name, count in counts.items()})
        for band in bands:
            kept = rows[band.holds(scores, file, first)]
            sums.update({"kept": len(kept), f"in {band.name}": len(kept)})
            sums.update({f"kept_{name}": int(kept[name].sum()) for name in COUNTS})
    return sums


def why_blind(ranking: Ranking, best: Band) -> str | None:
    """If the model knows hardly a word even of the best documents, it has only ranked by length."""
    sums = totals(ranking, [best])
    unknown, words = sums["kept_unknown"], sums["kept_words"]
    if is_mostly_unknown(sums["unknown"], sums["words"]) and unknown > _HOPELESS_RATE * words:
        return (
            f"{unknown / words:.0%} of the words are unknown to the model even in the best "
            f"documents, so it cannot rank this corpus; keep less, {_REMEDY}"
        )
    return None


def warn_of_surprises(sums: Counter[str]) -> None:
    if is_mostly_unknown(sums["unknown"], sums["words"]):
        warn(
            f"{sums['unknown'] / sums['words']:.0%} of the corpus's words are unknown to the "
            f"model; unless you expect that, {_REMEDY}"
        )
    if sums["impossible"]:
        warn(
            f"{sums['impossible']:,} token(s) have probability zero, as unknown words do in a "
            f"closed model; each counts as 1e{LOG10_IMPOSSIBLE}"
        )
    if not sums["kept"]:
        warn("no document is kept; the histogram shows where the scores lie")


def histogram(ranking: Ranking) -> list[dict[str, Any]]:
    """Bins of equal width in log perplexity, with round edges."""
    outlying = int(_OUTLYING_SHARE * ranking.size)
    low, high = (ranking.nth(rank)[0] for rank in (outlying, ranking.size - 1 - outlying))
    edges = sorted({float(f"{edge:.3g}") for edge in np.geomspace(low, high, _BINS + 1)[1:-1]})
    counts = np.zeros(len(edges) + 1, np.int64)
    for *_, rows in ranking.parts():
        scores = rows["score"][np.isfinite(rows["score"])]
        counts += np.bincount(np.searchsorted(edges, scores, "right"), minlength=len(counts))
    bins = zip([None, *edges], [*edges, None], counts.tolist(), strict=True)
    return [{"low": low, "high": high, "documents": count} for low, high, count in bins]


def examples(ranking: Ranking, bands: Sequence[Band]) -> dict[Cut, str]:
    """The documents nearest to each limit, in order, with the side that each is on."""
    limits = {cut for band in bands for cut in (band.start, band.end) if cut.score < math.inf}
    found = sorted({own for cut in limits - {START} for own in _around(ranking, cut)})

    def side(document: Cut) -> str:
        place = np.array([document.score]), document.file, document.record
        return next((band.name for band in bands if band.holds(*place)[0]), "dropped")

    return {document: side(document) for document in found}


def _around(ranking: Ranking, cut: Cut) -> list[Cut]:
    before: list[Cut] = []
    after: list[Cut] = []
    for file, first, rows in ranking.parts():
        scores = rows["score"]
        order = np.argsort(scores, kind="stable")[: np.isfinite(scores).sum()]
        inside = int(cut.admits(scores, file, first).sum())
        low, high = (
            [Cut(float(scores[i]), file, first + int(i)) for i in own]
            for own in (order[:inside][-_EXAMPLES:], order[inside:][:_EXAMPLES])
        )
        before = heapq.nlargest(_EXAMPLES, chain(before, low))
        after = heapq.nsmallest(_EXAMPLES, chain(after, high))
    return before + after
