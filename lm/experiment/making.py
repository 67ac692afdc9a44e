"""Making a run's models in order: each one's trials, then the model, then its further seeds."""

import json
import logging
import math
import shutil
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from lm.asr.first_pass import Progress
from lm.core.loading import load
from lm.core.mixture import Mixture
from lm.core.model import LanguageModel
from lm.core.settings import MixtureSettings, ModelSettings
from lm.core.training import TrainingData
from lm.errors import LMError
from lm.evaluate.compare import compare_on
from lm.experiment import gpu_workers
from lm.experiment.config import RunConfig
from lm.experiment.input_checks import Inputs
from lm.experiment.run_folder import RunFolder
from lm.experiment.sweeps import Sweep
from lm.experiment.tasks import DIVERGED, Task, outcome_of, run_task
from lm.experiment.text_checks import check_texts
from lm.io import native_file
from lm.io.atomic import replacing_by_name
from lm.io.files import write_versioned_json

_SWEEP_VERSION = 1

log = logging.getLogger(__name__)


@dataclass
class Made:
    models: dict[str, LanguageModel] = field(default_factory=dict)
    """With the first seed."""
    repeats: dict[int, dict[str, LanguageModel]] = field(default_factory=dict)
    """For each further seed, the models that depend on it."""
    sweeps: dict[str, Any] = field(default_factory=dict)
    """As in `results.json`."""


class ModelMaker:
    """`call_others` asks the further processes of `torchrun` to join in a task."""

    def __init__(
        self,
        config: RunConfig,
        folder: RunFolder,
        progress: Progress,
        call_others: Callable[[Task], object],
    ) -> None:
        self._config, self._folder = config, folder
        self._progress, self._call_others = progress, call_others
        self._data = TrainingData(config.data, config.memory)
        self._made = Made(repeats={seed: {} for seed in config.all_seeds[1:]})

    def make_all(self, inputs: Inputs) -> Made:
        """Models from files are opened first, so that they are checked before any training."""
        config, made = self._config, self._made
        for name in (name for name, settings in config.models.items() if settings.kind == "file"):
            self._make(name)
        if made.models:
            check_texts(config, inputs.training, inputs.lists, made.models)
        for name in config.models:
            if name not in made.models:
                self._make(name)
        made.models = {name: made.models[name] for name in config.models}
        return made

    def _make(self, name: str) -> None:
        settings, made = self._config.models[name], self._made
        is_swept = isinstance(settings, Sweep)
        settings = self._swept(name, settings) if is_swept else settings
        first = Task(name, settings, self._config.all_seeds[0])
        repeats = [Task(n, settings, seed) for n, seed in self._config.repeats(name).items()]
        self._train(repeats if is_swept else [first, *repeats])
        made.models[name] = self._open(first)
        for task in repeats:
            made.repeats[task.seed][name] = self._open(task)

    def _train(self, tasks: list[Task]) -> None:
        folder, config = self._folder, self._config
        for task in tasks:
            if folder.is_finished(task.name):
                log.info("%s: unchanged, so not trained again", task.name)
        waiting = [task for task in tasks if not folder.is_finished(task.name)]
        networks = [task for task in waiting if task.settings.is_neural]
        with folder.keeping_permissions():
            if networks[1:] and len(gpus := gpu_workers.free_gpus(config.device)) > 1:
                places = config, folder.path, self._progress
                gpu_workers.run_on(gpus, networks, *places, folder.mark_finished)
            for task in (task for task in waiting if not folder.is_finished(task.name)):
                log.info("%s: training", task.name)
                if task.settings.is_neural:
                    self._call_others(task)
                run_task(task, folder, self._data, self._with(task), config.device, self._progress)
                folder.mark_finished(task.name)

    def _with(self, task: Task) -> dict[str, LanguageModel]:
        """The finished models of its seed."""
        return self._made.models | self._made.repeats.get(task.seed, {})

    def _open(self, task: Task) -> LanguageModel:
        """A mixture shares the run's models, and so their scores. Its file holds copies of them."""
        path, settings = self._folder.model(task.name), task.settings
        if isinstance(settings, MixtureSettings) and not settings.merge:
            parts = [self._with(task)[part] for part in settings.parts]
            return native_file.restored(
                path, lambda file: Mixture.unchecked(parts, file.header["weights"])
            )
        return load(path, device=self._config.device)

    def _swept(self, name: str, sweep: Sweep) -> ModelSettings:
        """Give the name to the best trial, and return its settings."""
        folder, seed = self._folder, self._config.all_seeds[0]
        if folder.is_finished(name) and folder.record(name).exists():
            log.info("%s: unchanged, so not trained again", name)
        else:
            tasks = [Task(n, s, seed, _rivals(sweep, s)) for n, s in sweep.trials.items()]
            self._train(tasks)
            record = self._ranked(name, sweep, tasks)
            with folder.keeping_permissions():
                for place in folder.model, folder.settings:
                    if place(record["chosen"]).exists():
                        _copy(place(record["chosen"]), place(name))
                write_versioned_json(folder.record(name), _SWEEP_VERSION, record)
            folder.mark_finished(name)
        self._made.sweeps[name] = record = json.loads(folder.record(name).read_bytes())
        del record["format_version"]
        log.info("%s: %s is the best on dev", name, record["chosen"])
        return sweep.trials[record["chosen"]]

    def _ranked(self, name: str, sweep: Sweep, tasks: list[Task]) -> dict[str, Any]:
        """By the figure that a table would show, on the dev text."""
        outcomes = {task.name: outcome_of(self._folder, task.name) for task in tasks}
        models = {task.name: self._open(task) for task in tasks if outcomes[task.name] != DIVERGED}
        if not models:
            raise LMError(f"models.{name}: every trial diverged; lower train.learning_rate")
        results = compare_on(models, self._config.data.dev, {})
        per_character = "dev" in results["texts"] and results["texts"]["dev"]["per_character"]
        figure = "dev_char_ppl" if per_character else "dev_ppl"
        ppls = {trial: row[figure] for trial, row in results["models"].items()}
        if not ppls[chosen := min(ppls, key=lambda trial: ppls[trial] or math.inf)]:
            raise LMError(f"models.{name}: no trial has a dev perplexity, so none can be chosen")
        trials = {
            trial: {"settings": values, "dev_ppl": ppls.get(trial), "outcome": outcomes[trial]}
            for trial, values in sweep.values.items()
        }
        return {"chosen": chosen, "per_character": per_character, "trials": trials}


def _rivals(sweep: Sweep, settings: ModelSettings) -> tuple[str, ...]:
    """Losses can be compared only if they are for the same tokens."""

    def tokens(trial: ModelSettings) -> list[object]:
        keys = "unit", "subwords", "tokenizer", "path", "start_from"
        return [getattr(trial, key, None) for key in keys]

    alike = (name for name, trial in sweep.trials.items() if tokens(trial) == tokens(settings))
    return tuple(alike) if sweep.stop_early else ()


def _copy(source: Path, target: Path) -> None:
    with replacing_by_name(target) as partial:
        shutil.copyfile(source, partial)
