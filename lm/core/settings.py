"""The base of every table in a config."""

from typing import Annotated, ClassVar, Literal, Self

from pydantic import BaseModel, BeforeValidator, ConfigDict, Field, model_validator


def _listed(value: object) -> object:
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
        pairs = [(key, getattr(self, key)) for key in self.path_keys]
        listed = [(key, value if isinstance(value, list) else [value]) for key, value in pairs]
        return [(key, path) for key, paths in listed for path in paths if isinstance(path, str)]

    def without_files(self) -> Self:
        """As a model file keeps them: the paths mean nothing on another machine."""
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


class UnitSettings(ModelSettings):
    """For a model that is trained on words, or on their pieces."""

    unit: Literal["word", "char", "subword"] = "word"
    subwords: int | None = Field(default=None, gt=0)
    """How many pieces longer than a character to learn."""

    @model_validator(mode="after")
    def _subwords_suit_the_unit(self) -> Self:
        if self.subwords and self.unit != "subword":
            raise ValueError('subwords needs unit = "subword"')
        return self
