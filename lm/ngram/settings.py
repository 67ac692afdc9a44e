"""The config tables of n-gram models. `lm.build` and `lm.prune` explain the keys."""

from typing import ClassVar, Literal, Self

from pydantic import Field, model_validator

from lm.core.settings import ModelSettings, Paths, PerOrder, UnitSettings, as_invalid_setting
from lm.core.word_classes.clustering import MAX_CLASSES
from lm.ngram.estimation.options import PLAN_KEYS, Step, check_keeps_words, plan


class EstimatedSettings(UnitSettings):
    order: int = 3
    smoothing: str = "modified-kn"
    interpolate: bool | None = None
    cutoffs: PerOrder = Field(default=[1])
    prune: PerOrder | None = None
    closed: bool = False
    add: float | None = None
    discount: float | None = None
    gtmax: PerOrder | None = None
    weights: list[float] | None = None
    """Learnt on `data.dev` unless given."""

    def steps(self) -> list[Step]:
        options = self.model_dump(include=PLAN_KEYS - {"prune"})
        return plan(self.order, prune=self.prune or 0, **options)

    @model_validator(mode="after")
    def _can_be_planned(self) -> Self:
        with as_invalid_setting():
            check_keeps_words(self.steps(), "the models of a run share (see data.min_count)")
        return self

    @property
    def needs_dev(self) -> bool:
        return self.smoothing == "jelinek-mercer" and self.weights is None


class NgramSettings(EstimatedSettings):
    path_keys: ClassVar = ("counts", "tokenizer")

    kind: Literal["ngram"] = "ngram"
    counts: Paths | None = None
    """Count files to build from, in place of `data.train`."""

    @model_validator(mode="after")
    def _suits_the_unit(self) -> Self:
        if self.unit != "word" and (self.counts or self.closed):
            raise ValueError(f"a {self.unit} model takes no counts, and is not closed")
        return self

    @property
    def needs_train(self) -> bool:
        return self.counts is None


class ClassNgramSettings(EstimatedSettings):
    path_keys: ClassVar = ("classes",)

    kind: Literal["class-ngram"] = "class-ngram"
    unit: Literal["word"] = "word"
    tokenizer: None = None
    classes: int | str = 200
    """How many to learn, or a file that lists them."""

    @model_validator(mode="after")
    def _suits_classes(self) -> Self:
        if self.smoothing == "stupid-backoff":
            raise ValueError("a class model needs probabilities, which stupid-backoff lacks")
        if isinstance(self.classes, int) and not 1 <= self.classes <= MAX_CLASSES:
            raise ValueError(f"classes must be from 1 to {MAX_CLASSES:,}, or a file")
        return self

    @property
    def needs_train(self) -> bool:
        return True


class PrunedSettings(ModelSettings):
    kind: Literal["pruned"] = "pruned"
    of: str
    threshold: float | None = Field(default=None, ge=0)
    size: int | None = Field(default=None, gt=0)
    history: str | None = None

    @model_validator(mode="after")
    def _has_one_target(self) -> Self:
        if (self.threshold is None) == (self.size is None):
            raise ValueError("set either threshold or size")
        return self

    @property
    def parts(self) -> list[str]:
        return [self.of] if self.history is None else [self.of, self.history]
