"""The training loop: steps until the budget ends, with checkpoints that it can go on from."""

import logging
import math
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager
from dataclasses import asdict
from functools import partial
from itertools import islice
from pathlib import Path
from typing import IO

import torch

from lm.core.model import LanguageModel
from lm.core.training import DivergenceError, Outputs, TrainingJob
from lm.errors import LMError, is_out_of_memory
from lm.io import native_file
from lm.io.native_file import Stored
from lm.neural.batches import Rows
from lm.neural.settings import Choices, NeuralSettings
from lm.neural.training import torchrun
from lm.neural.training.batching import document_steps, sentence_steps
from lm.neural.training.gradient_step import Learner
from lm.neural.training.initialization import Job, Start, prepare
from lm.neural.training.monitor import Monitor
from lm.neural.training.schedule import Progress
from lm.runtime.allocator import keeping_freed_memory
from lm.text.reading import Text

Prepare = Callable[[IO[bytes], Choices | None], Start]
"""Writes the text's ids to the file. It is given the choices of a run that is being resumed."""

_CHECKPOINT_SECONDS = 60
_MANY_WEIGHTS = 30_000_000  # A larger network is saved less often, since that takes longer.

log = logging.getLogger(__name__)


def train_network(settings: NeuralSettings, job: TrainingJob) -> LanguageModel:
    """The trainer of every kind of our own networks."""
    return train(partial(prepare, Job.of(settings, job)), job.seed, job.data.dev, job.outputs)


def train(prepare: Prepare, seed: int, dev: Text, outputs: Outputs | None) -> LanguageModel:
    """Return the model that did best on `dev`. If there is a checkpoint, go on from it.

    With a step or epoch budget, the same seed gives the same model on the same CPU. The further
    processes of `torchrun` have no `outputs`, and only help with the steps.
    """
    # The ids are not in the system's temporary folder, which is often held in memory.
    if folder := outputs.checkpoint.parent if outputs else None:
        folder.mkdir(exist_ok=True)
    with torch.enable_grad(), keeping_freed_memory(), tempfile.TemporaryFile(dir=folder) as file:
        session = _Session(prepare, file, seed, outputs.checkpoint if outputs else None)
        start, averaged = session.start, session.learner.average
        if not outputs:
            session.run(None)
            return start.in_words(averaged)
        outputs.record(start.predictor.settings)
        with closing(Monitor(start, averaged, dev, outputs, session.progress)) as monitor:
            if not session.progress.steps:
                monitor.plot_start()
            session.run(monitor)
            return monitor.best_model()


class _Session:
    def __init__(
        self, prepare: Prepare, file: IO[bytes], seed: int, checkpoint: Path | None
    ) -> None:
        stored = _read_checkpoint(checkpoint)
        # A checkpoint that lists no choices is from a release whose defaults were all fixed.
        start = prepare(file, stored.header.get("chosen", {}) if stored else None)
        if len({counts.tobytes() for counts in torchrun.from_all(start.text.counts)}) > 1:
            raise LMError("the training text differs between machines; copy it again")
        self.start, self._seed = start, seed
        self.learner = Learner(start.predictor, start.text, seed, start.words)
        self.progress = Progress(len(start.text))
        self._options = start.predictor.settings.train
        if stored:
            with _damage_explained(checkpoint, RuntimeError):
                self.progress = Progress(**stored.header["progress"])
                self.learner.restore(stored)
            if checkpoint:
                log.info("  going on from step %d", self.progress.steps)

    def run(self, monitor: Monitor | None) -> None:
        progress, options = self.progress, self._options
        began, saved = time.monotonic() - progress.seconds, progress.seconds
        size = sum(weight.numel() for weight in self.learner.average.parameters())
        gap = _CHECKPOINT_SECONDS * max(1, size / _MANY_WEIGHTS)
        steps = islice(self._steps(), progress.steps, None)
        while not progress.is_over:
            batches, plan = next(steps), progress.plan(options)
            loss = self.learner.step(batches, plan)
            # All processes use the first one's clock, so that they stop together.
            elapsed = time.monotonic() - began if monitor else 0
            loss, progress.seconds = torchrun.total(loss, elapsed)
            progress.advance(sum(rows.tokens for rows in batches), loss)
            if progress.has_diverged(len(self.start.text.counts)):
                raise self._divergence(monitor)
            if monitor:
                monitor.report(loss, plan)
            if evaluating := progress.evaluation_is_due(options):
                dev_loss = torchrun.from_first(monitor.evaluate() if monitor else 0.0)
                if dev_loss == math.inf:
                    raise self._divergence(monitor)
                progress.record(dev_loss, options)
                spent = progress.spent(options)
                if torchrun.from_first(monitor and monitor.outputs.is_hopeless(spent, dev_loss)):
                    return
            if evaluating or progress.seconds - saved >= gap:
                saved, checkpoint = progress.seconds, self._checkpoint()
                if monitor:
                    native_file.write(monitor.outputs.checkpoint, checkpoint)

    def _steps(self) -> Iterator[list[Rows]]:
        text, tokens, lanes = self.start.text, self.learner.batch_tokens, self.learner.lanes
        if self.start.predictor.settings.context == "document":
            return document_steps(text, tokens, self._options.bptt, lanes, self._seed)
        return sentence_steps(text, tokens, lanes, self._seed)

    def _divergence(self, monitor: Monitor | None) -> DivergenceError:
        advice = f"lower train.learning_rate from {self._options.learning_rate:g}"
        if monitor and self.progress.best_loss is not None:
            advice += f". The best model so far is kept as {monitor.outputs.best}"
        return DivergenceError(f"training diverged at step {self.progress.steps}; {advice}")

    def _checkpoint(self) -> Stored:
        header = {
            "kind": "checkpoint",
            "ranks": torchrun.count(),
            "progress": asdict(self.progress),
            "chosen": self.start.chosen,
        }
        return Stored(header, self.learner.arrays())


def _read_checkpoint(path: Path | None) -> Stored | None:
    """The first process reads it for all."""
    with _damage_explained(path):
        stored = torchrun.from_first(native_file.read(path) if path and path.exists() else None)
        if stored and (before := stored.header["ranks"]) != torchrun.count():
            raise LMError(f"{path}: this was saved by {before} process(es); resume with as many")
    return stored


@contextmanager
def _damage_explained(path: Path | None, *signs: type[Exception]) -> Iterator[None]:
    try:
        yield
    except native_file.MALFORMED + signs as error:
        if is_out_of_memory(error):
            raise
        raise LMError(f"{path}: the checkpoint is damaged; train again without resuming") from error
