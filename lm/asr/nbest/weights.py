"""How the second pass weighs its scores, and the file that keeps that."""

import json
import math
from collections.abc import Callable
from dataclasses import asdict, dataclass, field
from typing import Any, TypeVar

from lm.core.forms.conversions import check_conversions
from lm.errors import LMError, suggest
from lm.io.encodings import ALWAYS_UTF8
from lm.io.files import write_versioned_json
from lm.io.line_reader import read_lines
from lm.io.native_file import MALFORMED, require
from lm.io.paths import FilePath, display_name

FORMAT_VERSION = 2
COMBINATIONS = ("sum", "interpolate")
_OWN_KEYS = {"rescore": "lm", "decode": "lm_weight"}
"""By these, one command's file is told from the other's."""

T = TypeVar("T")


@dataclass(frozen=True)
class Weights:
    """The second pass's weights, in the units of the first, which are natural logs."""

    lm: dict[str, float]
    """By model name."""
    word_bonus: float = 0.0
    """Added for each word."""
    oov_penalty: float = 0.0
    """Subtracted for each word that no model knows."""
    first_pass: dict[str, float] = field(default_factory=dict)
    """New weights for named scores of the lists, such as their own LM's."""
    combine: str = "sum"
    """`sum` adds each model's weighted sentence score. `interpolate` mixes the models word by
    word in proportion to their weights, and multiplies the result by their total.
    """
    convert: tuple[str, ...] = ()
    """How the hypotheses are rewritten for the models."""
    subtract: dict[str, float] = field(default_factory=dict)
    """By name, for the models that stand for what the recogniser already knows of the language."""
    adapters: dict[str, str] = field(default_factory=dict)
    """By name, how each pretrained model is shown the text."""

    def __post_init__(self) -> None:
        check_choices(self.combine, self.convert)
        named = *self.lm.values(), *self.first_pass.values(), *self.subtract.values()
        values = *named, self.word_bonus, self.oov_penalty
        if not all(map(math.isfinite, values)):
            raise LMError("weights must be finite")
        if self.combine == "interpolate" and min(self.lm.values(), default=0) < 0:
            raise LMError("to interpolate, LM weights must be 0 or more")

    def save(self, path: FilePath) -> None:
        write_versioned_json(path, FORMAT_VERSION, asdict(self))

    @classmethod
    def read(cls, path: FilePath) -> "Weights":
        return read_weights(path, FORMAT_VERSION, "rescore", weights_from)


def weights_from(content: Any) -> Weights:
    return Weights(**content | {"convert": tuple(content.get("convert", ()))})


def read_weights(path: FilePath, newest: int, command: str, make: Callable[[Any], T]) -> T:
    """Make something of a file that a command's `--save-weights` wrote."""
    text = "\n".join(line for _, line in read_lines(path, ALWAYS_UTF8))
    try:
        content = json.loads(text)
        require(all(own == command for own, key in _OWN_KEYS.items() if key in content), command)
        if content.pop("format_version") > newest:
            raise LMError("these weights are from a newer release; upgrade wordodds")
        return make(content)
    except (*MALFORMED, LMError) as error:
        problem = f"not a file from --save-weights of lm {command}"
        raise LMError(
            f"{display_name(path)}: {error if isinstance(error, LMError) else problem}"
        ) from None


def check_choices(combine: str, convert: tuple[str, ...]) -> None:
    if combine not in COMBINATIONS:
        raise LMError(f"unknown way to combine '{combine}'; {suggest(combine, COMBINATIONS)}")
    check_conversions(convert)
