"""Tuning several rescorers on dev lists and trying them on test lists, as a config asks."""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from lm.asr.hotwords.options import HotwordOptions
from lm.asr.nbest.stored_lists import StoredLists
from lm.asr.result import Reranked
from lm.asr.second_pass.rescorers import Rescorers
from lm.asr.tuning import tune_adapters
from lm.asr.weights import COMBINATIONS
from lm.asr.workflow import rank, tune_rescoring
from lm.core.context import reads_context
from lm.core.model import LanguageModel
from lm.evaluate.comparison_table import seed_note
from lm.evaluate.significance import Interval, across_seeds, summarised, with_spread
from lm.io.table_writer import Table


@dataclass(frozen=True)
class System:
    dev: Reranked
    test: Reranked

    def figures(self, repeats: Sequence["System"] = ()) -> dict[str, Any]:
        """`repeats` are the same system with further seeds. The weights are the first seed's."""
        dev, test = ([getattr(s, part) for s in (self, *repeats)] for part in ("dev", "test"))
        return {
            **summarised("dev_wer", [each.rescored.wer for each in dev]),
            **summarised("test_wer", [each.rescored.wer for each in test]),
            "test_wer_interval": _change(test, "baseline", "interval"),
            "test_wer_model_interval": _change(test, "without_models", "model_interval"),
            "rescore_weights": self.test.weights.as_json(),
            **{f"test_{key}": facts for key, facts in self.test.further_results.items()},
        }


def _change(seeds: list[Any], before: str, interval: str) -> Interval | None:
    if not all(intervals := [getattr(each, interval) for each in seeds]):
        return None
    return across_seeds(
        [each.rescored.wer - getattr(each, before).wer for each in seeds], intervals
    )


@dataclass(frozen=True)
class SystemComparison:
    alone: dict[str, System]
    """By model."""
    together: dict[str, System]
    """By the way in which the models are combined."""
    repeats: Sequence["SystemComparison"] = ()
    """For each further seed, the systems that depend on it."""

    @classmethod
    def run(
        cls,
        dev: StoredLists,
        test: StoredLists,
        models: Mapping[str, LanguageModel],
        changed: Collection[str],
        together: list[str],
        subtract: list[str],
        convert: tuple[str, ...],
        hotwords: HotwordOptions,
        context: int,
    ) -> "SystemComparison":
        """Only the systems that have one of the `changed` models."""
        assert dev.references
        changed = set(models if set(subtract) & set(changed) else changed)
        together = together if changed & set(together) else []
        models = {n: m for n, m in models.items() if n in {*changed, *together, *subtract}}
        graded = dev.references.grade(dev.nbest)
        adapted = tune_adapters(Rescorers(models, [], subtract, "sum", convert, context), graded)

        def system(names: list[str], combine: str) -> System:
            subtracted = [name for name in subtract if name not in names]
            added = [adapted.models[name] for name in names]
            rescorers = replace(adapted, added=names, subtracted=subtracted, combine=combine)
            if not any(map(reads_context, added)):
                rescorers = replace(rescorers, context=0)
            biased = dev.with_hotwords(hotwords.dev, added)
            tuned = tune_rescoring(biased, rescorers, None if hotwords.dev else graded)
            both = biased, test.with_hotwords(hotwords.test, added)
            return System(*(rank(lists, rescorers, tuned) for lists in both))

        alone = {name: system([name], "sum") for name in models if name in changed}
        return cls(alone, {way: system(together, way) for way in COMBINATIONS if together})

    @property
    def systems(self) -> dict[str, System]:
        together = self.together.items()
        return self.alone | {_title(way, s.test.weights.lm): s for way, s in together}

    def add_to(self, results: dict[str, Any]) -> None:
        for name, system in self.alone.items():
            repeats = [each.alone[name] for each in self.repeats if name in each.alone]
            results["models"][name] |= system.figures(repeats)
        # Models may count words differently, so take the strongest of their controls on dev.
        best = min(
            self.alone.values(), key=lambda system: _baselines(system.dev)["without_models_wer"]
        )
        assert best.test.weights_without_models
        results["rescore"] = {
            "dev": _baselines(best.dev),
            "test": _baselines(best.test),
            "without_models_weights": best.test.weights_without_models.as_json(),
            "metric": best.test.utterances.metric.name,
            "together": {
                way: system.figures([each.together[way] for each in self.repeats if each.together])
                for way, system in self.together.items()
            },
        }


def _baselines(result: Reranked) -> dict[str, float]:
    rates = {
        "first_pass": result.first_pass,
        "oracle": result.oracle,
        "without_models": result.without_models,
    }
    return {f"{name}_wer": rate.wer for name, rate in rates.items() if rate}


def _title(way: str, names: Mapping[str, float]) -> str:
    return f"{' and '.join(names)}, {'summed' if way == 'sum' else 'interpolated'}"


def _interval(bounds: list[float] | None) -> str:
    return "{:+.2f} to {:+.2f}".format(*bounds) if bounds else ""


def error_table(results: dict[str, Any]) -> Table:
    """The error rates that `add_to` recorded, with the weights that were tuned on dev."""
    facts, metric = results["rescore"], results["rescore"]["metric"]

    def baseline(label: str, key: str, bonus: str = "") -> list[str]:
        rates = (f"{facts[text][key]:.2f}%" for text in ("dev", "test"))
        return [label, *rates, "", "", "", bonus, ""]

    changes = {"change": "test_wer_interval", "by the models": "test_wer_model_interval"}
    rows = [
        ["", f"dev {metric}", f"test {metric}", *changes, "LM weight", "word bonus", "OOV penalty"]
    ]
    rows.append(baseline("first pass", "first_pass_wer"))
    if weights := facts.get("without_models_weights"):  # The results of older releases lack it.
        rows.append(baseline("without models", "without_models_wer", f"{weights['word_bonus']:g}"))
    together = facts["together"].items()
    systems = results["models"] | {_title(w, s["rescore_weights"]["lm"]): s for w, s in together}
    for name, system in systems.items():
        weights = system["rescore_weights"]
        signed = [*weights["lm"].values(), *(0 - w for w in weights["subtract"].values())]
        rows.append(
            [
                f"rescored with {name}",
                *(f"{with_spread(system, key, '.2f')}%" for key in ("dev_wer", "test_wer")),
                *(_interval(system.get(key)) for key in changes.values()),
                ", ".join(f"{weight:g}" for weight in signed),
                *(f"{weights[key]:g}" for key in ("word_bonus", "oov_penalty")),
            ]
        )
    rows.append(baseline("oracle", "oracle_wer"))
    notes = ["Change: on test, from the first pass; a 95% paired bootstrap interval."]
    if "seeds" in results or any("parameters" in model for model in results["models"].values()):
        notes.append(seed_note(results))
    if "without_models_weights" in facts:
        notes.append("By the models: the same, from the row where all else is tuned without them.")
    if taken := {
        n: 0 for system in systems.values() for n in system["rescore_weights"]["subtract"]
    }:
        notes.append(f"The last LM weights are for subtracting {' and '.join(taken)}.")
    adapters = (system["rescore_weights"].get("adapters", {}) for system in systems.values())
    notes += dict.fromkeys(
        f"{n} rescores with {a}." for by_name in adapters for n, a in by_name.items()
    )
    for name, system in systems.items():
        notes += _further_notes(name, system, metric)
    return Table(rows, 1, notes)


def _further_notes(name: str, system: Mapping[str, Any], metric: str) -> Iterator[str]:
    if context := system.get("test_context"):
        yield (
            f"{name} reads {context['utterances']} earlier utterance(s), in "
            f"{context['recordings']:,} test recording(s); {context['found_by']}."
        )
    if (hotwords := system.get("test_hotwords")) and hotwords["listed_interval"]:
        yield (
            f"With {name}, the hotwords take the test {metric} on listed words from "
            f"{hotwords['without']['listed_wer']:.2f}% to {hotwords['listed_wer']:.2f}% "
            f"({_interval(hotwords['listed_interval'])})."
        )
