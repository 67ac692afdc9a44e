"""Checking all of an experiment's inputs before anything is trained."""

import hashlib
from dataclasses import dataclass
from pathlib import Path
from pkgutil import resolve_name

from lm.core.conversions import check_conversions
from lm.core.loading import recognised_kind
from lm.core.model_kinds import KINDS
from lm.core.word_classes.classes import Classes
from lm.errors import LMError, suggest
from lm.evaluate.error_rates.metric import Metric
from lm.experiment.schema import Config, RescoreSettings
from lm.io.line_reader import read_blocks
from lm.io.paths import FilePath, check_file, check_input, expand, folders, is_file, is_hub_name
from lm.rescore.hypothesis_errors import Graded
from lm.rescore.rerank import read_lists, warn_if_tuned_on
from lm.runtime.workspace import Workspace
from lm.text.batch import Batch
from lm.text.normalizing.normalizer import LATEST_RULES
from lm.text.reading import Batches, read_sentences
from lm.text.word_lists import read_words


@dataclass(frozen=True)
class Inputs:
    digests: dict[str, str]
    """A hash of each file, by path. For text, compression and spacing do not change it."""
    lists: dict[str, Graded]
    """The `dev` and `test` n-best lists, if the config rescores."""
    rules: int
    """The version of the normalizing rules: that of the models to fine-tune, or else the latest."""


def check_inputs(config: Config) -> Inputs:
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

    for key, path in config.files():
        try:
            _check_file(key, path)
        except LMError as error:
            raise LMError(f"{key}: {error}") from None
    digests = {path: _digest(key, path) for key, path in config.files()}
    _refuse_leaks(config, digests)
    for key, path in config.files():
        if key.endswith(".vocab"):
            read_words(path)
        elif key.endswith(".classes"):
            Classes.read(path)

    lists = {}
    if files := config.rescore:
        lists = _read_lists(files, config)
    return Inputs(digests, lists, _check_models(config))


def _check_models(config: Config) -> int:
    """Return the version of the normalizing rules."""
    for settings in config.models.values():
        resolve_name(KINDS[settings.kind].trainer)  # It may need packages that are not installed.
    bases = [
        resolve_name(checker)(settings, config.device, config.data.normalize)
        for settings in config.models.values()
        if (checker := KINDS[settings.kind].checker)
    ]
    return min((base.rules for base in bases if base), default=LATEST_RULES)


def _read_lists(files: RescoreSettings, config: Config) -> dict[str, Graded]:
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
    tags = bool(files.ignore_tags)
    metric = Metric.of(files.cer, files.unit, files.ignore_case, files.normalize, tags)
    options = files.format, tuple(files.convert), metric, files.ref_format
    _, dev = read_lists(files.dev_nbest, files.dev_ref, *options)
    _, test = read_lists(files.test_nbest, files.test_ref, *options)
    assert dev is not None
    assert test is not None
    warn_if_tuned_on(dev.lists, test.lists)
    return {"dev": dev, "test": test}


def _is_folder_of_lists(key: str, path: str) -> bool:
    return key.endswith("_nbest") and bool(folders(path))


def _is_model(key: str) -> bool:
    return key.endswith((".path", ".start_from"))


def _check_file(key: str, path: str) -> None:
    if _is_folder_of_lists(key, path) or (_is_model(key) and recognised_kind(path)):
        return
    (check_file if _is_model(key) or key.endswith(".word_vectors") else check_input)(path)
    if not all(map(is_file, expand(path))):
        raise LMError(f"{path}: an experiment reads its data more than once; save it to a file")


def _digest(key: str, path: str) -> str:
    if _is_folder_of_lists(key, path):
        return str(Path(path).resolve())
    if _is_model(key) or key.endswith(".word_vectors"):
        return path if is_hub_name(path) else " ".join(map(_file_digest, expand(path)))
    digest = hashlib.sha256()
    as_written = (Batch.from_lines(block.data, unglue=False) for block in read_blocks(path))
    is_text = key in ("data.train", "data.dev", "data.test")
    for batch in read_sentences(path if is_text else Batches(path, as_written)):
        digest.update(batch.canonical().data)
    return digest.hexdigest()


def _file_digest(path: FilePath) -> str:
    with Path(path).open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _refuse_leaks(config: Config, digests: dict[str, str]) -> None:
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
