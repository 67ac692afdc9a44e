"""The weights of both passes, and the file that keeps them."""

import json
import math
from collections.abc import Mapping
from dataclasses import asdict, dataclass, field, replace
from numbers import Real
from typing import Any

from lm.core.forms.conversions import check_conversions
from lm.errors import LMError, check_choice, check_whole, option, suggest
from lm.io.encodings import ALWAYS_UTF8
from lm.io.files import write_versioned_json
from lm.io.line_reader import read_lines
from lm.io.native_file import MALFORMED
from lm.io.paths import FilePath, display_name

FORMAT_VERSION = 4
COMBINATIONS = ("sum", "interpolate")
MAX_WEIGHT = 1e6
MOST_CONTEXT = 100

CHARACTER_COST = 2.0
"""For each character of an unknown word, in nats. On dev data, 1 to 3 did about as well."""
SUBTRACTED_SHARE = 0.25
"""The default weight of a subtracted model, as a share of the LM weight."""


@dataclass(frozen=True)
class SearchWeights:
    """Those of a first pass that searches with a model."""

    lm_weight: float = 0.5
    word_bonus: float = 1.0
    oov_penalty: float = 0.0
    subtract_weight: float = 0.0
    """Of the model that stands for what the recogniser already knows of the language."""

    def __post_init__(self) -> None:
        for name, value in asdict(self).items():
            check_weight(option(name), value)
            object.__setattr__(self, name, float(value))
            if value < 0 and name.endswith("_weight"):
                raise LMError(f"{option(name)} must be 0 or more; got {float(value)}")

    def changed(self, weights: Mapping[str, float]) -> "SearchWeights":
        if unknown := next((name for name in weights if name not in asdict(self)), None):
            raise LMError(f"no weight is named '{unknown}'; {suggest(unknown, asdict(self))}")
        return replace(self, **weights)


def subtracting(weights: SearchWeights, has_model: bool, given: float | None) -> SearchWeights:
    """With the `given` weight of a subtracted model, or else with its default."""
    if given and not has_model:
        raise LMError(f"{option('subtract_weight')} needs a model as {option('subtract')}")
    default = round(SUBTRACTED_SHARE * weights.lm_weight, 3) if has_model else 0.0
    return replace(weights, subtract_weight=default if given is None else given)


@dataclass(frozen=True)
class Weights:
    """All but `search` and `hotword_scale` are the second pass's. They are in the units of the
    first pass, which are natural logs.
    """

    lm: dict[str, float]
    """By model name. It is empty if there is no second pass."""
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
    search: SearchWeights | None = None
    """None if the first pass is stored lists."""
    context: int = 0
    """How many earlier utterances of the same recording the models read."""
    hotword_scale: float | None = None
    """Multiplies the bonus of each hotword that has no weight. None stands for the default."""
    recogniser: str = ""
    """`whisper` for the search of Whisper, whose weights do not suit that of a CTC model."""

    def __post_init__(self) -> None:
        check_choices(self.combine, self.convert, self.context)
        check_scale(self.hotword_scale or 0)
        named = *self.lm.values(), *self.first_pass.values(), *self.subtract.values()
        values = *named, self.word_bonus, self.oov_penalty
        if not all(map(math.isfinite, values)):
            raise LMError("weights must be finite")
        if self.combine == "interpolate" and min(self.lm.values(), default=0) < 0:
            raise LMError("to interpolate, LM weights must be 0 or more")

    def as_json(self) -> dict[str, Any]:
        """For reports and for the file. After a search, the second pass is under `second_pass`."""
        second_pass = asdict(self)
        search, scale = second_pass.pop("search"), second_pass.pop("hotword_scale")
        shared = {} if scale is None else {"hotword_scale": scale}
        if second_pass.pop("recogniser"):
            shared["recogniser"] = self.recogniser
        if not self.context:
            del second_pass["context"]
        if search is None:
            return second_pass | shared
        if not search["subtract_weight"]:
            del search["subtract_weight"]
        return search | shared | ({"second_pass": second_pass} if self.lm else {})

    @classmethod
    def from_json(cls, content: dict[str, Any]) -> "Weights":
        if "lm_weight" not in content:
            convert = tuple(content.pop("convert", ()))
            return cls(**content, convert=convert, search=None)
        second_pass = cls.from_json(content.pop("second_pass", {"lm": {}}))
        shared = {
            key: content.pop(key) for key in ("hotword_scale", "recogniser") if key in content
        }
        return replace(second_pass, search=SearchWeights(**content), **shared)

    def save(self, path: FilePath) -> None:
        write_versioned_json(path, FORMAT_VERSION, self.as_json())

    @classmethod
    def read(cls, path: FilePath) -> "Weights":
        text = "\n".join(line for _, line in read_lines(path, ALWAYS_UTF8))
        try:
            content = json.loads(text)
            if content.pop("format_version") > FORMAT_VERSION:
                raise LMError("these weights are from a newer release; upgrade wordodds")
            return cls.from_json(content)
        except (*MALFORMED, LMError) as error:
            problem = f"not a file from {option('save_weights')}"
            raise LMError(
                f"{display_name(path)}: {error if isinstance(error, LMError) else problem}"
            ) from None


def check_weight(name: str, value: object) -> None:
    size: Any = abs(value) if isinstance(value, Real) else math.inf
    if not size <= MAX_WEIGHT:
        raise LMError(
            f"{name} must be a finite number, within ±{MAX_WEIGHT:,.0f}; got {value!r:.30}"
        )


def check_scale(scale: float) -> None:
    check_weight(option("hotword_scale"), scale)
    if scale < 0:
        raise LMError(f"{option('hotword_scale')} must be 0 or more; got {scale}")


def check_choices(combine: str, convert: tuple[str, ...], context: int) -> None:
    check_choice("way to combine", combine, COMBINATIONS)
    check_conversions(convert)
    check_whole("context", context, 0, MOST_CONTEXT)


NO_MODEL = SearchWeights(0, 0, 0)
