"""All that the second pass knows about each hypothesis, found once and then only reweighed."""

import math
from dataclasses import dataclass

import numpy as np

from lm.asr.lists import NBest
from lm.asr.second_pass.recordings import Recordings
from lm.asr.weights import Weights
from lm.errors import LMError
from lm.runtime.kernels import Bools, Float64s, Int64s

LOG10_FLOOR = -10.0
"""The least that an unknown or impossible word scores, so that the penalty, not a veto, decides."""

_LN_10 = math.log(10)


@dataclass(frozen=True)
class Interpolation:
    """The words of the distinct hypotheses, under each model."""

    ratios: Float64s
    """A row for each model: its probability over the best model's."""
    best_log10: Float64s
    oov: Bools
    firsts: Int64s

    def sentence_ln(self, shares: Float64s) -> Float64s:
        with np.errstate(divide="ignore"):
            log10 = self.best_log10 + np.log10(shares @ self.ratios)
        return sentence_ln(log10, self.oov, self.firsts)


@dataclass(frozen=True)
class Features:
    """The weights are a vector: each model's, each subtracted model's, the OOV penalty, the word
    bonus, and then what is added to the scale of each of the lists' `adjustable` scores.
    """

    lists: NBest
    models: list[str]
    subtracted: list[str]
    columns: Float64s
    """A row for each hypothesis, and a column for each weight."""
    combine: str
    convert: tuple[str, ...]
    adapters: dict[str, str]
    _interpolation: Interpolation | None
    _distinct: Int64s
    context: int = 0
    recordings: Recordings | None = None
    """Where the context was taken from."""

    @property
    def unsigned(self) -> int:
        """How many of the weights, from the first on, must not be negative."""
        return len(self.models) + len(self.subtracted) + 1

    def total(self, vector: Float64s) -> Float64s:
        count = len(self.models)
        if self._interpolation is None or not (scale := vector[:count].sum()):
            return self.lists.with_bonuses + self.columns @ vector
        mixed = self._interpolation.sentence_ln(vector[:count] / scale)[self._distinct]
        return self.lists.with_bonuses + scale * mixed + self.columns[:, count:] @ vector[count:]

    def winners(self, weights: Weights) -> Int64s:
        return self.lists.winners(self.total(self.vector(weights)))

    def named_columns(self) -> list[tuple[str, Float64s]]:
        """Each model's natural log of each hypothesis."""
        signs = [1] * len(self.models) + [-1] * len(self.subtracted)
        names = *self.models, *self.subtracted
        return [(name, signs[i] * self.columns[:, i]) for i, name in enumerate(names)]

    def vector(self, weights: Weights) -> Float64s:
        scales = self.lists.scales
        adjustable = self.lists.adjustable
        spelt = {name.lower(): name for name in adjustable} | {name: name for name in adjustable}
        given = {spelt.get(n) or spelt.get(n.lower(), n): w for n, w in weights.first_pass.items()}
        if lacking := set(given) - set(adjustable):
            raise LMError(
                f"the weights are for lists that have a score named '{min(lacking)}', and these "
                f"have {', '.join(scales)}; tune on lists of the same kind"
            )
        changes = [given.get(name, scales[name]) - scales[name] for name in adjustable]
        lm = [weights.lm[name] for name in self.models]
        lm += [weights.subtract[name] for name in self.subtracted]
        return np.array([*lm, weights.oov_penalty, weights.word_bonus, *changes], float)

    def weights(self, vector: Float64s) -> Weights:
        """Rounded as they are printed, so that the printed ones give the same result."""
        adjustable = self.lists.adjustable
        scales = [0] * (self.unsigned + 1) + [self.lists.scales[name] for name in adjustable]
        values = (float(f"{value:.4g}") + 0.0 for value in vector + scales)
        return Weights(
            lm={name: next(values) for name in self.models},
            subtract={name: next(values) for name in self.subtracted},
            oov_penalty=next(values),
            word_bonus=next(values),
            first_pass={name: next(values) for name in adjustable},
            combine=self.combine,
            convert=self.convert,
            adapters=self.adapters,
            context=self.context,
        )


def sentence_ln(log10: Float64s, oov: Bools, firsts: Int64s) -> Float64s:
    floored = np.where(oov | np.isinf(log10), np.maximum(log10, LOG10_FLOOR), log10)
    return np.add.reduceat(floored, firsts) * _LN_10
