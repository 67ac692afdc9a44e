"""Training one model of a run into its file, and judging whether a trial should go on."""

import json
import logging
from collections.abc import Mapping
from dataclasses import dataclass
from functools import partial

import numpy as np

from lm.asr.first_pass import Progress
from lm.core.model import LanguageModel
from lm.core.saving import stored
from lm.core.settings import ModelSettings
from lm.core.training import DivergenceError, Outputs, TrainingData, TrainingJob, train_model
from lm.experiment.run_files import RunFiles
from lm.io import native_file
from lm.io.files import write_versioned_json

FINISHED, STOPPED, DIVERGED = "finished", "stopped early", "diverged"

_RECORD_VERSION = 1
_JUDGED_FROM = 0.5  # Of the budget. Before that, the trials that end best are often behind.
_HOPELESS_GAP = 0.15  # In the dev loss, so 16% in perplexity.

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Task:
    name: str
    """That of a model, a trial or a further seed."""
    settings: ModelSettings
    seed: int
    rivals: tuple[str, ...] | None = None
    """For a trial: those beside which it may be stopped early."""


def run_task(
    task: Task,
    files: RunFiles,
    data: TrainingData,
    models: Mapping[str, LanguageModel],
    device: str,
    progress: Progress,
) -> None:
    """A trial that diverges has no model, and does not end the run."""
    name, judge = task.name, _Judge(files, task.rivals or ())
    files.model(name).parent.mkdir(exist_ok=True)
    places = files.best(name), files.checkpoint(name), files.curves(name)
    reports = partial(progress, name), partial(files.write_settings, name), judge.is_hopeless
    job = TrainingJob(data, models, task.seed, device, Outputs(*places, *reports))
    try:
        native_file.write(files.model(name), stored(train_model(task.settings, job)))
    except DivergenceError as error:
        if task.rivals is None:
            raise
        log.info("%s: %s", name, error)
        judge.outcome = DIVERGED
    if task.rivals is not None:
        record = {"outcome": judge.outcome, "dev_losses": judge.curve}
        write_versioned_json(files.record(name), _RECORD_VERSION, record)


def outcome_of(files: RunFiles, trial: str) -> str:
    return str(json.loads(files.record(trial).read_bytes())["outcome"])


class _Judge:
    """It stops a trial that is far behind a finished one at the same share of its budget."""

    def __init__(self, files: RunFiles, rivals: tuple[str, ...]) -> None:
        self._files, self._rivals = files, rivals
        self.outcome, self.curve = FINISHED, list[tuple[float, float]]()

    def is_hopeless(self, spent: float, loss: float) -> bool:
        self.curve.append((spent, loss))
        if not _JUDGED_FROM <= spent < 1:
            return False
        for file in filter(lambda file: file.exists(), map(self._files.record, self._rivals)):
            record = json.loads(file.read_bytes())
            if record["outcome"] == FINISHED and record["dev_losses"]:
                shares, losses = np.array(record["dev_losses"]).T
                if loss > np.interp(spent, shares, losses, left=np.inf) + _HOPELESS_GAP:
                    self.outcome = STOPPED
        return self.outcome == STOPPED
