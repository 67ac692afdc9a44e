"""The config table of a neural model."""

from typing import Any, ClassVar, Literal

from pydantic import Field, model_validator

from lm.settings import ModelSettings, Settings

DEFAULT_EPOCHS = 10


class TrainSettings(Settings):
    """Training ends with the first budget to run out, or when dev perplexity stops falling."""

    minutes: float | None = Field(default=None, gt=0)
    epochs: float | None = Field(default=None, gt=0)
    steps: int | None = Field(default=None, gt=0)
    patience: int = Field(default=3, gt=0)
    """Stop after this many dev evaluations in a row without a new best."""
    batch_tokens: int = Field(default=512, gt=0)
    learning_rate: float = Field(default=0.003, gt=0)
    """AdamW's peak rate. It falls linearly to zero over the budget."""
    weight_decay: float = Field(default=0.1, ge=0)
    max_grad_norm: float = Field(default=1.0, gt=0)

    @model_validator(mode="before")
    @classmethod
    def _default_budget(cls, given: Any) -> Any:
        if isinstance(given, dict) and not any(map(given.get, ("minutes", "steps"))):
            return {"epochs": DEFAULT_EPOCHS} | given
        return given


class LstmSettings(ModelSettings):
    kind: Literal["lstm"] = "lstm"
    unit: Literal["word"] = "word"
    output: Literal["full"] = "full"
    context: Literal["sentence"] = "sentence"
    size: int = Field(default=256, gt=0)
    """The width of the embeddings and of every layer."""
    layers: int = Field(default=1, gt=0)
    dropout: float = Field(default=0.2, ge=0, lt=1)
    train: TrainSettings = TrainSettings()

    needs_train: ClassVar = True
    needs_dev: ClassVar = True
    is_neural: ClassVar = True
