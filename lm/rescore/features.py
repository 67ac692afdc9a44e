"""All that the second pass knows about each hypothesis, found once and then only reweighed."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cache

import numpy as np

from lm.core.adapters import Adaptable, keeping_scores
from lm.core.conversions import converted
from lm.core.mixture import Mixture
from lm.core.model import LanguageModel
from lm.core.oov_diagnosis import helpful_conversions, is_mostly_unknown
from lm.core.score_once import SharedScorers
from lm.core.scores import Scores
from lm.core.scoring import shared_normalizer
from lm.errors import LMError, warn
from lm.rescore.nbest import NBest
from lm.rescore.weights import Weights
from lm.runtime.kernels import Bools, Float64s, Int64s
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
    _interpolation: _Interpolation | None
    _distinct: Int64s

    @property
    def unsigned(self) -> int:
        """How many of the weights, from the first on, must not be negative."""
        return len(self.models) + len(self.subtracted) + 1

    def total(self, vector: Float64s) -> Float64s:
        count = len(self.models)
        if self._interpolation is None or not (scale := vector[:count].sum()):
            return self.lists.first_pass + self.columns @ vector
        mixed = self._interpolation.sentence_ln(vector[:count] / scale)[self._distinct]
        return self.lists.first_pass + scale * mixed + self.columns[:, count:] @ vector[count:]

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
        )


class ListScorer:
    """Each model scores each distinct hypothesis once, however many combinations it is in."""

    def __init__(
        self, lists: NBest, models: Mapping[str, LanguageModel], convert: tuple[str, ...]
    ) -> None:
        self._lists, self._models, self._convert = lists, models, convert
        rows = {text: row for row, text in enumerate(dict.fromkeys(lists.texts))}
        self._distinct = np.array([rows[text] for text in lists.texts])
        self._texts = converted(list(rows), convert, list(models.values()))
        self._batch = Batch.from_sentences(self._texts)
        if normalizer := shared_normalizer(models.values()):
            self._batch = normalizer.by_line(self._batch)
        records = self._batch.records
        self._lines = np.arange(len(rows) + 1) if records is None else records
        self._scorers = SharedScorers(independent=True)
        self._scores = cache(self._score_and_diagnose)

    def features(self, names: list[str], subtracted: list[str], combine: str) -> Features:
        models = [self._models[name] for name in names]
        words = np.diff(self._batch.offsets[self._lines])
        added, taken = ([self._scores(name) for name in group] for group in (names, subtracted))
        firsts = added[0].offsets[self._lines[:-1]]
        unknown = np.all([part.oov | ~np.isfinite(part.word_log10) for part in added], axis=0)
        columns = [_sentence_ln(part.word_log10, part.oov, firsts) for part in added]
        columns += [-_sentence_ln(part.word_log10, part.oov, firsts) for part in taken]
        columns += [-np.add.reduceat(unknown, firsts, dtype=np.int64), words]
        own = [self._lists.scores[name] for name in self._lists.adjustable]
        table = np.column_stack([*(column[self._distinct] for column in columns), *own])
        mixed = combine == "interpolate" and len(models) > 1
        interpolation = self._interpolation(models, firsts) if mixed else None
        return Features(
            self._lists,
            names,
            subtracted,
            table,
            combine,
            self._convert,
            {
                name: self._models[name].info()["adapter"]
                for name in [*names, *subtracted]
                if isinstance(self._models[name], Adaptable)
            },
            interpolation,
            self._distinct,
        )

    def _score_and_diagnose(self, name: str) -> Scores:
        with keeping_scores():
            scores = self._scorers[self._models[name]](self._batch)
        oovs, words = int(scores.oov.sum()), len(self._batch.words)
        unknown = f"{name} does not know {oovs / max(words, 1):.0%} of the hypotheses' words"
        if found := helpful_conversions(self._models[name], self._texts, oovs, words):
            flags = " ".join(f"--convert {conversion}" for conversion in found)
            warn(f"{unknown}, because their letter case or units differ from its own; add {flags}")
        elif is_mostly_unknown(oovs, words):
            warn(f"{unknown}; check that they are written like its training text")
        return scores

    def _interpolation(self, models: list[LanguageModel], firsts: Int64s) -> _Interpolation:
        scorers = [self._scorers[model] for model in models]
        log10, oov = Mixture(models).score_components(scorers, self._batch)
        best = np.nan_to_num(log10.max(axis=0), neginf=0)
        return _Interpolation(10 ** (log10 - best), best, oov, firsts)


def _sentence_ln(log10: Float64s, oov: Bools, firsts: Int64s) -> Float64s:
    floored = np.where(oov | np.isinf(log10), np.maximum(log10, LOG10_FLOOR), log10)
    return np.add.reduceat(floored, firsts) * _LN_10
