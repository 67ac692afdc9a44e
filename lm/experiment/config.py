"""Reading a config, and explaining what is wrong with one."""

import difflib
import os
import re
import tomllib
from collections.abc import Iterable
from graphlib import CycleError, TopologicalSorter
from pathlib import Path
from typing import Any, TypeVar, get_args

from pydantic import ValidationError

from lm.core.model_kinds import CONFIG_KINDS, settings_class
from lm.core.settings import ModelSettings, Settings
from lm.errors import LMError, meant_by, suggest
from lm.experiment.schema import NAME_PATTERN, Config
from lm.io.encodings import ALWAYS_UTF8
from lm.io.line_reader import read_lines
from lm.io.paths import FilePath, check_file, display_name, exists

S = TypeVar("S", bound=Settings)

_NAME_RULE = "a name must start with a letter, a digit or _, and may also hold . + and -"


def load_config(path: FilePath, overrides: Iterable[str] = ()) -> Config:
    """Apply `KEY=VALUE` overrides, fill in defaults and expand paths."""
    check_file(path)
    text = "".join(f"{line}\n" for _, line in read_lines(path, ALWAYS_UTF8))
    try:
        raw = {"name": re.sub(r"^\W|[^\w.+-]", "_", Path(path).stem)} | _parse_toml(text)
        for override in overrides:
            _override(raw, override)
        return parse_config(raw)
    except (RecursionError, ValueError) as error:
        raise LMError(f"{display_name(path)}: not valid TOML: {error}") from None
    except LMError as error:
        raise LMError(f"{display_name(path)}: {error}") from None


def _parse_toml(text: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError:  # Ideographic spaces, if they are not only inside strings.
        return tomllib.loads(text.replace("\u3000", " "))


def parse_config(raw: dict[str, Any]) -> Config:
    config = _validate(Config, raw)
    models = {name: _model_settings(name, table) for name, table in config.models.items()}
    ordered = {name: _expanded(models[name], f"models.{name}") for name in _build_order(models)}
    data = _expanded(config.data, "data")
    rescore = config.rescore and _expanded(config.rescore, "rescore")
    return config.model_copy(update={"models": ordered, "data": data, "rescore": rescore})


def _override(raw: dict[str, Any], assignment: str) -> None:
    key, equals, text = (part.strip() for part in assignment.partition("="))
    if not equals or not key:
        raise LMError(f"--set {assignment}: expected KEY=VALUE, such as models.kn.order=4")
    try:
        value = tomllib.loads(f"value = {text}")["value"]
    except tomllib.TOMLDecodeError:
        value = text  # A string needs no quotes.
    *tables, last = (part.strip('"') for part in re.findall(r'"[^"]*"|[^.]+', key) or [key])
    for table in tables:
        raw = raw.setdefault(table, {})
        if not isinstance(raw, dict):
            raise LMError(f"--set {assignment}: '{table}' is a value, not a table")
    raw[last] = value


def _expanded(table: S, where: str) -> S:
    paths = {key: _expand(getattr(table, key), f"{where}.{key}") for key in table.path_keys}
    return table.model_copy(update=paths)


def _expand(value: Any, key: str) -> Any:
    if not isinstance(value, str):
        return [_expand(path, key) for path in value] if isinstance(value, list) else value
    for name in re.findall(r"\$\{?([A-Za-z_]\w*)", value):
        if name not in os.environ and not exists(value):
            raise LMError(f"{key}: the environment variable {name} is not set; set it")
    return os.path.expanduser(os.path.expandvars(value))  # noqa: PTH111 (Path's can raise)


def _model_settings(name: str, table: object) -> ModelSettings:
    if not re.fullmatch(NAME_PATTERN, name):
        raise LMError(f"models.{name}: {_NAME_RULE}")
    if not isinstance(table, dict):
        raise LMError(f"models.{name}: expected a table, such as [models.{name}] with a kind")
    if "kind" not in table:
        near = difflib.get_close_matches("kind", [key.lower() for key in table], n=1)
        if near:
            raise LMError(f"unknown key 'models.{name}.{near[0]}'; did you mean 'kind'?")
        raise LMError(f"models.{name}.kind is missing; choose from {', '.join(CONFIG_KINDS)}")
    if (kind := table["kind"]) not in CONFIG_KINDS:
        hint = suggest(str(kind), CONFIG_KINDS)
        raise LMError(f"models.{name}.kind: unknown kind '{kind}'; {hint}")
    return _validate(settings_class(kind), table, "models", name)


def _build_order(models: dict[str, ModelSettings]) -> list[str]:
    """As written, except that models made from others come last, each after its parts."""
    derived = {name: settings.parts for name, settings in models.items() if settings.parts}
    for name, parts in derived.items():
        for part in parts:
            if part not in models:
                raise LMError(f"models.{name}: no model is named '{part}'; {suggest(part, models)}")
            _check_part(name, models[name], part, models[part])
    try:
        ordered = list(TopologicalSorter(derived).static_order())
    except CycleError as error:
        raise LMError(f"a model cannot contain itself: {' > '.join(error.args[1])}") from None
    return [n for n in models if n not in derived] + [n for n in ordered if n in derived]


def _check_part(name: str, whole: ModelSettings, part_name: str, part: ModelSettings) -> None:
    def is_rewritten(settings: ModelSettings) -> bool:
        return settings.kind == "pruned" or getattr(settings, "merge", False)

    if getattr(part, "smoothing", None) == "stupid-backoff":
        raise LMError(f"models.{name}: '{part_name}' gives no probabilities; use another smoothing")
    may_learn = part.kind == "file" or (part.is_neural and part.kind != "pretrained")
    if "dynamic" in getattr(whole, "adapt", "") and not may_learn:
        raise LMError(
            f"models.{name}: dynamic evaluation needs a network, and '{part_name}' is none"
        )
    of_words = part.kind in ("ngram", "file") and getattr(part, "unit", "word") == "word"
    if is_rewritten(whole) and not (of_words or is_rewritten(part)):
        raise LMError(f"models.{name}: '{part_name}' must be a word n-gram model")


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
    *tables, wrong = location
    for table in tables:
        schema = _subtables(schema)[table]
    inner = {
        key: f"{table}.{key}"
        for table, subtable in _subtables(schema).items()
        for key in subtable.model_fields
    }
    own = meant_by(wrong, schema.model_fields)
    if not own and (found := [wrong] if wrong in inner else meant_by(wrong, inner)):
        return f"did you mean '{inner[found[0]]}'?"
    if wrong in Config.model_fields:
        return f"'{wrong}' belongs at the top of the file, before any table"
    return suggest(wrong, schema.model_fields)


def _subtables(schema: type[Settings]) -> dict[str, type[Settings]]:
    return {
        key: option
        for key, field in schema.model_fields.items()
        for option in (field.annotation, *get_args(field.annotation))
        if isinstance(option, type) and issubclass(option, Settings)
    }
