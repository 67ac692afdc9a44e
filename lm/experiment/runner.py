"""`lm.train`: train what a config asks for, compare the models, and rescore with each."""

import logging
import os
import tempfile
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from lm.asr.first_pass import Progress
from lm.asr.system_comparison import SystemComparison
from lm.core.model import LanguageModel
from lm.core.training import DivergenceError, TrainingData, TrainingJob, train_model
from lm.errors import LMError, called_from, current_interface, explaining_missing_packages
from lm.evaluate.compare import compare_on
from lm.evaluate.comparison_table import comparison_table
from lm.evaluate.error_rates.transcripts import write_transcripts
from lm.experiment.config import Overrides, RunConfig, load_config, overridden, parse_config
from lm.experiment.input_checks import Inputs, check_inputs
from lm.experiment.making import Made, ModelMaker
from lm.experiment.report.page import rescoring_table, write_report
from lm.experiment.run_folder import RunFolder, claim
from lm.experiment.sweeps import sweep_tables
from lm.experiment.tasks import Task
from lm.experiment.written_data import WrittenData, data_as_files, reading_texts_of
from lm.io.encodings import assumed_encoding
from lm.io.paths import FilePath
from lm.text.normalizing.options import LATEST_RULES

log = logging.getLogger(__name__)

Call = tuple[Task, int]
"""What to train, and the version of the normalizing rules."""


@dataclass(frozen=True)
class Run:
    """What `lm.train` made."""

    models: dict[str, LanguageModel]
    """With several seeds, those of the first."""
    results: dict[str, Any] = field(repr=False)
    """What `results.json` holds."""
    folder: Path | None
    """Where the run is kept. None if it was kept nowhere."""

    def table(self, format: str = "text") -> str:
        """The perplexities, any sweeps and any error rates, as `text`, `md`, `csv`, `latex` or
        `html`.
        """
        tables = [comparison_table(self.results, brief=True, plain=format == "csv")]
        tables += sweep_tables(self.results)
        tables += [rescoring_table(self.results)] if "rescore" in self.results else []
        return "\n\n".join(table.render(format) for table in tables)


def train(
    config: FilePath | Mapping[str, Any],
    *,
    out: FilePath | None = None,
    overrides: Overrides | None = None,
    resume: bool = False,
    verbose: bool = False,
    progress: Progress | None = None,
) -> Run:
    """Train, compare and rescore as a config says. Finished models in `out` are used again.

    Args:
        config: A TOML file, or the same tables as a dict. In a dict, a text may be its sentences,
            a vocabulary its words, and n-best lists and references may be as for `lm.rerank`.
        out: The run's folder. By default `runs/NAME`; a dict with no `name` is kept nowhere.
        overrides: Settings to change, by dotted key, such as `{"models.kn5.order": 4}`.
        resume: Continue training an interrupted neural model from its checkpoint.
        verbose: Report progress on stderr.
        progress: Called after each training step with the model's name, the share of its budget
            that is spent, and a short status.
    """
    with ExitStack() as stack:
        is_kept = True
        if isinstance(config, Mapping):
            tables = overridden(config, overrides)
            is_kept = out is not None or "name" in tables
            if resume and not is_kept:
                raise LMError("to resume, a run needs a folder that lasts; give out=, or a name")
            if not is_kept:
                out = stack.enter_context(tempfile.TemporaryDirectory(ignore_cleanup_errors=True))
            tables, data = data_as_files({"name": "run"} | tables, _folder(out, tables.get("name")))
            checked = parse_config(tables)
        elif isinstance(config, str | os.PathLike):
            checked = load_config(config, overrides)
            data = WrittenData(_folder(out, checked.name), {})
        else:
            raise LMError("lm.train takes a config file, or its tables as a dict")
        with logging_to_stderr(verbose):
            run = run_config(checked, data, progress, resume=resume)
    return run if is_kept else replace(run, folder=None)


def _folder(out: FilePath | None, name: object) -> Path:
    return Path(f"runs/{name}" if out is None else out)


@contextmanager
def logging_to_stderr(enabled: bool) -> Iterator[None]:
    logger, handler = logging.getLogger("lm"), logging.StreamHandler()
    with ExitStack() as undo:
        if enabled:
            undo.callback(logger.removeHandler, handler)
            undo.callback(logger.setLevel, logger.level)
            undo.callback(setattr, logger, "propagate", logger.propagate)
            logger.addHandler(handler)
            logger.setLevel(logging.INFO)
            logger.propagate = False  # Or a notebook that logs would show each line twice.
        yield


@explaining_missing_packages()
def run_config(
    config: RunConfig, data: WrittenData, progress: Progress | None, *, resume: bool = False
) -> Run:
    """Run a checked config in `data.folder`.

    Of the processes that `torchrun` starts, all but the first only help to train neural models,
    and return an empty `Run`. Messages about the folder name the caller's options, and all others
    name the config's keys.
    """
    if not config.data.encoding and (encoding := assumed_encoding()):  # The folder must record it.
        config = config.with_data(encoding=encoding)
    caller, progress = current_interface(), progress or (lambda *_: None)
    with called_from("config"), reading_texts_of(config), ExitStack() as folder_lock:
        with _sharing_work(config, data) as call_others:
            if call_others is None:
                return Run({}, {}, data.folder)
            # A mistake leaves no folder behind, unless data must be written there to be checked.
            inputs = None if data.files else check_inputs(config)
            with called_from(caller):
                manifest = folder_lock.enter_context(claim(data.folder, config))
            data.write()
            inputs = inputs or check_inputs(config)
            with called_from(caller):
                folder = RunFolder(data.folder, manifest, config, inputs, resume)
            config = config.with_rules(folder.rules)
            if (normalizer := config.data.normalizer) and normalizer.rules < LATEST_RULES:
                log.info("normalizing with version %d of the rules", normalizer.rules)
            maker = ModelMaker(config, folder, progress, lambda t: call_others((t, folder.rules)))
            made = maker.make_all(inputs)
        with folder.keeping_permissions():
            _evaluate(config, inputs, folder, made)
        return Run(made.models, folder.read_results(), data.folder)


def _evaluate(config: RunConfig, inputs: Inputs, folder: RunFolder, made: Made) -> None:
    log.info("evaluating")
    data, tests = config.data, {"test": config.data.test} if config.data.test else {}
    results = compare_on(made.models, data.dev, tests, list(made.repeats.values()))
    results["name"] = config.name
    if any(made.repeats.values()):
        results["seeds"] = config.all_seeds
    if made.sweeps:
        results["sweeps"] = made.sweeps
    if inputs.training:
        inputs.training.add_to(results)
    if rescoring := _rescore(config, inputs, folder, made):
        rescoring.add_to(results)
    folder.write_results(results)
    write_report(folder, results, made.models, rescoring, config)
    folder.mark_evaluated()


def _rescore(
    config: RunConfig, inputs: Inputs, folder: RunFolder, made: Made
) -> SystemComparison | None:
    if not (settings := config.rescore):
        return None
    log.info("rescoring")
    dev, test = inputs.lists["dev"], inputs.lists["test"]
    options = settings.together, settings.subtract, tuple(settings.convert), inputs.hotwords

    def run(changed: dict[str, LanguageModel]) -> SystemComparison:
        models = made.models | changed
        return SystemComparison.run(dev, test, models, changed, *options, settings.context or 0)

    repeats = [run(models) for models in made.repeats.values() if models]
    rescoring = replace(run(made.models), repeats=repeats)
    together = {f"together/{way}": system for way, system in rescoring.together.items()}
    for name, system in (rescoring.alone | together).items():
        folder.best_hypotheses(name).parent.mkdir(parents=True, exist_ok=True)
        write_transcripts(folder.best_hypotheses(name), system.test.best)
        system.test.weights.save(folder.rescoring_weights(name))
    return rescoring


@contextmanager
def _sharing_work(
    config: RunConfig, written: WrittenData
) -> Iterator[Callable[[Call], object] | None]:
    """The first process gets a function that asks the others to join in training a network.

    The others serve those requests until the first leaves this block, and then get None.
    """
    if int(os.environ.get("WORLD_SIZE", 1)) == 1 or "LOCAL_RANK" not in os.environ:
        yield lambda _: None
        return

    from lm.neural.training import torchrun

    with torchrun.joined(config.device):
        if torchrun.rank() == 0:
            yield torchrun.from_first
            torchrun.from_first(None)
        else:
            call: Call | None = None
            while call := torchrun.from_first(call):
                task, rules = call
                written.write()  # This process may have another disk, or another temporary folder.
                data = TrainingData(config.with_rules(rules).data, config.memory)
                with suppress(DivergenceError):  # The first process decides what follows.
                    train_model(
                        task.settings, TrainingJob(data, {}, task.seed, config.device, None)
                    )
            yield None
