"""The models' weights that give the fewest errors on dev text."""

from collections.abc import Callable, Sequence

import numpy as np

from lm.asr.tuning import expected_errors
from lm.lattice.candidates import Lattice
from lm.lattice.panel import Panel, ScoredText
from lm.runtime.kernels import Float64s

_ROUNDS, _LISTED = 3, 20
_BOUNDS = 0.0, 10.0


def tune(panel: Panel, lattices: Sequence[Lattice], errors: Callable[[int, str], int]) -> None:
    """Set the panel's weights. `errors` counts those of a text for the line of this number.

    Each round adds the best texts of a search to those of the earlier rounds, and minimises the
    expected errors among them. The weights that did best in a search are kept.
    """
    from scipy.optimize import minimize  # It is slow to import.

    lists: list[dict[str, tuple[Float64s, int]]] = [{} for _ in lattices]
    tried = []
    for _ in range(_ROUNDS):
        weights = np.array([panel.weights[name] for name in panel.readers])
        ranked = _readings(panel, lattices)
        for line, readings in enumerate(ranked):
            for text, log10, models in readings:
                if text not in lists[line]:
                    features = np.append(log10 - models @ weights, models)
                    lists[line][text] = features, errors(line, text)
        best = (listed[readings[0].text] for listed, readings in zip(lists, ranked, strict=True))
        tried.append((sum(count for _, count in best), panel.weights))
        fitted = minimize(_risk(lists), weights, bounds=[_BOUNDS] * len(weights)).x.round(3)
        panel.weights = panel.weights | dict(zip(panel.readers, fitted.tolist(), strict=True))
    panel.weights = min(tried, key=lambda trial: trial[0])[1]


def _readings(panel: Panel, lattices: Sequence[Lattice]) -> list[list[ScoredText]]:
    return [
        panel.readings(lattice, trellis, line, _LISTED)
        for batch, trellis in panel.searches(lattices)
        for line, lattice in enumerate(batch)
    ]


def _risk(lists: list[dict[str, tuple[Float64s, int]]]) -> Callable[[Float64s], float]:
    tables = [np.array([features for features, _ in listed.values()]) for listed in lists]
    centred = np.concatenate([table - table.mean(axis=0) for table in tables])
    errors = np.array([count for listed in lists for _, count in listed.values()])
    offsets = np.cumsum([0, *map(len, lists)])
    return lambda weights: expected_errors(offsets, errors, centred @ np.append(1, weights))
