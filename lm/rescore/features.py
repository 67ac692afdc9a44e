"""All that the second pass knows about each hypothesis, found once and then only reweighed."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from lm.errors import LMError
from lm.kernels import Bools, Float64s, Int64s
from lm.mixture import Mixture
from lm.model import LanguageModel
from lm.readers import SharedReaders
from lm.rescore.conversions import converted, diagnose
from lm.rescore.nbest import NBest
from lm.rescore.weights import Weights
from lm.text.batch import Batch

LOG10_FLOOR = -10.0
"""The least that an unknown or impossible word scores, so that the penalty, not a veto, decides."""

_LN_10 = math.log(10)


@dataclass(frozen=True)
class _Interpolation:
    """The words of the distinct hypotheses, under each model."""

    ratios: Float64s
    """A row for each model: its probability over the best model's."""
    best_log10: Float64s
    oov: Bools
    firsts: Int64s

    def sentence_ln(self, shares: Float64s) -> Float64s:
        with np.errstate(divide="ignore"):
            log10 = self.best_log10 + np.log10(shares @ self.ratios)
        return _sentence_ln(log10, self.oov, self.firsts)


@dataclass(frozen=True)
class Features:
    """The weights are a vector: each model's, the word bonus, the OOV penalty, and then what is
    added to the scale of each of the lists' `adjustable` scores.
    """

    lists: NBest
    models: list[str]
    columns: Float64s
    """A row for each hypothesis, and a column for each weight."""
    combine: str
    convert: tuple[str, ...]
    _interpolation: _Interpolation | None
    _distinct: Int64s

    def total(self, vector: Float64s) -> Float64s:
        count = len(self.models)
        if self._interpolation is None or not (scale := vector[:count].sum()):
            return self.lists.first_pass + self.columns @ vector
        mixed = self._interpolation.sentence_ln(vector[:count] / scale)[self._distinct]
        return self.lists.first_pass + scale * mixed + self.columns[:, count:] @ vector[count:]

    def vector(self, weights: Weights) -> Float64s:
        scales = self.lists.scales
        if lacking := set(weights.first_pass) - set(self.lists.adjustable):
            raise LMError(
                f"the weights are for lists that have a score named '{min(lacking)}', and these "
                f"have {', '.join(scales)}; tune on lists of the same kind"
            )
        changes = [weights.first_pass.get(n, scales[n]) - scales[n] for n in self.lists.adjustable]
        lm = [weights.lm[name] for name in self.models]
        return np.array([*lm, weights.word_bonus, weights.oov_penalty, *changes], float)

    def weights(self, vector: Float64s) -> Weights:
        """Rounded as they are printed, so that the printed ones give the same result."""
        count, adjustable = len(self.models), self.lists.adjustable
        absolute = vector + np.array([0] * (count + 2) + [self.lists.scales[n] for n in adjustable])
        values = [float(f"{value:.4g}") + 0.0 for value in absolute]
        lm = dict(zip(self.models, values, strict=False))
        first_pass = dict(zip(adjustable, values[count + 2 :], strict=True))
        return Weights(lm, values[count], values[count + 1], first_pass, self.combine, self.convert)


class Scorer:
    """Each model scores each distinct hypothesis once, however many combinations it is in."""

    def __init__(
        self, lists: NBest, models: Mapping[str, LanguageModel], convert: tuple[str, ...]
    ) -> None:
        self._lists, self._models, self._convert = lists, models, convert
        rows = {text: row for row, text in enumerate(dict.fromkeys(lists.texts))}
        self._distinct = np.array([rows[text] for text in lists.texts])
        self._texts = converted(list(rows), convert, list(models.values()))
        self._batch = Batch.from_lines("".join(f"{text}\n" for text in self._texts).encode())
        self._readers = SharedReaders(independent=True)

    def features(self, names: list[str], combine: str) -> Features:
        models = [self._models[name] for name in names]
        scores = [self._readers[model](self._batch) for model in models]
        firsts, words = scores[0].offsets[:-1], np.diff(self._batch.offsets)
        for name, model, part in zip(names, models, scores, strict=True):
            diagnose(name, model, self._texts, int(part.oov.sum()), int(words.sum()))
        unknown = np.all([part.oov | ~np.isfinite(part.word_log10) for part in scores], axis=0)
        columns = [_sentence_ln(part.word_log10, part.oov, firsts) for part in scores]
        columns += [words, -np.add.reduceat(unknown, firsts, dtype=np.int64)]
        own = [self._lists.scores[name] for name in self._lists.adjustable]
        table = np.column_stack([*(column[self._distinct] for column in columns), *own])
        mixed = combine == "interpolate" and len(models) > 1
        interpolation = self._interpolation(models, firsts) if mixed else None
        return Features(
            self._lists, names, table, combine, self._convert, interpolation, self._distinct
        )

    def _interpolation(self, models: list[LanguageModel], firsts: Int64s) -> _Interpolation:
        readers = [self._readers[model] for model in models]
        log10, oov = Mixture(models).score_components(readers, self._batch)
        best = np.nan_to_num(log10.max(axis=0), neginf=0)
        return _Interpolation(10 ** (log10 - best), best, oov, firsts)


def _sentence_ln(log10: Float64s, oov: Bools, firsts: Int64s) -> Float64s:
    floored = np.where(oov | np.isinf(log10), np.maximum(log10, LOG10_FLOOR), log10)
    return np.add.reduceat(floored, firsts) * _LN_10
