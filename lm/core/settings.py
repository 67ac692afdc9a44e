"""The base of every table in a config, and the tables that belong to no one kind of model."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Annotated, Any, ClassVar, Literal, Self

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, model_validator

from lm.core.adaptation.options import Adaptation
from lm.core.mixture import normalised_weights
from lm.errors import LMError
from lm.io.encodings import check_encoding
from lm.text.normalizing.normalizer import Normalizer


@contextmanager
def as_invalid_setting() -> Iterator[None]:
    """In a validator: pydantic reports only a ValueError as a fault of the table."""
    try:
        yield
    except LMError as error:
        raise ValueError(error) from None


def _listed(value: object) -> list[Any]:
    return value if isinstance(value, list) else [value]


Paths = Annotated[list[str], BeforeValidator(_listed), Field(min_length=1)]
"""One file, or several."""
PerOrder = Annotated[list[int], BeforeValidator(_listed)]
"""One number, or one for each order, of which the last serves all higher orders."""


class Settings(BaseModel):
    """Checked on construction: no unknown keys, and no value of another type."""

    model_config = ConfigDict(extra="forbid", frozen=True, strict=True, allow_inf_nan=False)

    path_keys: ClassVar[tuple[str, ...]] = ()
    """The keys whose strings name input files."""

    def files(self) -> list[tuple[str, str]]:
        """Each input file, with its key."""
        pairs = ((key, path) for key in self.path_keys for path in _listed(getattr(self, key)))
        return [(key, path) for key, path in pairs if isinstance(path, str)]

    def without_files(self) -> Self:
        """The settings that a model file keeps: paths mean nothing on another machine."""
        return self.model_copy(update={key: None for key, _ in self.files()})


class ModelSettings(Settings):
    """Says what the runner must have ready to make the model."""

    kind: str

    @property
    def parts(self) -> list[str]:
        """The other models that it is made from."""
        return []

    @property
    def needs_train(self) -> bool:
        return False

    @property
    def needs_dev(self) -> bool:
        return False

    @property
    def is_neural(self) -> bool:
        return False

    def as_table(self) -> dict[str, Any]:
        """With every default, except of the keys whose values are chosen when training starts."""
        return self.model_dump(exclude_none=True)

    def fixed_keys(self) -> list[str]:
        """Those that would have been chosen, had they not been given."""
        return []


class UnitSettings(ModelSettings):
    """The settings of a model that is trained on words, or on their pieces."""

    unit: Literal["word", "char", "subword", "token"] = "word"
    """It is `token` exactly if a `tokenizer` is given."""
    tokenizer: str | None = None
    subwords: int | None = Field(default=None, gt=0)
    """How many pieces longer than a character to learn."""

    @model_validator(mode="before")
    @classmethod
    def _tokenizer_sets_the_unit(cls, table: Any) -> Any:
        if isinstance(table, dict) and table.get("tokenizer"):
            if table.get("unit", "token") != "token":
                raise ValueError("set either tokenizer or unit")
            return table | {"unit": "token"}
        return table

    @model_validator(mode="after")
    def _subwords_suit_the_unit(self) -> Self:
        if self.subwords and self.unit != "subword":
            raise ValueError('subwords needs unit = "subword"')
        return self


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
    """Of all the user's texts, if that is not UTF-8."""

    @property
    def normalizer(self) -> Normalizer | None:
        return Normalizer.of(self.normalize)

    @model_validator(mode="after")
    def _can_be_read(self) -> Self:
        with as_invalid_setting():
            Normalizer.of(self.normalize)
            check_encoding(self.encoding or "utf-8")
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
        with as_invalid_setting():
            normalised_weights(self.weights, len(self.of))
        return self

    @property
    def parts(self) -> list[str]:
        return self.of

    @property
    def needs_dev(self) -> bool:
        return self.weights is None


class AdaptedSettings(ModelSettings):
    kind: Literal["adapted"] = "adapted"
    of: str
    adapt: str = "cache"
    """As for `lm.adapt`."""
    tune: bool = True
    """Choose the parameters that are not given on `data.dev`."""

    @model_validator(mode="after")
    def _can_be_read(self) -> Self:
        with as_invalid_setting():
            Adaptation.parse(self.adapt)
        return self

    @property
    def parts(self) -> list[str]:
        return [self.of]

    @property
    def needs_dev(self) -> bool:
        return self.tune


class FileSettings(ModelSettings):
    """A model that was made elsewhere."""

    path_keys: ClassVar = ("path",)

    kind: Literal["file"] = "file"
    path: str
