"""The tables of a config. A trained model's own table is defined beside that model."""

from typing import Any, ClassVar

from pydantic import Field

from lm.core.settings import DataSettings, Settings
from lm.text.normalizing.normalizer import Normalizer

NAME_PATTERN = r"^\w[\w.+-]*$"
"""Names become file names."""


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


class RunConfig(Settings):
    name: str = Field(pattern=NAME_PATTERN)
    seed: int = Field(default=1, ge=0, lt=2**64)
    device: str = "auto"
    memory: str | None = None
    """For building n-gram models, such as `2G`."""
    data: DataSettings = DataSettings()
    models: dict[str, Any] = Field(min_length=1)
    """Once loaded: each model's settings, after those of its parts."""
    rescore: RescoreSettings | None = None

    def with_rules(self, rules: int) -> "RunConfig":
        """Normalizing with this version of the rules, unless it names one."""
        if not (normalizer := Normalizer.of(self.data.normalize, rules)):
            return self
        return self.with_data(normalize=str(normalizer))

    def with_data(self, **changes: str) -> "RunConfig":
        return self.model_copy(update={"data": self.data.model_copy(update=changes)})

    def as_tables(self) -> dict[str, Any]:
        """A config that means the same, with its defaults written out."""
        models = {name: settings.as_table() for name, settings in self.models.items()}
        return self.model_dump(exclude_none=True) | {"models": models}

    def files(self) -> list[tuple[str, str]]:
        tables = {"data": self.data, "rescore": self.rescore}
        tables |= {f"models.{name}": settings for name, settings in self.models.items()}
        return [(f"{at}.{key}", path) for at, t in tables.items() if t for key, path in t.files()]
