"""The tables of a config. A trained model's own table is defined beside that model."""

from importlib import import_module
from typing import Any, ClassVar, Literal, Self

from pydantic import Field, model_validator

from lm.core.mixture import normalised_weights
from lm.core.settings import ModelSettings, Paths, Settings
from lm.errors import LMError
from lm.io.encodings import check_encoding
from lm.text.normalizing.normalizer import Normalizer

NAME_PATTERN = r"^\w[\w.+-]*$"
"""Names become file names."""

_KINDS = {
    "ngram": ("lm.ngram.settings", "NgramSettings"),
    "class-ngram": ("lm.ngram.settings", "ClassNgramSettings"),
    "pruned": ("lm.ngram.settings", "PrunedSettings"),
    "feedforward": ("lm.neural.settings", "FeedforwardSettings"),
    "rnn": ("lm.neural.settings", "RnnSettings"),
    "lstm": ("lm.neural.settings", "LstmSettings"),
    "gru": ("lm.neural.settings", "GruSettings"),
    "transformer": ("lm.neural.settings", "TransformerSettings"),
    "mixture": (__name__, "MixtureSettings"),
    "file": (__name__, "FileSettings"),
}
KINDS = tuple(_KINDS)


def settings_class(kind: str) -> type[ModelSettings]:
    """Imported on demand, so that a config of n-grams loads nothing neural."""
    module, name = _KINDS[kind]
    found: type[ModelSettings] = getattr(import_module(module), name)
    return found


class DataSettings(Settings):
    path_keys: ClassVar = ("train", "dev", "test", "vocab")

    train: Paths | None = None
    dev: str | None = None
    """For early stopping and for learning weights."""
    test: str | None = None
    vocab: str | None = None
    """A word list. Without one, the vocabulary comes from `train`, within the next two limits."""
    vocab_size: int | None = Field(default=None, gt=0)
    min_count: int = Field(default=1, gt=0)
    normalize: str | dict[str, Any] | None = None
    """A language, or options as for `lm.normalize`. The models keep them."""
    encoding: str | None = None
    """Of the files that are not UTF-8, where it cannot be told from their content."""

    @property
    def normalizer(self) -> Normalizer | None:
        return Normalizer.of(self.normalize)

    @model_validator(mode="after")
    def _can_be_read(self) -> Self:
        try:
            Normalizer.of(self.normalize)
            check_encoding(self.encoding or "utf-8")
        except LMError as error:
            raise ValueError(error) from None
        return self


class MixtureSettings(ModelSettings):
    path_keys: ClassVar = ("vocab",)

    kind: Literal["mixture"] = "mixture"
    of: list[str] = Field(min_length=1)
    weights: list[float] | None = None
    """Learnt on `data.dev` unless given."""
    merge: bool = False
    """Make one backoff model of the parts, which must be word n-grams."""
    vocab: str | None = None
    """Limits a merged model's words."""

    @model_validator(mode="after")
    def _is_consistent(self) -> Self:
        if self.vocab and not self.merge:
            raise ValueError("vocab needs merge = true")
        try:
            normalised_weights(self.weights, len(self.of))
        except LMError as error:
            raise ValueError(error) from None
        return self

    @property
    def parts(self) -> list[str]:
        return self.of

    @property
    def needs_dev(self) -> bool:
        return self.weights is None


class FileSettings(ModelSettings):
    """A model that was made elsewhere."""

    path_keys: ClassVar = ("path",)

    kind: Literal["file"] = "file"
    path: str


class RescoreSettings(Settings):
    path_keys: ClassVar = ("dev_nbest", "dev_ref", "test_nbest", "test_ref")

    dev_nbest: str
    dev_ref: str
    test_nbest: str
    test_ref: str
    together: list[str] = Field(default=[])
    """Models to combine as well, in both ways, with all their weights tuned for errors."""
    subtract: list[str] = Field(default=[])
    """Models that stand for the recogniser's own knowledge of the language."""
    format: str | None = None
    convert: list[str] = Field(default=[])
    cer: bool = False
    ignore_case: bool = False
    unit: str | None = None
    normalize: str | dict[str, Any] | None = None
    """Of the references and the hypotheses, when errors are counted."""
    ignore_tags: bool | None = None
    ref_format: str | None = None


class Config(Settings):
    name: str = Field(pattern=NAME_PATTERN)
    seed: int = Field(default=1, ge=0, lt=2**64)
    device: str = "auto"
    memory: str | None = None
    """For building n-gram models, such as `2G`."""
    data: DataSettings = DataSettings()
    models: dict[str, Any] = Field(min_length=1)
    """Once loaded: each model's settings, after those of its parts."""
    rescore: RescoreSettings | None = None

    def with_rules(self, rules: int) -> "Config":
        """Normalizing with this version of the rules, unless it names one."""
        if not (normalizer := Normalizer.of(self.data.normalize, rules)):
            return self
        data = self.data.model_copy(update={"normalize": str(normalizer)})
        return self.model_copy(update={"data": data})

    def files(self) -> list[tuple[str, str]]:
        tables = {"data": self.data, "rescore": self.rescore}
        tables |= {f"models.{name}": settings for name, settings in self.models.items()}
        return [(f"{at}.{key}", path) for at, t in tables.items() if t for key, path in t.files()]
