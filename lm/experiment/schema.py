"""The tables of a config. A model's own table is defined beside that model."""

from importlib import import_module
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field

from lm.settings import Settings

NAME_PATTERN = r"^\w[\w.+-]*$"
"""Names become file names."""

_KINDS = {
    "ngram": ("lm.ngram.settings", "NgramSettings"),
    "lstm": ("lm.neural.settings", "LstmSettings"),
    "mixture": (__name__, "MixtureSettings"),
}
KINDS = tuple(_KINDS)


def settings_class(kind: str) -> type[Settings]:
    """Imported on demand, so that a config of n-grams loads nothing neural."""
    module, name = _KINDS[kind]
    found: type[Settings] = getattr(import_module(module), name)
    return found


def _listed(value: object) -> object:
    return [value] if isinstance(value, str) else value


class DataSettings(Settings):
    train: Annotated[list[str], BeforeValidator(_listed), Field(min_length=1)]
    """One file, or several."""
    dev: str | None = None
    """For early stopping and mixture weights."""
    test: str | None = None
    vocab: str | None = None
    """A word list. Without one, the vocabulary comes from `train`, within the next two limits."""
    vocab_size: int | None = Field(default=None, gt=0)
    min_count: int = Field(default=1, gt=0)


class MixtureSettings(Settings):
    kind: Literal["mixture"] = "mixture"
    of: list[str] = Field(min_length=1)
    weights: list[float] | None = None
    """Tuned on `data.dev` unless given."""


class RescoreSettings(Settings):
    dev_nbest: str
    dev_ref: str
    test_nbest: str
    test_ref: str


class Config(Settings):
    name: str = Field(pattern=NAME_PATTERN)
    seed: int = Field(default=1, ge=0)
    device: str = "auto"
    data: DataSettings
    models: dict[str, Any] = Field(min_length=1)
    """Once loaded: each model's settings, with the parts of a mixture before it."""
    rescore: RescoreSettings | None = None
