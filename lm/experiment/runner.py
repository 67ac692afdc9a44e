"""Train what a config asks for, compare the models, and rescore with each."""

import logging
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any

from lm.asr.nbest.system_comparison import SystemComparison
from lm.core.loading import load
from lm.core.mixture import Mixture
from lm.core.model import LanguageModel
from lm.core.saving import stored
from lm.core.training import Outputs, TrainingData, TrainingJob, train_model
from lm.errors import explaining_missing_packages
from lm.evaluate.compare import compare_on
from lm.evaluate.comparison_table import comparison_table
from lm.evaluate.error_rates.transcripts import write_transcripts
from lm.experiment.input_checks import Inputs, check_inputs
from lm.experiment.processes import Call, sharing_work
from lm.experiment.report.page import write_report
from lm.experiment.result_tables import rescoring_table
from lm.experiment.run_folder import RunFolder, claim
from lm.experiment.schema import Config, RescoreSettings
from lm.experiment.text_checks import check_texts
from lm.experiment.written_data import reading_texts_of
from lm.io import native_file
from lm.io.encodings import assumed_encoding
from lm.io.locks import holding
from lm.text.normalizing.normalizer import LATEST_RULES

Progress = Callable[[str, float, str], None]
"""Takes a model's name, the share of its budget spent, and a short status."""

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Run:
    """What `lm.train` made."""

    models: dict[str, LanguageModel]
    results: dict[str, Any] = field(repr=False)
    """What `results.json` holds."""
    folder: Path | None
    """Where the run is kept. None if it was kept nowhere."""

    def table(self, format: str = "text") -> str:
        """The perplexities, and any error rates, as `text`, `md`, `csv`, `latex` or `html`."""
        tables = [comparison_table(self.results, brief=True, plain=format == "csv")]
        tables += [rescoring_table(self.results)] if "rescore" in self.results else []
        return "\n\n".join(table.render(format) for table in tables)


def run(config: Config, path: Path, progress: Progress, *, resume: bool = False) -> Run | None:
    """Run the experiment in the folder `path`.

    Of the processes that `torchrun` starts, all but the first only help to train neural models,
    and return None.
    """
    if not config.data.encoding and (encoding := assumed_encoding()):  # The folder must record it.
        config = config.with_data(encoding=encoding)
    with reading_texts_of(config), explaining_missing_packages(), ExitStack() as locks:
        return _run(config, path, progress, resume, locks)


def _run(
    config: Config, path: Path, progress: Progress, resume: bool, locks: ExitStack
) -> Run | None:
    with sharing_work(config) as call_others:
        if call_others is None:
            return None
        inputs = check_inputs(config)
        claim(path, config)
        locks.enter_context(
            holding(path, "another run is using it; wait, or choose another with -o")
        )
        folder = RunFolder(path, config, inputs, resume)
        config = config.with_rules(folder.rules)
        if (normalizer := config.data.normalizer) and normalizer.rules < LATEST_RULES:
            log.info("normalizing with version %d of the rules", normalizer.rules)
        models = _make_models(config, inputs, folder, progress, call_others)
    with folder.keeping_permissions():
        _evaluate(config, inputs, folder, models)
    return Run(models, folder.read_results(), path)


def _make_models(
    config: Config,
    inputs: Inputs,
    folder: RunFolder,
    progress: Progress,
    call_others: Callable[[Call], object],
) -> dict[str, LanguageModel]:
    """Those that were made elsewhere come first, so that they are checked before any training."""
    data = TrainingData(config.data, config.memory)
    models: dict[str, LanguageModel] = {}

    def make(name: str) -> LanguageModel:
        settings = config.models[name]
        if folder.is_finished(name):
            log.info("%s: unchanged, so not trained again", name)
        else:
            log.info("%s: training", name)
            if settings.is_neural:
                call_others((name, folder.rules))
            places = folder.best(name), folder.checkpoint(name), folder.curves(name)
            outputs = Outputs(
                *places, partial(progress, name), partial(folder.write_settings, name)
            )
            job = TrainingJob(data, models, config.seed, config.device, outputs)
            with folder.keeping_permissions():
                native_file.write(folder.model(name), stored(train_model(settings, job)))
            folder.mark_finished(name)
        model = load(folder.model(name), device=config.device)
        if isinstance(model, Mixture) and settings.parts:  # Share the parts, and their scores.
            return Mixture.unchecked([models[part] for part in settings.parts], model.weights)
        return model

    models |= {name: make(name) for name, s in config.models.items() if s.kind == "file"}
    if models:
        check_texts(config, inputs.training, inputs.lists, models)
    for name in config.models:
        if name not in models:
            models[name] = make(name)
    return {name: models[name] for name in config.models}


def _evaluate(
    config: Config, inputs: Inputs, folder: RunFolder, models: dict[str, LanguageModel]
) -> None:
    log.info("evaluating")
    data = config.data
    results = compare_on(models, data.dev, {"test": data.test} if data.test else {})
    results["name"] = config.name
    if inputs.training:
        inputs.training.add_to(results)
    rescoring = _rescore(config.rescore, models, inputs, folder) if config.rescore else None
    if rescoring:
        rescoring.add_to(results)
    folder.write_results(results)
    curves = {name: folder.curves(name) for name, s in config.models.items() if s.is_neural}
    write_report(folder.report, results, models, curves, rescoring, config.as_tables())
    folder.mark_evaluated()


def _rescore(
    settings: RescoreSettings, models: dict[str, LanguageModel], inputs: Inputs, folder: RunFolder
) -> SystemComparison:
    log.info("rescoring")
    dev, test = inputs.lists["dev"], inputs.lists["test"]
    rescoring = SystemComparison.run(
        dev, test, models, settings.together, settings.subtract, tuple(settings.convert)
    )
    together = {f"together/{way}": system for way, system in rescoring.together.items()}
    for name, system in (rescoring.alone | together).items():
        folder.best_hypotheses(name).parent.mkdir(parents=True, exist_ok=True)
        write_transcripts(folder.best_hypotheses(name), system.test.best)
        system.test.weights.save(folder.rescoring_weights(name))
    return rescoring
