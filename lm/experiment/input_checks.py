"""Checking all of an experiment's inputs before anything is trained."""

import hashlib
from dataclasses import dataclass
from pathlib import Path
from pkgutil import resolve_name

from lm import __version__
from lm.asr.hotwords.options import HotwordOptions
from lm.asr.nbest.stored_lists import StoredLists
from lm.asr.second_pass.recordings import Recordings
from lm.asr.workflow import warn_if_tuned_on
from lm.core.forms.conversions import check_conversions
from lm.core.model_kinds import KINDS
from lm.core.word_classes.classes import Classes
from lm.errors import LMError, errors_in, suggest
from lm.evaluate.error_rates.metric import Metric
from lm.evaluate.error_rates.pairing import Side
from lm.experiment.config import RescoreSettings, RunConfig
from lm.experiment.fingerprints import check_named_file, input_digest
from lm.experiment.text_checks import TrainingText, check_texts
from lm.io.paths import expand, folders
from lm.runtime.workspace import Workspace
from lm.text.normalizing.options import LATEST_RULES
from lm.text.word_lists import read_words


@dataclass(frozen=True)
class Inputs:
    digests: dict[str, str]
    """A hash of each file, by path."""
    lists: dict[str, StoredLists]
    """The `dev` and `test` n-best lists, if the config rescores."""
    rules: int
    """The version of the normalizing rules: that of the models to fine-tune, or else the latest."""
    training: TrainingText | None
    """None if no model is trained on text."""
    hotwords: HotwordOptions

    def digest(self) -> str:
        """One hash of all that the results depend on, other than the config."""
        digest = hashlib.sha256(repr([__version__, self.digests]).encode())
        for stored in self.lists.values():
            digest.update(repr(stored.nbest.texts).encode() + stored.nbest.first_pass.tobytes())
        return digest.hexdigest()


def check_inputs(config: RunConfig) -> Inputs:
    data = config.data
    Workspace.within(config.memory)
    if data.normalizer:
        data.normalizer("1")  # It may need packages that are not installed.
    if data.vocab and (data.vocab_size or data.min_count > 1):
        raise LMError("data.vocab fixes the vocabulary; remove data.vocab_size and data.min_count")
    for name, settings in config.models.items():
        if settings.needs_train and not data.train:
            raise LMError(f"models.{name} is trained on text; set data.train")
        if settings.needs_dev and not data.dev:
            raise LMError(f"models.{name} is tuned on held-out text; set data.dev")

    for name, trial in config.all_trials().items():
        if getattr(trial, "unit", "") == "token" and not any(
            key in ("tokenizer", "start_from") for key, _ in trial.files()
        ):
            raise LMError(f"models.{name}: a model of tokens needs the key tokenizer; add it")

    for key, path in config.files():
        with errors_in(key):
            check_named_file(key, path)
    digests = {path: input_digest(key, path) for key, path in config.files()}
    _refuse_leaks(config, digests)
    for key, path in config.files():
        if key.endswith(".vocab"):
            read_words(path)
        elif key.endswith(".classes"):
            Classes.read(path)

    lists = _read_lists(config.rescore, config) if config.rescore else {}
    hotwords = _read_hotwords(config.rescore, lists) if config.rescore else HotwordOptions()
    rules, training = _check_models(config), None
    if any(settings.needs_train for settings in config.models.values()):
        references = {
            f"{part}_ref": [*stored.references.all_texts.values()]
            for part, stored in lists.items()
            if stored.references
        }
        training = TrainingText.read(config.with_rules(rules).data, references)
        check_texts(config.with_rules(rules), training, lists, {})
    return Inputs(digests, lists, rules, training, hotwords)


def _check_models(config: RunConfig) -> int:
    """Return the version of the normalizing rules."""
    for settings in config.all_trials().values():
        resolve_name(KINDS[settings.kind].trainer)  # It may need packages that are not installed.
    bases = [
        resolve_name(checker)(settings, config.device, config.data.normalize)
        for settings in config.all_trials().values()
        if (checker := KINDS[settings.kind].checker)
    ]
    return min((base.rules for base in bases if base), default=LATEST_RULES)


def _read_lists(files: RescoreSettings, config: RunConfig) -> dict[str, StoredLists]:
    for key, names in {"together": files.together, "subtract": files.subtract}.items():
        for name in names:
            if name not in config.models:
                hint = suggest(name, config.models)
                raise LMError(f"rescore.{key}: no model is named '{name}'; {hint}")
            if names.count(name) > 1:
                raise LMError(f"rescore.{key}: '{name}' is there twice")
    if len(files.together) == 1:
        raise LMError("rescore.together: name two or more models")
    for name in files.together:
        if getattr(config.models[name], "smoothing", None) == "stupid-backoff":
            raise LMError(f"rescore.together: '{name}' gives no probabilities to interpolate")
    check_conversions(files.convert)
    convert, tags = tuple(files.convert), bool(files.ignore_tags)
    metric = Metric.of(files.cer, files.unit, files.ignore_case, files.normalize, tags)
    lists = {}
    for part in "dev", "test":
        nbest, ref = getattr(files, f"{part}_nbest"), getattr(files, f"{part}_ref")
        side, tuning = Side(ref, "ref", files.ref_format), f"the references in rescore.{part}_ref"
        lists[part] = StoredLists(nbest, side, metric, files.format, convert, tuning=tuning)
        if files.context:
            with errors_in(f"rescore.{part}_nbest"):
                Recordings.of(lists[part].nbest.utterances, lists[part].nbest.places)
    warn_if_tuned_on(lists["dev"], lists["test"])
    return lists


def _read_hotwords(files: RescoreSettings, lists: dict[str, StoredLists]) -> HotwordOptions:
    with errors_in("rescore"):
        sources = files.hotwords, files.dev_hotwords
        hotwords = HotwordOptions.read(*sources, files.hotword_weight, bool(files.respell))
        return hotwords.of_utterances(*(lists[part].nbest.utterances for part in ("test", "dev")))


def _refuse_leaks(config: RunConfig, digests: dict[str, str]) -> None:
    """Nothing may be learnt from the data that results are reported on."""
    dev_is_tuned_on = any(settings.needs_dev for settings in config.models.values())
    sources = {
        "data.test": ["data.train", "data.vocab", *(["data.dev"] if dev_is_tuned_on else [])],
        "rescore.test_nbest": ["rescore.dev_nbest"],
    }
    files = config.files()
    for key, path in files:
        for other_key, other in files:
            if other_key in sources.get(key, ()) and (
                digests[path] == digests[other] or _real_files(path) & _real_files(other)
            ):
                raise LMError(
                    f"{key} has the same content as {other_key}, so its results would be "
                    "optimistic; hold out separate test data"
                )


def _real_files(path: str) -> set[Path]:
    return {Path(file).resolve() for file in folders(path) or expand(path)}
