"""What the workflow gives: the ranked lists, the weights, the error rates and their report."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from lm.asr.first_pass import FirstPass
from lm.asr.hotwords.figures import HotwordEffect, HotwordErrors
from lm.asr.lists import TOTAL, NBest, Word
from lm.asr.references import Texts
from lm.asr.second_pass.features import Features
from lm.asr.weights import Weights
from lm.evaluate.error_rates.error_rate import ErrorRate
from lm.evaluate.significance import Interval
from lm.io.table_writer import Table
from lm.runtime.kernels import Float64s, Int64s


@dataclass(frozen=True, repr=False)
class Reranked:
    """The error rates and the intervals are None without references."""

    utterances: FirstPass
    nbest: NBest
    weights: Weights
    features: Features | None = None
    """The second pass's, if there is one."""
    control: "Reranked | None" = None
    """The result with everything tuned but the models."""
    weights_without_models: Weights | None = None
    """What tuning chose with the models left out. None if the weights were given."""
    without_hotwords: "Reranked | None" = None
    """The result with the same weights and no hotwords, if there are hotwords and references."""

    def __repr__(self) -> str:
        return f"<Reranked: {len(self.nbest.utterances):,} utterance(s), {self.weights}>"

    @cached_property
    def _totals(self) -> Float64s:
        features = self.features
        return (
            features.total(features.vector(self.weights)) if features else self.nbest.with_bonuses
        )

    @cached_property
    def winners(self) -> Int64s:
        return self.nbest.winners(self._totals)

    @property
    def chosen(self) -> dict[str, str]:
        """The best text of each list."""
        return self.nbest.transcripts(self.winners)

    @property
    def best(self) -> dict[str, str]:
        """Each utterance's best text."""
        return self.chosen

    @property
    def words(self) -> dict[str, list[Word]] | None:
        """Those of each best text, with their times. Stored lists have none."""
        if (words := self.nbest.words) is None:
            return None
        return dict(zip(self.nbest.utterances, (words[row] for row in self.winners), strict=True))

    @property
    def lists(self) -> dict[str, list[tuple[str, dict[str, float]]]]:
        """Best first, each text with its final `score`, its earlier scores, and each model's."""
        lists, totals = self.nbest, self._totals
        is_rescored = self.features or lists.bonuses is not None
        columns = {TOTAL: totals} | ({"first_pass": lists.first_pass} if is_rescored else {})
        others = [(name, column) for name, column in lists.scores.items() if name != TOTAL]
        others += [] if lists.bonuses is None else [("hotwords", lists.bonuses)]
        for name, column in others + (self.features.named_columns() if self.features else []):
            while name in columns or name in ("utt", "text"):
                name += "_"
            columns[name] = column
        rows = np.column_stack(list(columns.values())).tolist()
        return {
            utt: [
                (lists.texts[row], dict(zip(columns, rows[row], strict=True)))
                for row in start + np.argsort(-totals[start:end], kind="stable")
            ]
            for utt, start, end in zip(
                lists.utterances, lists.offsets, lists.offsets[1:], strict=False
            )
        }

    @cached_property
    def baseline(self) -> ErrorRate | None:
        """The recogniser alone: greedy decoding, or the first pass of stored lists."""
        return self._rate(self.utterances.baseline)

    @cached_property
    def first_pass(self) -> ErrorRate | None:
        if not self.weights.search:
            return self.baseline
        return self._rate(self.nbest.transcripts(self.nbest.first_winners))

    @cached_property
    def rescored(self) -> ErrorRate | None:
        return self._rate(self.chosen)

    @cached_property
    def oracle(self) -> ErrorRate | None:
        """The best hypothesis of every list."""
        references = self.utterances.references
        return references.rate(references.oracle(self.nbest)) if references else None

    @property
    def without_models(self) -> ErrorRate | None:
        """With everything tuned but the models. None without tuning."""
        return self.control.rescored if self.control else None

    @cached_property
    def interval(self) -> Interval | None:
        """The 95% interval of the final error rate minus that of the baseline, in points."""
        return self._change(self.utterances.baseline)

    @cached_property
    def model_interval(self) -> Interval | None:
        """Like `interval`, but from `without_models`: what the models themselves change."""
        return self._change(self.control.chosen) if self.control else None

    @cached_property
    def hotwords(self) -> HotwordErrors | None:
        """The errors on listed words and on the others. None without hotwords."""
        return self._hotword_errors(self.chosen)

    @cached_property
    def _hotword_effect(self) -> HotwordEffect | None:
        if not (self.hotwords and (before := self.without_hotwords)):
            return None
        unbiased, interval = self._hotword_errors(before.chosen), self._change(before.chosen)
        assert unbiased
        assert interval
        return HotwordEffect(self.hotwords, unbiased, interval)

    def _hotword_errors(self, transcripts: Texts) -> HotwordErrors | None:
        references, lists = self.utterances.references, self.utterances.hotwords
        return references.hotword_errors(transcripts, lists) if references and lists else None

    def _rate(self, transcripts: Texts) -> ErrorRate | None:
        references = self.utterances.references
        return references.rate(transcripts) if references else None

    def _change(self, before: Texts) -> Interval | None:
        references = self.utterances.references
        return references.change(before, self.chosen) if references else None

    def _rates(self) -> dict[str, ErrorRate | None]:
        """By their names in a report, in its order."""
        baseline, final = self.utterances.row_names
        rates = {baseline: self.baseline, "without_models": self.without_models}
        return rates | {"first_pass": self.first_pass, final: self.rescored, "oracle": self.oracle}

    @property
    def results(self) -> dict[str, Any]:
        """What the commands print as JSON."""
        rates, final = self._rates(), self.utterances.row_names[1]
        return {
            **{"wer" if key == final else f"{key}_wer": r and r.wer for key, r in rates.items()},
            "interval": self.interval,
            "model_interval": self.model_interval,
            "metric": self.utterances.metric.name,
            **{key: rate and rate.as_json() for key, rate in rates.items()},
            "utterances": len(self.nbest.utterances),
            "weights": self.weights.as_json(),
            **self.further_results,
        }

    @property
    def further_results(self) -> dict[str, Any]:
        """Those about hotwords and context, where they were used."""
        results = {}
        if self._hotword_effect:
            results["hotwords"] = self._hotword_effect.as_json()
        if self.features and (recordings := self.features.recordings):
            results["context"] = {"utterances": self.weights.context} | recordings.as_json()
        return results

    def table(self, format: str = "text") -> str:
        """The error rates and the weights, as `text`, `md`, `csv`, `latex` or `html`."""
        rows = self._rate_rows()
        if self._hotword_effect:
            rows += self._hotword_effect.rows(self.utterances.metric.name)
        rows += _weight_rows(self.weights)
        if (hotwords := self.utterances.hotwords) and hotwords.has_automatic:
            rows.append(["hotword scale", f"{hotwords.scale(self.weights):g}", ""])
        if self.features and (found := self.features.recordings):
            source = f"{len(found.utterances):,} recording(s); {found.source}"
            rows.append(["utterances of context", str(self.weights.context), source])
        return Table(rows or [["hotword weights", "as given", ""]], left=3).render(format)

    def _rate_rows(self) -> list[list[str]]:
        if self.rescored is None:
            return []
        rates, metric, rows = self._rates(), self.utterances.metric.name, []
        if self.weights.search and not self.features:  # Then these two would say nothing new.
            del rates["first_pass"]
            if len(self.nbest.texts) == len(self.nbest.utterances):
                del rates["oracle"]
        for key, rate in rates.items():
            label = f"{key.replace('_', '-')} {metric}"
            label = f"{metric} without models" if key == "without_models" else label
            if rate:
                rows.append([label, f"{rate.wer:.2f}%", rate.counts(metric)])
        for label, before, interval in [
            ("change", self.baseline, self.interval),
            ("change by the models", self.without_models, self.model_interval),
        ]:
            if before and interval:
                change = f"{self.rescored.wer - before.wer:+.2f}"
                rows.append([label, change, "95% interval {:+.2f} to {:+.2f}".format(*interval)])
        return rows


def _weight_rows(weights: Weights) -> list[list[str]]:
    named = {f"LM weight of {name}": weight for name, weight in weights.lm.items()}
    named |= {f"weight of {name}": 0 - weight for name, weight in weights.subtract.items()}
    named |= {f"weight of the lists' {name}": w for name, w in weights.first_pass.items()}
    named |= {"word bonus": weights.word_bonus, "OOV penalty": weights.oov_penalty}
    rows = [[label, f"{weight:g}", ""] for label, weight in named.items()]
    rows += [[f"adapter of {name}", "", adapter] for name, adapter in weights.adapters.items()]
    if not (search := weights.search):
        return rows if weights.lm else []
    subtracted = ["weight of the subtracted model", f"{-search.subtract_weight:g}", ""]
    return [
        ["LM weight", f"{search.lm_weight:g}", ""],
        *[subtracted] * bool(search.subtract_weight),
        ["word bonus", f"{search.word_bonus:g}", ""],
        ["OOV penalty", f"{search.oov_penalty:g}", ""],
        *([f"second pass: {label}", *cells] for label, *cells in rows if weights.lm),
    ]
