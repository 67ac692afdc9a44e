"""How far training has come, and what that means for the next step."""

from dataclasses import dataclass
from typing import NamedTuple

from lm.neural.settings import TrainSettings

_WARM_UP_STEPS = 50
_EVALUATION_GAP = 0.1
_LEAST_TOKENS = 400_000  # Between evaluations within an epoch, so that they cost little.
_SAMPLED_SHARE = 0.9  # The rest of the budget takes out the estimate's bias.
_DROPOUT_EPOCHS = 3


class Plan(NamedTuple):
    step: int
    learning_rate: float
    dropout: float
    """The share of each dropout rate that applies."""
    may_sample: bool


@dataclass
class Progress:
    epoch_tokens: int
    steps: int = 0
    tokens: int = 0
    seconds: float = 0.0
    evaluated_tokens: int = 0
    """`tokens` at the latest dev evaluation."""
    evaluated_share: float = 0.0
    best_loss: float | None = None
    misses: int = 0
    """Dev evaluations since the best one."""

    @property
    def epochs(self) -> float:
        return self.tokens / self.epoch_tokens

    def spent(self, options: TrainSettings) -> float:
        """The share of the budget, by whichever limit is nearest."""
        used = self.steps, self.epochs, self.seconds / 60
        limits = options.steps, options.epochs, options.minutes
        return min(1.0, max(u / limit for u, limit in zip(used, limits, strict=True) if limit))

    def is_over(self, options: TrainSettings) -> bool:
        return self.evaluated_share >= 1 or self.misses >= options.patience

    def evaluation_is_due(self, options: TrainSettings) -> bool:
        """After each tenth of the budget or each epoch, whichever comes first, and at the end."""
        spent, tokens = self.spent(options), self.tokens - self.evaluated_tokens
        tenth = spent - self.evaluated_share >= _EVALUATION_GAP - 1e-9
        return spent >= 1 or tokens >= self.epoch_tokens or (tenth and tokens >= _LEAST_TOKENS)

    def is_best(self, dev_loss: float) -> bool:
        return self.best_loss is None or dev_loss < self.best_loss

    def record(self, dev_loss: float, options: TrainSettings) -> None:
        self.evaluated_tokens, self.evaluated_share = self.tokens, self.spent(options)
        self.misses += 1
        if self.is_best(dev_loss):
            self.best_loss, self.misses = dev_loss, 0

    def plan(self, options: TrainSettings) -> Plan:
        """Dropout grows with the passes over the text: what is seen once is not overfitted."""
        spent, step = self.spent(options), self.steps + 1
        warmth = min(1, max(step / _WARM_UP_STEPS, 10 * spent))
        return Plan(
            step=step,
            learning_rate=options.learning_rate * warmth * (1 - spent),
            dropout=min(1, self.epochs / _DROPOUT_EPOCHS),
            may_sample=spent < _SAMPLED_SHARE,
        )
