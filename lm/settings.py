"""The base of every table in a config."""

from pydantic import BaseModel, ConfigDict


class Settings(BaseModel):
    """Checked on construction: no unknown keys, and no value of another type."""

    model_config = ConfigDict(extra="forbid", frozen=True, strict=True, allow_inf_nan=False)
