"""Choosing the parameters of an adaptation on dev text."""

import logging
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache
from itertools import product
from typing import Any

import numpy as np

from lm.core.adaptation.options import Adaptation
from lm.core.adaptation.readers import AdaptiveNetwork, reader_of
from lm.core.model import LanguageModel
from lm.runtime.kernels import Float64s
from lm.text.batch import Batch

_WEIGHTS = 0, 0.01, 0.02, 0.035, 0.05, 0.07, 0.1, 0.13, 0.16, 0.2, 0.25, 0.3, 0.4, 0.5
_WORD_SPANS, _NEURAL_SPANS = (50, 100, 200, 400, 800, 1600, 3200), (500, 2000, 5000)
_SHARPNESSES = 4, 8, 12, 16, 22, 30, 45
_LADDERS = {"rate": (2, 8), "decay": (4, 2)}
"""The factor between the values that are tried, and the most steps from the default."""

log = logging.getLogger(__name__)


def tune(model: LanguageModel, options: Adaptation, dev: Batch) -> Adaptation:
    """Dynamic evaluation first, and then the cache with that. Stated parameters are kept."""
    if "dynamic" in options.methods:
        options = _with_best_dynamics(model, options, dev)
    return _with_best_cache(model, options, dev) if "cache" in options.methods else options


def _with_best_dynamics(model: LanguageModel, options: Adaptation, dev: Batch) -> Adaptation:
    @cache
    def log10_with(tried: Adaptation) -> float:
        scores = reader_of(model, tried, [])(dev).scores
        mean = _mean(scores.word_log10[np.isfinite(scores.word_log10) & ~scores.oov])
        log.info(f"  rate {tried.rate:g}, decay {tried.decay:g}: dev ppl {10**-mean:.2f}")
        return mean

    for name in _LADDERS:
        if name not in options.fixed:
            options = _climb(options, name, log10_with)
    return options


def _climb(start: Adaptation, name: str, log10_with: Callable[[Adaptation], float]) -> Adaptation:
    """Climb to the nearest peak. Rates far above the best all score alike, so are not tried."""
    factor, most_steps = _LADDERS[name]

    def at(step: int) -> Adaptation:
        changed: dict[str, Any] = {name: getattr(start, name) * factor**step}
        return replace(start, **changed)

    step, way = 0, 1 if log10_with(at(0)) < log10_with(at(1)) else -1
    while abs(step) < most_steps and log10_with(at(step + way)) > log10_with(at(step)):
        step += way
    return at(step)


def _with_best_cache(model: LanguageModel, options: Adaptation, dev: Batch) -> Adaptation:
    def tried(name: str, values: Sequence[float]) -> Sequence[float]:
        return [getattr(options, name)] if name in options.fixed else values

    is_neural = isinstance(model, AdaptiveNetwork)
    spans = tried("span", _NEURAL_SPANS if is_neural else _WORD_SPANS)
    sharpnesses = tried("sharpness", _SHARPNESSES if is_neural else [options.sharpness])
    caches = [replace(options, span=a, sharpness=b) for a, b in product(spans, sharpnesses)]
    cache_scores = reader_of(model, options, caches)(dev)
    counted = np.isfinite(cache_scores.scores.word_log10) & ~cache_scores.scores.oov
    choices = product(range(len(caches)), tried("weight", _WEIGHTS))
    best, weight = max(choices, key=lambda choice: _mean(cache_scores.log10(*choice)[counted]))
    return replace(caches[best], weight=weight)


def _mean(log10: Float64s) -> float:
    return float(log10.sum() / max(1, len(log10)))
