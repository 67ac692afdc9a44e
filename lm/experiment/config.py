"""A config: its tables, reading one, and explaining what is wrong with it.

A trained model's table is defined beside that model.
"""

import difflib
import os
import re
import tomllib
from collections.abc import Mapping
from graphlib import CycleError, TopologicalSorter
from itertools import chain, product
from pathlib import Path
from typing import Annotated, Any, ClassVar, TypeVar, get_args

from pydantic import Field, ValidationError

from lm.asr.weights import MOST_CONTEXT
from lm.core.model_kinds import CONFIG_KINDS, settings_class
from lm.core.settings import DataSettings, ModelSettings, Settings
from lm.errors import LMError, called_from, check_choice, errors_in, meant_by, option, suggest
from lm.experiment.sweeps import MARK, Sweep, trials_of
from lm.io.encodings import ALWAYS_UTF8
from lm.io.line_reader import read_lines
from lm.io.paths import FilePath, check_file, display_name, exists
from lm.text.normalizing.normalizer import Normalizer

NAME_PATTERN = r"^\w[\w.+-]*$"
"""Names become file names."""

S = TypeVar("S", bound=Settings)
Overrides = Mapping[str, Any]
"""New values by dotted key, such as `{"models.kn.order": 4}`."""

Seed = Annotated[int, Field(ge=0, lt=2**64)]

_MOST_SEEDS = 100
_NAME_RULE = "a name must start with a letter, a digit or _, and may also hold . + and -"


class RescoreSettings(Settings):
    path_keys: ClassVar = (
        "dev_nbest",
        "dev_ref",
        "test_nbest",
        "test_ref",
        "hotwords",
        "dev_hotwords",
    )

    dev_nbest: str
    dev_ref: str
    test_nbest: str
    test_ref: str
    together: list[str] = Field(default=[])
    """Models to combine as well, in both ways, with all their weights tuned for errors."""
    subtract: list[str] = Field(default=[])
    """Models that stand for the recogniser's own knowledge of the language."""
    hotwords: str | None = None
    dev_hotwords: str | None = None
    """By default, the `hotwords` serve the dev lists too."""
    hotword_weight: float | None = None
    respell: bool | None = None
    context: int | None = Field(default=None, ge=0, le=MOST_CONTEXT)
    format: str | None = None
    convert: list[str] = Field(default=[])
    cer: bool = False
    ignore_case: bool = False
    unit: str | None = None
    normalize: str | dict[str, Any] | None = None
    """Of the references and the hypotheses, when errors are counted."""
    ignore_tags: bool | None = None
    ref_format: str | None = None


class RunConfig(Settings):
    name: str = Field(pattern=NAME_PATTERN)
    seed: Seed = 1
    seeds: list[Seed] | None = Field(default=None, min_length=1, max_length=_MOST_SEEDS)
    """In place of `seed`: each network is trained once with each."""
    device: str = "auto"
    memory: str | None = None
    """For building n-gram models, such as `2G`."""
    data: DataSettings = DataSettings()
    models: dict[str, Any] = Field(min_length=1)
    """Once loaded: each model's settings, after those of its parts."""
    rescore: RescoreSettings | None = None

    @property
    def all_seeds(self) -> list[int]:
        return self.seeds or [self.seed]

    def trials(self, name: str) -> dict[str, Any]:
        """The settings of each trial of a model. One without a sweep is its only trial."""
        settings = self.models[name]
        return settings.trials if isinstance(settings, Sweep) else {name: settings}

    def all_trials(self) -> dict[str, Any]:
        return {trial: s for name in self.models for trial, s in self.trials(name).items()}

    def repeats(self, name: str) -> dict[str, int]:
        """The further seeds of a network, or of a model that has one in it, by their names."""
        settings = self.models[name]
        is_seeded = settings.is_neural or any(map(self.repeats, settings.parts))
        return {f"{name}{MARK}seed{seed}": seed for seed in self.all_seeds[1:] if is_seeded}

    def variants(self) -> list[str]:
        """The names of all that is made: models, trials and further seeds."""
        names = ([*self.trials(name), name, *self.repeats(name)] for name in self.models)
        return list(dict.fromkeys(chain.from_iterable(names)))

    def with_rules(self, rules: int) -> "RunConfig":
        """Normalizing with this version of the rules, unless it names one."""
        if not (normalizer := Normalizer.of(self.data.normalize, rules)):
            return self
        return self.with_data(normalize=str(normalizer))

    def with_data(self, **changes: str) -> "RunConfig":
        return self.model_copy(update={"data": self.data.model_copy(update=changes)})

    def as_tables(self) -> dict[str, Any]:
        """A config that means the same, with its defaults written out."""
        models = {name: settings.as_table() for name, settings in self.models.items()}
        unused = {"seed"} if self.seeds else set()
        return self.model_dump(exclude=unused, exclude_none=True) | {"models": models}

    def files(self) -> list[tuple[str, str]]:
        tables = {"data": self.data, "rescore": self.rescore}
        tables |= {f"models.{name}": settings for name, settings in self.models.items()}
        return [(f"{at}.{key}", path) for at, t in tables.items() if t for key, path in t.files()]


def load_config(path: FilePath, overrides: Overrides | None = None) -> RunConfig:
    """Read a TOML file, apply the overrides and check the result."""
    check_file(path)
    text = "".join(f"{line}\n" for _, line in read_lines(path, ALWAYS_UTF8))
    try:
        tables = {"name": re.sub(r"^\W|[^\w.+-]", "_", Path(path).stem)} | _parse_toml(text)
        with errors_in(display_name(path)):
            return parse_config(overridden(tables, overrides))
    except (RecursionError, ValueError) as error:
        raise LMError(f"{display_name(path)}: not valid TOML: {error}") from None


def _parse_toml(text: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError:  # Ideographic spaces, if they are not only inside strings.
        return tomllib.loads(text.replace("\u3000", " "))


def parse_config(tables: Mapping[str, Any]) -> RunConfig:
    """Check the tables, fill in defaults and expand paths."""
    with called_from("config"):
        config = _validate(RunConfig, _as_toml(tables))
        models = {name: _model_or_sweep(name, table) for name, table in config.models.items()}
    if config.seeds and "seed" in config.model_fields_set:
        raise LMError("seeds takes the place of seed; remove one of them")
    if len(set(config.all_seeds)) < len(config.all_seeds):
        raise LMError("seeds: a seed is there twice")
    ordered = {name: models[name] for name in _build_order(models)}
    data = _expanded(config.data, "data")
    rescore = config.rescore and _expanded(config.rescore, "rescore")
    return config.model_copy(update={"models": ordered, "data": data, "rescore": rescore})


def overridden(
    tables: Mapping[str, Any], overrides: Overrides | None, source: str = ""
) -> dict[str, Any]:
    """A copy with the overrides applied in order. The caller's tables are not changed."""
    result, source = dict(tables), source or option("overrides", flag="--set")
    if not isinstance(overrides or {}, Mapping):
        raise LMError(f'{source} must be a dict, such as {{"models.kn.order": 4}}')
    for key, value in (overrides or {}).items():
        *names, last = (part.strip('"') for part in re.findall(r'"[^"]*"|[^.]+', key) or [key])
        table = result
        for name in names:
            if not isinstance(inner := table.get(name, {}), Mapping):
                raise LMError(f"{key} in {source}: '{name}' is a value, not a table")
            table[name] = dict(inner)
            table = table[name]
        table[last] = value
    return result


def _as_toml(value: Any) -> Any:
    """Paths become strings, tuples and arrays become lists, and keys set to None are dropped."""
    if isinstance(value, Mapping):
        return {str(key): _as_toml(item) for key, item in value.items() if item is not None}
    if isinstance(value, list | tuple):
        return list(map(_as_toml, value))
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    return value.tolist() if hasattr(value, "tolist") else value


def expand_variables(path: str) -> str:
    """Replace `~` and the environment variables that are set."""
    return os.path.expanduser(os.path.expandvars(path))  # noqa: PTH111 (Path's can raise)


def _expanded(table: S, where: str) -> S:
    paths = {key: _expand(getattr(table, key), f"{where}.{key}") for key in table.path_keys}
    return table.model_copy(update=paths)


def _expand(value: Any, key: str) -> Any:
    if not isinstance(value, str):
        return [_expand(path, key) for path in value] if isinstance(value, list) else value
    for name in re.findall(r"\$\{?([A-Za-z_]\w*)", value):
        if name not in os.environ and not exists(value):
            raise LMError(f"{key}: the environment variable {name} is not set; set it")
    return expand_variables(value)


def _model_or_sweep(name: str, table: object) -> ModelSettings:
    if not re.fullmatch(NAME_PATTERN, name):
        raise LMError(f"models.{name}: {_NAME_RULE}")
    if not isinstance(table, dict):
        raise LMError(f"models.{name}: expected a table, such as [models.{name}] with a kind")
    if "sweep" not in table:
        return _model_settings(name, table)
    if not isinstance(table["sweep"], dict):
        raise LMError(f"models.{name}.sweep: expected a table of keys, each with a list of values")
    shared, lists = {key: table[key] for key in table if key != "sweep"}, dict(table["sweep"])
    if not isinstance(stop_early := lists.pop("stop_early", False), bool):
        raise LMError(f"models.{name}.sweep.stop_early: expected true or false")
    values = trials_of(name, lists)
    trials = {n: _model_settings(name, overridden(shared, v, "sweep")) for n, v in values.items()}
    if any(map(_gives_no_probabilities, trials.values())):
        raise LMError(f"models.{name}: stupid backoff has no perplexity, so a sweep cannot rank it")
    return Sweep(table=table, values=values, trials=trials, stop_early=stop_early)


def _gives_no_probabilities(settings: ModelSettings) -> bool:
    return getattr(settings, "smoothing", None) == "stupid-backoff"


def _model_settings(name: str, table: dict[str, Any]) -> ModelSettings:
    if "kind" not in table:
        if near := difflib.get_close_matches("kind", [key.lower() for key in table], n=1):
            raise LMError(f"unknown key 'models.{name}.{near[0]}'; did you mean 'kind'?")
        raise LMError(f"models.{name}.kind is missing; choose from {', '.join(CONFIG_KINDS)}")
    with errors_in(f"models.{name}.kind"):
        check_choice("kind", table["kind"], CONFIG_KINDS)
    settings = _validate(settings_class(table["kind"]), table, "models", name)
    return _expanded(settings, f"models.{name}")


def _build_order(models: dict[str, ModelSettings]) -> list[str]:
    """As written, except that models made from others come last, each after its parts."""
    derived = {name: settings.parts for name, settings in models.items() if settings.parts}
    for name, parts in derived.items():
        for part in parts:
            if part not in models:
                raise LMError(f"models.{name}: no model is named '{part}'; {suggest(part, models)}")
            for whole, piece in product(_trials(models[name]), _trials(models[part])):
                if part in whole.parts:
                    _check_part(name, whole, part, piece)
    try:
        ordered = list(TopologicalSorter(derived).static_order())
    except CycleError as error:
        raise LMError(f"a model cannot contain itself: {' > '.join(error.args[1])}") from None
    return [n for n in models if n not in derived] + [n for n in ordered if n in derived]


def _trials(settings: ModelSettings) -> list[ModelSettings]:
    return list(settings.trials.values()) if isinstance(settings, Sweep) else [settings]


def _check_part(name: str, whole: ModelSettings, part_name: str, part: ModelSettings) -> None:
    def is_rewritten(settings: ModelSettings) -> bool:
        return settings.kind == "pruned" or getattr(settings, "merge", False)

    if _gives_no_probabilities(part):
        raise LMError(f"models.{name}: '{part_name}' gives no probabilities; use another smoothing")
    may_learn = part.kind == "file" or (part.is_neural and part.kind != "pretrained")
    if "dynamic" in getattr(whole, "adapt", "") and not may_learn:
        raise LMError(
            f"models.{name}: dynamic evaluation needs a network, and '{part_name}' is none"
        )
    of_words = part.kind in ("ngram", "file") and getattr(part, "unit", "word") in ("word", "token")
    if is_rewritten(whole) and not (of_words or is_rewritten(part)):
        raise LMError(f"models.{name}: '{part_name}' must be a word n-gram model, or one of tokens")


def _validate(schema: type[S], table: dict[str, Any], *where: str) -> S:
    try:
        return schema.model_validate(table)
    except ValidationError as error:
        # A misspelt key also shows as a missing one, and the misspelling is the better clue.
        first = min(error.errors(), key=lambda e: e["type"] != "extra_forbidden")
    location = [str(part) for part in first["loc"]]
    key = ".".join([*where, *location])
    match first["type"]:
        case "extra_forbidden":
            raise LMError(f"unknown key '{key}'; {_nearest_key(schema, location)}")
        case "missing":
            raise LMError(f"{key} is missing; add it")
        case "value_error":
            raise LMError(f"{key}: {first['ctx']['error']}")
        case "string_pattern_mismatch":
            problem = _NAME_RULE
        case "model_type" | "dict_type":
            problem = "expected a table"
        case _:
            problem = first["msg"].replace("Input should be", "expected")
    raise LMError(f"{key}: {problem}; got {first['input']!r}")


def _nearest_key(schema: type[Settings], location: list[str]) -> str:
    *tables, unknown = location
    for table in tables:
        schema = _subtables(schema)[table]
    inner = {
        key: f"{table}.{key}"
        for table, subtable in _subtables(schema).items()
        for key in subtable.model_fields
    }
    nested = [unknown] if unknown in inner else meant_by(unknown, inner)
    if nested and not meant_by(unknown, schema.model_fields):
        return f"did you mean '{inner[nested[0]]}'?"
    if unknown in RunConfig.model_fields:
        return f"'{unknown}' belongs at the top of the file, before any table"
    return suggest(unknown, schema.model_fields)


def _subtables(schema: type[Settings]) -> dict[str, type[Settings]]:
    return {
        key: annotation
        for key, field in schema.model_fields.items()
        for annotation in (field.annotation, *get_args(field.annotation))
        if isinstance(annotation, type) and issubclass(annotation, Settings)
    }
