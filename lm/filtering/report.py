"""What a filtering job found."""

import math
from bisect import bisect
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from lm.core.forms.oov_diagnosis import is_mostly_unknown
from lm.errors import option, warn
from lm.filtering.scoring.scorer import COUNTS, LOG10_IMPOSSIBLE
from lm.filtering.selection import START, Band, Cut, Ranking

_BINS, _OUTLYING_SHARE = 10, 0.005
_EXAMPLES = 3
_HOPELESS_RATE = 0.9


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


class Totals(NamedTuple):
    """Each counter has `documents`, and the sums of their `COUNTS`."""

    corpus: Counter[str]
    """It has `empty` and `bad` too."""
    bands: dict[str, Counter[str]]
    """By name, the best first."""

    @property
    def kept(self) -> Counter[str]:
        return sum(self.bands.values(), Counter())


def add_up(ranking: Ranking, bands: Sequence[Band]) -> Totals:
    totals = Totals(Counter(), {band.name: Counter() for band in bands})
    for first, rows in ranking.parts():
        scores = rows["score"]
        empty, bad = int(np.isinf(scores).sum()), int(np.isnan(scores).sum())
        totals.corpus.update(_sums(rows), empty=empty, bad=bad)
        for band in bands:
            totals.bands[band.name].update(_sums(rows[band.holds(scores, first)]))
    return totals


def _sums(rows: np.ndarray) -> dict[str, int]:
    return {"documents": len(rows)} | {name: int(rows[name].sum()) for name in COUNTS}


def why_unranked(totals: Totals) -> str | None:
    """If the model knows hardly a word even of the best documents, it has only ranked by length."""
    best = next(iter(totals.bands.values()))
    is_hopeless = best["unknown"] > _HOPELESS_RATE * best["words"]
    if is_hopeless and is_mostly_unknown(totals.corpus["unknown"], totals.corpus["words"]):
        return (
            f"{best['unknown'] / best['words']:.0%} of the words are unknown to the model even in "
            f"the best documents, so it cannot rank this corpus; keep less, {_remedy()}"
        )
    return None


def warn_of_surprises(totals: Totals) -> None:
    corpus = totals.corpus
    if is_mostly_unknown(corpus["unknown"], corpus["words"]):
        warn(
            f"{corpus['unknown'] / corpus['words']:.0%} of the corpus's words are unknown to the "
            f"model; unless you expect that, {_remedy()}"
        )
    if corpus["impossible"]:
        warn(
            f"{corpus['impossible']:,} token(s) have probability zero, as unknown words do in a "
            f"closed model; each counts as 1e{LOG10_IMPOSSIBLE}"
        )
    if not totals.kept["documents"]:
        warn("no document is kept; the histogram shows where the scores lie")


def _remedy() -> str:
    return (
        f"check that the two are in the same language and units, or give {option('normalize')} or "
        f"{option('ccnet')}"
    )


def histogram(ranking: Ranking) -> list[dict[str, Any]]:
    """Bins of equal width in log perplexity, with round edges."""
    outlying = int(_OUTLYING_SHARE * ranking.size)
    low, high = (ranking.nth(rank)[0] for rank in (outlying, ranking.size - 1 - outlying))
    edges = sorted({float(f"{edge:.3g}") for edge in np.geomspace(low, high, _BINS + 1)[1:-1]})
    counts = np.zeros(len(edges) + 1, np.int64)
    for scores in ranking.scores():
        counts += np.bincount(np.searchsorted(edges, scores, "right"), minlength=len(counts))
    bins = zip([None, *edges], [*edges, None], counts.tolist(), strict=True)
    return [{"low": low, "high": high, "documents": count} for low, high, count in bins]


def examples(ranking: Ranking, bands: Sequence[Band]) -> dict[Cut, str]:
    """The documents nearest to each limit, in order, with the side that each is on."""
    limits = {cut for band in bands for cut in (band.start, band.end) if cut.score < math.inf}
    nearest = sorted({document for cut in limits - {START} for document in _around(ranking, cut)})
    return {
        document: next((name for name, start, end in bands if start < document <= end), "dropped")
        for document in nearest
    }


def _around(ranking: Ranking, cut: Cut) -> list[Cut]:
    def window(middle: int) -> slice:
        return slice(max(0, middle - _EXAMPLES), middle + _EXAMPLES)

    nearest: list[Cut] = []
    for first, rows in ranking.parts():
        scores = rows["score"]
        order = np.argsort(scores, kind="stable")[: np.isfinite(scores).sum()]
        closest = order[window(cut.admits(scores, first).sum())].tolist()
        nearest = sorted(nearest + [Cut(float(scores[i]), first + i) for i in closest])
        nearest = nearest[window(bisect(nearest, cut))]
    return nearest
