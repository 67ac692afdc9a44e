"""A model's `sweep` table: the trials that it stands for, and the table of their results."""

import hashlib
import itertools
import json
import math
import re
from collections.abc import Iterator, Mapping
from typing import Any

from lm.core.settings import ModelSettings
from lm.errors import LMError
from lm.io.table_writer import Table

MARK = "@"
"""Joins a model's name with a trial's settings, or with a seed. No name in a config has it."""

_MOST_TRIALS = 256
_READABLE = re.compile(r"[a-z0-9_.,=+-]{1,80}")

Values = dict[str, Any]
"""By dotted key."""


class Sweep(ModelSettings):
    """It stands for whichever of its trials is best on the dev text."""

    kind: str = "sweep"
    table: dict[str, Any]
    """As it was written."""
    values: dict[str, Values]
    trials: dict[str, Any]
    """These two go by the trials' names."""
    stop_early: bool

    @property
    def parts(self) -> list[str]:
        return list(dict.fromkeys(part for trial in self.trials.values() for part in trial.parts))

    @property
    def needs_train(self) -> bool:
        return any(trial.needs_train for trial in self.trials.values())

    @property
    def needs_dev(self) -> bool:
        return True

    @property
    def is_neural(self) -> bool:
        return any(trial.is_neural for trial in self.trials.values())

    def files(self) -> list[tuple[str, str]]:
        return list(dict.fromkeys(file for trial in self.trials.values() for file in trial.files()))

    def as_table(self) -> dict[str, Any]:
        return self.table


def model_of(variant: str) -> str:
    """The name in the config, for that of a trial or of a further seed."""
    return variant.partition(MARK)[0]


def trials_of(name: str, sweep: Mapping[str, Any]) -> dict[str, Values]:
    """Every combination of the values. A trial keeps its name when the sweep gets more of them."""
    lists = dict(_listed(sweep, ""))
    for key, values in lists.items():
        where = f"models.{name}.sweep.{key}"
        if not (isinstance(values, list) and values):
            raise LMError(f"{where}: expected a list of the values to try; got {values!r}")
        if len(set(map(repr, values))) < len(values):
            raise LMError(f"{where}: a value is there twice")
    if not lists:
        raise LMError(f"models.{name}.sweep: list values for a key, as in size = [128, 256]")
    if (count := math.prod(map(len, lists.values()))) > _MOST_TRIALS:
        raise LMError(
            f"models.{name}.sweep has {count:,} combinations, and the limit is {_MOST_TRIALS}; "
            "list fewer values"
        )
    trials = (dict(zip(lists, row, strict=True)) for row in itertools.product(*lists.values()))
    return {f"{name}{MARK}{_label(values)}": values for values in trials}


def _listed(table: Mapping[str, Any], prefix: str) -> Iterator[tuple[str, Any]]:
    for key, value in table.items():
        if isinstance(value, Mapping):
            yield from _listed(value, f"{prefix}{key}.")
        else:
            yield prefix + key, value


def _label(values: Values) -> str:
    """It becomes part of a file name."""
    label = ",".join(f"{key}={_spelt(value)}" for key, value in sorted(values.items()))
    return label if _READABLE.fullmatch(label) else hashlib.sha256(label.encode()).hexdigest()[:12]


def _spelt(value: Any) -> str:
    return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False, default=str)


def sweep_tables(results: Mapping[str, Any]) -> list[Table]:
    """One for each sweep of a run, best first, with the settings that differ."""
    return [_table(name, sweep) for name, sweep in results.get("sweeps", {}).items()]


def _table(name: str, sweep: Mapping[str, Any]) -> Table:
    trials = sorted(sweep["trials"].items(), key=lambda pair: pair[1]["dev_ppl"] or math.inf)
    values = [trial["settings"] for _, trial in trials]
    keys = [key for key in values[0] if any(each[key] != values[0][key] for each in values)]
    rows = [["sweep", *keys, "outcome", "dev ppl/char" if sweep["per_character"] else "dev ppl"]]
    for variant, trial in trials:
        outcome = "chosen" if variant == sweep["chosen"] else trial["outcome"]
        ppl = "" if trial["dev_ppl"] is None else f"{trial['dev_ppl']:.2f}"
        rows.append([name, *(_spelt(trial["settings"][key]) for key in keys), outcome, ppl])
    return Table(rows, len(keys) + 2)
