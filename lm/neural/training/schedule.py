"""How far training has come, and what that means for the next step."""

import math
from dataclasses import dataclass
from typing import NamedTuple

from lm.neural.settings import TrainSettings

_WARM_UP_STEPS = 50
_EVALUATION_GAP = 0.1
_LEAST_TOKENS = 400_000  # Between evaluations within an epoch, so that they cost little.
SAMPLED_SHARE = 0.9  # The rest of the budget uses the exact softmax, to remove the bias.
_DROPOUT_EPOCHS = 6
_MANY_PARAMETERS = 20_000_000
_WEIGHT_DECAYS = 0.05, 0.5
_USUAL_BATCH = 1024
_CLEARLY_WORSE = 0.01  # In the loss, so 1% in perplexity.
_RECENT_STEPS = 10
_TRAINING_PER_EVALUATION = 9  # In time.
_ANNEALING = 0.25  # Of the budget that was spent before it.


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
    evaluated_seconds: float = 0.0
    evaluation_seconds: float = 0.0
    """How long it took, with the checkpoint and the step after it."""
    best_loss: float | None = None
    latest_loss: float | None = None
    misses: int = 0
    """Dev evaluations in a row that showed overfitting."""
    first_loss: float = 0.0
    recent_loss: float = 0.0
    summed_loss: float = 0.0
    summed_steps: int = 0
    """These two are of training, since the latest dev evaluation."""
    training_loss_at_best: float | None = None
    annealing_from: float | None = None
    """The share of the budget at which patience ran out."""

    @property
    def epochs(self) -> float:
        return self.tokens / self.epoch_tokens

    def spent(self, options: TrainSettings) -> float:
        """The share of the budget, by whichever limit is nearest."""
        used = self.steps, self.epochs, self.seconds / 60
        limits = options.steps, options.epochs, options.minutes
        return min(1.0, max(u / limit for u, limit in zip(used, limits, strict=True) if limit))

    def advance(self, tokens: int, loss: float) -> None:
        if not self.steps:
            self.first_loss = self.recent_loss = loss
        elif self.tokens == self.evaluated_tokens:
            self.evaluation_seconds = self.seconds - self.evaluated_seconds
        self.recent_loss += (loss - self.recent_loss) / _RECENT_STEPS
        self.summed_loss, self.summed_steps = self.summed_loss + loss, self.summed_steps + 1
        self.steps += 1
        self.tokens += tokens

    def has_diverged(self, id_count: int) -> bool:
        """Recent steps did much worse than both the first one and a random guess, or gave NaN."""
        return not self.recent_loss < 1.5 * max(self.first_loss, math.log(id_count))

    @property
    def end(self) -> float:
        """The share of the budget at which training ends."""
        return min(1, (self.annealing_from or 1) * (1 + _ANNEALING))

    @property
    def is_over(self) -> bool:
        return self.evaluated_share >= self.end

    def evaluation_is_due(self, options: TrainSettings) -> bool:
        """After each tenth of the budget or each epoch, whichever comes first, and at the end.

        A GPU may read an epoch faster than it evaluates, so a budget of time skips some epochs.
        """
        spent, tokens = self.spent(options), self.tokens - self.evaluated_tokens
        tenth = spent - self.evaluated_share >= _EVALUATION_GAP - 1e-9
        waited = self.seconds - self.evaluated_seconds - self.evaluation_seconds
        is_cheap = (
            not options.minutes or waited >= _TRAINING_PER_EVALUATION * self.evaluation_seconds
        )
        is_epoch = tokens >= self.epoch_tokens and (tenth or is_cheap)
        return spent >= self.end or is_epoch or (tenth and tokens >= _LEAST_TOKENS)

    def record(self, dev_loss: float, options: TrainSettings) -> None:
        """Overfitting is a dev loss that is clearly above its best, while the training loss is
        clearly below what it was then. Where both rise, or neither moves, the cause is more dropout
        or a high learning rate, and the rest of the schedule will correct that. A dev loss that
        is falling again does not count.
        """
        self.evaluated_tokens, self.evaluated_share = self.tokens, self.spent(options)
        self.evaluated_seconds = self.seconds
        training_loss = self.summed_loss / max(1, self.summed_steps)
        self.summed_loss, self.summed_steps = 0.0, 0
        if self.best_loss is None or dev_loss < self.best_loss:
            self.best_loss, self.training_loss_at_best = dev_loss, training_loss
        then = self.training_loss_at_best  # A checkpoint of format version 3 or earlier has none.
        fits_better = then is None or training_loss < then - _CLEARLY_WORSE
        overfits = fits_better and dev_loss > self.best_loss + _CLEARLY_WORSE
        recovers = self.latest_loss is not None and dev_loss < self.latest_loss
        self.misses = self.misses + (not recovers) if overfits else 0
        self.latest_loss = dev_loss
        if self.misses >= options.patience and self.annealing_from is None:
            self.annealing_from = self.evaluated_share

    def plan(self, options: TrainSettings) -> Plan:
        """Dropout grows with the epochs, since text that is seen once is not overfitted."""
        spent, step = self.spent(options), self.steps + 1
        warmth = min(1, max(step / _WARM_UP_STEPS, 10 * spent))
        rate = options.learning_rate * warmth * (1 - spent)
        if (start := self.annealing_from) and start < self.end < 1:
            rate *= max(0, self.end - spent) / (self.end - start)
        return Plan(
            step=step,
            learning_rate=rate,
            dropout=min(1, self.epochs / _DROPOUT_EPOCHS),
            may_sample=spent < SAMPLED_SHARE * self.end,
        )


def batch_tokens(options: TrainSettings, parameters: int) -> int:
    """Small batches learn fastest, unless the weight update takes most of a step's time."""
    return options.batch_tokens or (1024 if parameters > _MANY_PARAMETERS else 512)


def weight_decay(options: TrainSettings, memory: float, batch: int = _USUAL_BATCH) -> float:
    """AdamW forgets a step after 1 / (rate × decay) more. By default, that is `memory`.

    A larger batch takes fewer steps, so each of them may forget more.
    """
    if options.weight_decay is not None:
        return options.weight_decay
    least, most = _WEIGHT_DECAYS
    most *= max(1, batch / _USUAL_BATCH)
    return max(least, min(most, 1 / (options.learning_rate * memory)))
