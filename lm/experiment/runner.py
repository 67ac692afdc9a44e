"""Train what a config asks for, compare the models, and rescore with each."""

import logging
from collections.abc import Callable
from dataclasses import asdict
from functools import partial
from pathlib import Path
from typing import Any

from lm.evaluate.compare import compare_on
from lm.experiment.fingerprints import fingerprints
from lm.experiment.folder import RunFolder
from lm.experiment.inputs import Inputs, check_inputs
from lm.experiment.schema import Config
from lm.experiment.team import team
from lm.experiment.workshop import Workshop
from lm.loading import load
from lm.mixture import Mixture
from lm.model import LanguageModel
from lm.rescore.rerank import rerank, tune_weights
from lm.rescore.transcripts import write_transcripts

Progress = Callable[[str, float, str], None]
"""Takes a model's name, the share of its budget spent, and a short status."""

log = logging.getLogger(__name__)


def run(
    config: Config, path: Path, progress: Progress, *, resume: bool = False
) -> dict[str, Any] | None:
    """Run the experiment in the folder `path`, and return what `results.json` holds.

    Of the processes that `torchrun` starts, all but the first only help to train neural models,
    and return None.
    """
    with team(config) as call_others:
        if call_others is None:
            return None
        inputs = check_inputs(config)
        folder = RunFolder(path, config, partial(fingerprints, config, inputs), resume)
        models = _make_models(config, folder, progress, call_others)

    log.info("evaluating")
    results = compare_on(models, dev=config.data.dev, test=config.data.test)
    results["name"] = config.name
    if inputs.lists:
        log.info("rescoring")
        results["rescore"] = {
            name: {"first_pass_wer": graded.first_pass.wer, "oracle_wer": graded.oracle.wer}
            for name, graded in inputs.lists.items()
        }
        for name, model in models.items():
            results["models"][name] |= _rescore(name, model, inputs, folder)
    folder.write_results(results)
    return results


def _make_models(
    config: Config, folder: RunFolder, progress: Progress, call_others: Callable[[str], object]
) -> dict[str, LanguageModel]:
    workshop = Workshop(config)
    models: dict[str, LanguageModel] = {}
    for name, settings in config.models.items():
        if folder.is_finished(name):
            log.info("%s: unchanged, so not trained again", name)
        else:
            log.info("%s: training", name)
            if settings.is_neural:
                call_others(name)
                _train(workshop, name, folder, progress).save(folder.model(name))
            else:
                workshop.make(name, models).save(folder.model(name))
            folder.mark_finished(name)
        model = load(folder.model(name), device=config.device)
        if isinstance(model, Mixture) and settings.parts:  # Share the parts, and their scores.
            model = Mixture([models[part] for part in settings.parts], model.weights)
        models[name] = model
    return models


def _train(workshop: Workshop, name: str, folder: RunFolder, progress: Progress) -> LanguageModel:
    from lm.neural.monitor import Outputs
    from lm.neural.trainer import train

    folder.checkpoint(name).parent.mkdir(exist_ok=True)
    places = folder.best(name), folder.checkpoint(name), folder.curves(name)
    outputs = Outputs(*places, partial(progress, name))
    return train(workshop.job(name), workshop.config.data.dev or [], outputs)


def _rescore(name: str, model: LanguageModel, inputs: Inputs, folder: RunFolder) -> dict[str, Any]:
    dev, test = inputs.lists["dev"], inputs.lists["test"]
    weights, dev_winners = tune_weights(dev, {name: model})
    winners = rerank(test.lists, {name: model}, weights)
    folder.best_hypotheses(name).parent.mkdir(exist_ok=True)
    write_transcripts(folder.best_hypotheses(name), test.lists.transcripts(winners))
    return {
        "dev_wer": dev.rate(dev_winners).wer,
        "test_wer": test.rate(winners).wer,
        "rescore_weights": asdict(weights),
    }
