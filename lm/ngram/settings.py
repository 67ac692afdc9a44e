"""The config table of an n-gram model."""

from typing import Literal

from pydantic import Field, field_validator

from lm.errors import suggest
from lm.ngram.build import MAX_ORDER
from lm.ngram.smoothing import METHODS
from lm.settings import Settings


class NgramSettings(Settings):
    kind: Literal["ngram"] = "ngram"
    unit: Literal["word"] = "word"
    order: int = Field(default=3, ge=1, le=MAX_ORDER)
    smoothing: str = "modified-kn"

    @field_validator("smoothing")
    @classmethod
    def _known_method(cls, name: str) -> str:
        if name not in METHODS:
            raise ValueError(f"unknown smoothing '{name}'; {suggest(name, METHODS)}")
        return name
