"""What the workflow asks of a way to recognise speech."""

from collections.abc import Callable
from typing import Protocol, Self

from lm.asr.hotwords.entries import HotwordLists
from lm.asr.lists import NBest
from lm.asr.pool import Pool
from lm.asr.references import References, Texts
from lm.asr.weights import Weights
from lm.evaluate.error_rates.metric import Metric

Progress = Callable[[str, float, str], None]
"""Takes the name of a job, the share of it that is done, and a short status."""


class FirstPass(Protocol):
    """A set of utterances, and a way to turn each of them into a ranked list."""

    source: str
    """What the utterances are given as, such as `lists` or `emissions`."""
    row_names: tuple[str, str]
    """What a report calls the baseline and the result."""
    baseline: Texts
    """What the recogniser gives with no model and no weights. Only references need it."""
    has_control: bool
    """Whether a report also needs the result with everything tuned but the models."""
    pool: Pool | None
    """What a slow search has found in all its passes. Tuning then makes only a few."""
    metric: Metric
    references: References | None
    hotwords: HotwordLists | None

    def without_hotwords(self) -> Self:
        """The same utterances and references."""

    def lists(self, weights: Weights, job: str, size: int | None = None) -> NBest:
        """With up to `size` hypotheses each, or as many as the user asked for.

        `job` names the work in a progress bar. Only the weights of a search and the hotwords' scale
        apply here.
        """
