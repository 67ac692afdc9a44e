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

from lm.errors import LMError, suggest
from lm.experiment.schema import KINDS, NAME_PATTERN, Config, MixtureSettings, settings_class
from lm.files import FilePath, display_name
from lm.mixture import normalised_weights
from lm.settings import Settings
from lm.text.reader import read_lines

S = TypeVar("S", bound=Settings)

_NAME_RULE = "a name may hold letters, digits and _ . + - only"
_PATH_KEYS = {
    "data": ("train", "dev", "test", "vocab"),
    "rescore": ("dev_nbest", "dev_ref", "test_nbest", "test_ref"),
}


def load_config(path: FilePath, overrides: Iterable[str] = ()) -> Config:
    """Apply `KEY=VALUE` overrides, fill in defaults and expand paths."""
    text = "".join(f"{line}\n" for _, line in read_lines(path))
    try:
        raw = {"name": re.sub(r"^\W|[^\w.+-]", "_", Path(path).stem)} | tomllib.loads(text)
        for override in overrides:
            _override(raw, override)
        return parse_config(raw)
    except tomllib.TOMLDecodeError as error:
        raise LMError(f"{display_name(path)}: not valid TOML: {error}") from None
    except LMError as error:
        raise LMError(f"{display_name(path)}: {error}") from None


def parse_config(raw: dict[str, Any]) -> Config:
    config = _validate(Config, raw)
    models = {name: _model_settings(name, table) for name, table in config.models.items()}
    changes: dict[str, Any] = {"models": {name: models[name] for name in _build_order(models)}}
    for section, keys in _PATH_KEYS.items():
        if table := getattr(config, section):
            paths = {key: _expand(getattr(table, key), f"{section}.{key}") for key in keys}
            changes[section] = table.model_copy(update=paths)
    return config.model_copy(update=changes)


def input_files(config: Config) -> list[tuple[str, str]]:
    """Every file that the config names, with its key."""
    files = []
    for section, keys in _PATH_KEYS.items():
        for key in keys:
            value = getattr(getattr(config, section), key, None)
            paths = [value] if isinstance(value, str) else value or []
            files += [(f"{section}.{key}", path) for path in paths]
    return files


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


def _expand(value: Any, key: str) -> Any:
    if not isinstance(value, str):
        return value and [_expand(path, key) for path in value]
    for name in re.findall(r"\$\{?([A-Za-z_]\w*)", value):
        if name not in os.environ and not Path(value).exists():
            raise LMError(f"{key}: the environment variable {name} is not set; set it")
    return os.path.expanduser(os.path.expandvars(value))  # noqa: PTH111 (Path's can raise)


def _model_settings(name: str, table: object) -> Settings:
    if not re.fullmatch(NAME_PATTERN, name):
        raise LMError(f"models.{name}: {_NAME_RULE}")
    if not isinstance(table, dict):
        raise LMError(f"models.{name}: expected a table, such as [models.{name}] with a kind")
    if "kind" not in table:
        near = difflib.get_close_matches("kind", [key.lower() for key in table], n=1)
        if near:
            raise LMError(f"unknown key 'models.{name}.{near[0]}'; did you mean 'kind'?")
        raise LMError(f"models.{name}.kind is missing; choose from {', '.join(KINDS)}")
    if (kind := table["kind"]) not in KINDS:
        raise LMError(f"models.{name}.kind: unknown kind '{kind}'; {suggest(str(kind), KINDS)}")
    return _validate(settings_class(kind), table, "models", name)


def _build_order(models: dict[str, Settings]) -> list[str]:
    """As written, except that mixtures come last, each after its parts."""
    mixtures = {name: m for name, m in models.items() if isinstance(m, MixtureSettings)}
    for name, mixture in mixtures.items():
        for part in mixture.of:
            if part not in models:
                raise LMError(
                    f"models.{name}.of: no model is named '{part}'; {suggest(part, models)}"
                )
        try:
            normalised_weights(mixture.weights, len(mixture.of))
        except LMError as error:
            raise LMError(f"models.{name}.weights: {error}") from None
    try:
        ordered = list(TopologicalSorter({n: m.of for n, m in mixtures.items()}).static_order())
    except CycleError as error:
        raise LMError(f"a mixture cannot contain itself: {' > '.join(error.args[1])}") from None
    return [n for n in models if n not in mixtures] + [n for n in ordered if n in mixtures]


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
    if wrong in inner:
        return f"did you mean '{inner[wrong]}'?"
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
