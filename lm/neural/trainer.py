"""Training a network within a budget, and keeping the weights that do best on dev."""

import copy
import logging
import math
import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch.utils.tensorboard import SummaryWriter

from lm.errors import LMError
from lm.neural.batches import Rows, training_batches
from lm.neural.device import choose_device, training_precision
from lm.neural.model import NeuralModel
from lm.neural.predictor import Predictor
from lm.neural.settings import LstmSettings, TrainSettings
from lm.text.batch import Text, read_sentences
from lm.text.corpus import Corpus
from lm.text.vocabulary import Tokens

_WARM_UP_STEPS = 20
_EVALUATION_GAP = 0.1  # Evaluate after each epoch, and after this share of the budget.
_MAX_DEV_WORDS = 50_000
_STEPS_PER_CURVE_POINT = 10

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Outputs:
    """Where training reports to."""

    checkpoint: Path
    """The best model so far, as an ordinary model file."""
    curves: Path
    """A folder for TensorBoard events."""
    progress: Callable[[float, str], None]
    """Called after each step with the share of the budget spent and a short status."""


class _Budget:
    def __init__(self, settings: TrainSettings, epoch_tokens: int) -> None:
        self._settings, self._epoch_tokens = settings, epoch_tokens
        self._started = time.monotonic()
        self.steps = self.tokens = 0

    @property
    def epochs(self) -> float:
        return self.tokens / self._epoch_tokens

    @property
    def spent(self) -> float:
        """From 0 to 1, by whichever limit is nearest."""
        used = self.steps, self.epochs, (time.monotonic() - self._started) / 60
        limits = self._settings.steps, self._settings.epochs, self._settings.minutes
        return min(1.0, max(u / limit for u, limit in zip(used, limits, strict=True) if limit))


def train(
    corpus: Corpus, dev: Text, settings: LstmSettings, outputs: Outputs, seed: int, device: str
) -> NeuralModel:
    """With a step or epoch budget, the same seed gives the same model on the same machine."""
    torch.manual_seed(seed)
    options, tokens = settings.train, corpus.tokens
    predictor = Predictor(corpus.vocabulary.id_count, settings)
    counts = np.bincount(tokens.ids[tokens.predicted], minlength=corpus.vocabulary.id_count)
    predictor.start_as_unigram(torch.as_tensor(counts))
    model = NeuralModel(corpus.vocabulary, settings, predictor.to(choose_device(device)))
    optimiser = _optimiser(predictor, options)
    dev_sample = _sample(dev)

    budget = _Budget(options, int(counts.sum()))
    best_ppl, best_weights, misses = math.inf, predictor.state_dict(), 0
    next_evaluation = _EVALUATION_GAP
    with SummaryWriter(str(outputs.curves)) as curves:
        for rows, ends_epoch in _epochs(tokens, options.batch_tokens, seed):
            warmth = min(1, (budget.steps + 1) / _WARM_UP_STEPS)
            rate = options.learning_rate * warmth * (1 - budget.spent)
            loss = _step(predictor, optimiser, tokens, rows, rate, options.max_grad_norm)
            budget.steps += 1
            budget.tokens += int(rows.lengths.sum())
            _check_finite(loss, budget.steps)
            if budget.steps % _STEPS_PER_CURVE_POINT == 1:
                curves.add_scalar("train/loss", loss, budget.steps)
                curves.add_scalar("train/learning_rate", rate, budget.steps)

            spent = budget.spent
            if ends_epoch or spent >= min(next_evaluation, 1):
                next_evaluation = spent + _EVALUATION_GAP
                predictor.eval()
                ppl = _perplexity(model, dev_sample)
                _check_finite(ppl, budget.steps)
                curves.add_scalar("dev/perplexity", ppl, budget.steps)
                log.info("  epoch %.2f, step %d: dev ppl %.1f", budget.epochs, budget.steps, ppl)
                misses += 1
                if ppl < best_ppl:
                    best_ppl, best_weights, misses = ppl, copy.deepcopy(predictor.state_dict()), 0
                    model.save(outputs.checkpoint)
            best = f", best dev ppl {best_ppl:.1f}" if best_ppl < math.inf else ""
            outputs.progress(spent, f"epoch {budget.epochs:.1f}{best}")
            if spent >= 1:
                break
            if misses >= options.patience:
                log.info("  stopping early: no better dev ppl in %d evaluations", misses)
                break
    outputs.progress(1, "done")
    predictor.load_state_dict(best_weights)
    predictor.zero_grad()
    return model


def _optimiser(predictor: Predictor, options: TrainSettings) -> torch.optim.Optimizer:
    groups: list[dict[str, Any]] = [
        {"params": [p for p in predictor.parameters() if p.ndim > 1]},
        {"params": [p for p in predictor.parameters() if p.ndim == 1], "weight_decay": 0.0},
    ]
    return torch.optim.AdamW(groups, weight_decay=options.weight_decay, fused=True)


def _epochs(tokens: Tokens, batch_tokens: int, seed: int) -> Iterator[tuple[Rows, bool]]:
    """Batches without end, each with whether it is the last of its epoch."""
    random = np.random.default_rng(seed)
    while True:
        batches = training_batches(tokens, batch_tokens, random)
        yield from ((rows, rows is batches[-1]) for rows in batches)


def _step(
    predictor: Predictor,
    optimiser: torch.optim.Optimizer,
    tokens: Tokens,
    rows: Rows,
    rate: float,
    max_grad_norm: float,
) -> float:
    positions, real = rows.positions()
    device = predictor.output_bias.device
    inputs = torch.as_tensor(tokens.ids[positions], dtype=torch.long, device=device)
    targets = torch.as_tensor(tokens.ids[positions[real] + 1], dtype=torch.long, device=device)
    with training_precision(device):
        hidden, _ = predictor.train()(inputs)
        loss = predictor.losses(hidden[torch.as_tensor(real, device=device)], targets).mean()

    optimiser.zero_grad()
    loss.backward()
    torch.nn.utils.clip_grad_norm_(predictor.parameters(), max_grad_norm)
    for group in optimiser.param_groups:
        group["lr"] = rate
    optimiser.step()
    return loss.item()


def _sample(dev: Text) -> list[str]:
    """Evenly spaced sentences, few enough that evaluating does not eat the budget."""
    batches = list(read_sentences(dev))
    stride = math.ceil(sum(len(batch.words) for batch in batches) / _MAX_DEV_WORDS)
    return list(chain.from_iterable(batches))[::stride]


def _perplexity(model: NeuralModel, sentences: list[str]) -> float:
    scores = model.score(sentences)
    with np.errstate(over="ignore"):
        return float(10 ** -scores.word_log10[~scores.oov].mean())


def _check_finite(value: float, step: int) -> None:
    if not math.isfinite(value):
        raise LMError(f"training diverged at step {step}; lower train.learning_rate")
