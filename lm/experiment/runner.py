"""Train what a config asks for, compare the models, and rescore with each."""

import hashlib
import json
import logging
from collections.abc import Callable
from dataclasses import asdict
from functools import cached_property, partial
from pathlib import Path
from typing import Any

from lm.evaluate.compare import compare_on
from lm.experiment.folder import RunFolder
from lm.experiment.inputs import Inputs, check_inputs, uses_dev
from lm.experiment.schema import Config
from lm.loading import load
from lm.mixture import Mixture
from lm.model import LanguageModel
from lm.ngram.build import build_from_corpus
from lm.rescore.rerank import rerank, tune_weights
from lm.rescore.transcripts import write_transcripts
from lm.text.corpus import Corpus, read_corpus

Progress = Callable[[str, float, str], None]
"""Takes a model's name, the share of its budget spent, and a short status."""

log = logging.getLogger(__name__)


def run(config: Config, path: Path, progress: Progress) -> dict[str, Any]:
    """Run the experiment in the folder `path`, and return what `results.json` holds."""
    inputs = check_inputs(config)
    folder = RunFolder(path, config, _fingerprints(config, inputs))
    models = _Workshop(config, inputs, folder, progress).models()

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


class _Workshop:
    """Makes the models, reading the corpus only if one of them needs training."""

    def __init__(
        self, config: Config, inputs: Inputs, folder: RunFolder, progress: Progress
    ) -> None:
        self._config, self._inputs, self._folder, self._progress = config, inputs, folder, progress
        self._models: dict[str, LanguageModel] = {}

    def models(self) -> dict[str, LanguageModel]:
        for name, settings in self._config.models.items():
            if self._folder.is_finished(name):
                log.info("%s: unchanged, so not trained again", name)
            else:
                log.info("%s: training", name)
                self._make(name, settings).save(self._folder.model(name))
                self._folder.mark_finished(name)
            self._models[name] = load(self._folder.model(name), device=self._config.device)
        return self._models

    @cached_property
    def _corpus(self) -> Corpus:
        data = self._config.data
        files = [Path(file) for file in data.train]
        return read_corpus(
            files, self._inputs.vocabulary, max_words=data.vocab_size, min_count=data.min_count
        )

    def _make(self, name: str, settings: Any) -> LanguageModel:
        config = self._config
        dev = [Path(config.data.dev)] if config.data.dev else []
        if settings.kind == "ngram":
            return build_from_corpus(self._corpus, settings.order, settings.smoothing)
        if settings.kind == "mixture":
            parts = [self._models[part] for part in settings.of]
            return Mixture(parts, settings.weights) if settings.weights else Mixture.fit(parts, dev)

        from lm.neural.trainer import Outputs, train

        checkpoint = self._folder.checkpoint(name)
        checkpoint.parent.mkdir(exist_ok=True)
        outputs = Outputs(checkpoint, self._folder.curves(name), partial(self._progress, name))
        return train(self._corpus, dev, settings, outputs, config.seed, config.device)


def _fingerprints(config: Config, inputs: Inputs) -> dict[str, str]:
    """For each model, a hash of all that it depends on.

    Settings at their default are left out, so that a release which adds one retrains nothing.
    """
    data, digests = config.data, inputs.digests
    fingerprints: dict[str, str] = {}
    for name, settings in config.models.items():
        facts = {
            "kind": settings.kind,
            "settings": settings.model_dump(exclude_defaults=True),
            "data": data.model_dump(
                exclude={"train", "dev", "test", "vocab"}, exclude_defaults=True
            ),
            "train": [digests[file] for file in data.train],
            "vocab": data.vocab and digests[data.vocab],
            "dev": digests[data.dev] if data.dev and uses_dev(settings) else None,
            "seed": config.seed if settings.kind not in ("ngram", "mixture") else None,
            "parts": [fingerprints[part] for part in getattr(settings, "of", [])],
        }
        fingerprints[name] = hashlib.sha256(json.dumps(facts, sort_keys=True).encode()).hexdigest()
    return fingerprints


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
