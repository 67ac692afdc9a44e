"""The config table of a pretrained model."""

from typing import ClassVar, Literal, Self

from pydantic import Field, model_validator

from lm.core.settings import ModelSettings, as_invalid_setting
from lm.errors import LMError
from lm.neural.settings import TrainSettings
from lm.pretrained.names import LEAST_WINDOW, OPTIONS, Name, is_pretrained, parse_name


class FineTuningSettings(TrainSettings):
    learning_rate: float = Field(default=1e-4, gt=0)
    weight_decay: float | None = Field(default=0.01, ge=0)
    batch_tokens: int | None = Field(default=512, gt=0)
    samples: None = None


class PretrainedSettings(ModelSettings):
    path_keys: ClassVar = ("path",)
    context: ClassVar = "sentence"

    kind: Literal["pretrained"] = "pretrained"
    path: str
    """`hf:NAME`, or a folder."""
    case: Literal["auto", "keep", "lower", "sentence"] | None = None
    end: Literal["eos", "punctuation"] | None = None
    start: Literal["auto", "chat", "bos"] | None = None
    prompt: str | None = None
    window: int | None = Field(default=None, ge=LEAST_WINDOW)
    precision: Literal["auto", "float32", "bfloat16", "float16"] | None = None
    train: FineTuningSettings | None = None
    """With this table, the model is fine-tuned on `data.train`."""

    @model_validator(mode="after")
    def _is_named(self) -> Self:
        with as_invalid_setting():
            parse_name(self.path)
        return self

    @property
    def name(self) -> Name:
        if not is_pretrained(self.path):
            raise LMError(f"{self.path}: expected hf:NAME, or a folder with config.json")
        name, keys = parse_name(self.path), self.model_dump(include={*OPTIONS}, exclude_none=True)
        return name._replace(options=name.options | {k: str(v) for k, v in keys.items()})

    @property
    def is_neural(self) -> bool:
        return self.train is not None

    needs_train = needs_dev = is_neural
