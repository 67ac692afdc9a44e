"""Watching a training run: dev perplexity, the best model so far, curves and progress."""

import logging
import math
from itertools import chain
from typing import Any

from torch.utils.tensorboard import SummaryWriter

from lm.core.loading import load
from lm.core.model import LanguageModel
from lm.core.training import Outputs
from lm.neural.device import mixed_precision
from lm.neural.training.initialization import Start
from lm.neural.training.schedule import Plan, Progress
from lm.text.batch import Batch
from lm.text.reading import Text, read_sentences

_HOPELESS_LOSS = 50
_DEV_PASSAGES = 20
_STEPS_PER_CURVE_POINT = 10

log = logging.getLogger(__name__)


class Monitor:
    def __init__(
        self, start: Start, predictor: Any, dev: Text, outputs: Outputs, progress: Progress
    ) -> None:
        self.outputs = outputs
        self._start, self._predictor, self._progress = start, predictor, progress
        self._model = start.scorer(predictor)
        self._options = predictor.settings.train
        self._dev = start.in_units(_sample(dev, start.dev_bytes))
        self._measure = "dev ppl" if start.tokenizer is None else "dev ppl per piece"
        # Points past a checkpoint are written again after a resume.
        self._curves = SummaryWriter(str(outputs.curves), purge_step=progress.steps + 1)

    def close(self) -> None:
        self._curves.close()
        self.outputs.progress(1, "done")

    def report(self, loss: float, plan: Plan) -> None:
        progress = self._progress
        if plan.step % _STEPS_PER_CURVE_POINT == 1 or plan.step <= _STEPS_PER_CURVE_POINT:
            self._curves.add_scalar("train/loss", loss, plan.step)
            self._curves.add_scalar("train/learning_rate", plan.learning_rate, plan.step)
        status = f"epoch {progress.epochs:.1f}"
        if progress.best_loss is not None:
            status += f", best {self._measure} {math.exp(progress.best_loss):.2f}"
        self.outputs.progress(progress.spent(self._options), status)

    def plot_start(self) -> None:
        """Plot the untrained model, so that even a run with one evaluation has a curve."""
        if (loss := self._dev_loss()) < _HOPELESS_LOSS:
            self._curves.add_scalar("dev/perplexity", math.exp(loss), 0)

    def evaluate(self) -> float:
        """Return the dev loss, infinite if it is broken, and save the model if it is the best."""
        progress, loss = self._progress, self._dev_loss()
        if not loss < _HOPELESS_LOSS:
            return math.inf
        ppl, speed = math.exp(loss), progress.tokens / max(progress.seconds, 1e-3)
        self._curves.add_scalar("dev/perplexity", ppl, progress.steps)
        log.info(
            f"  epoch {progress.epochs:.2f}, step {progress.steps}: "
            f"{self._measure} {ppl:.2f} ({speed:,.0f} tokens/s)"
        )
        if progress.best_loss is None or loss < progress.best_loss:
            self._start.in_words(self._predictor).save(self.outputs.best)
        return loss

    def _dev_loss(self) -> float:
        with mixed_precision(self._predictor.device, self._options.precision):
            scores = self._model.document_scorer()(self._dev)
        return float(-scores.word_log10[~scores.oov].mean() * math.log(10))

    def best_model(self) -> LanguageModel:
        if self._progress.end < 1:
            log.info(
                "  stopped early, after annealing: the model was overfitting; more dropout, or a "
                "smaller size, would let it use the whole budget"
            )
        return load(self.outputs.best, device="cpu")


def _sample(dev: Text, size: int) -> Batch:
    """Evenly spaced passages, short enough that evaluating takes little of the budget."""
    lines = [f"{line}\n".encode() for line in chain.from_iterable(read_sentences(dev))]
    if (share := size / sum(map(len, lines))) < 1:
        stride = math.ceil(len(lines) / _DEV_PASSAGES)
        lines = [line for i, line in enumerate(lines) if i % stride < share * stride]
    return Batch.from_lines(b"".join(lines))
