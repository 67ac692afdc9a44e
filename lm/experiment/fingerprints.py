"""The files that a config names, and whether they or a model's settings have changed."""

import hashlib
import json
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from lm.core.loading import recognised_kind
from lm.core.settings import ModelSettings, Settings
from lm.errors import LMError
from lm.experiment.config import RunConfig
from lm.experiment.run_files import RunFiles
from lm.experiment.sweeps import Sweep
from lm.io.files import file_digest
from lm.io.line_reader import read_blocks
from lm.io.paths import check_file, check_input, expand, folders, is_file, is_folder, is_hub_name
from lm.pretrained.files.identity import identity, local_files
from lm.pretrained.names import parse_name
from lm.text.batch import Batch
from lm.text.reading import Batches, read_sentences
from lm.text.tokenizers.tokenizer_files import open_encoder


def is_model(key: str) -> bool:
    return key.endswith((".path", ".start_from"))


def _is_tokenizer(key: str) -> bool:
    return key.endswith(".tokenizer")


def _is_folder_of_lists(key: str, path: str) -> bool:
    return key.endswith("_nbest") and bool(folders(path))


def check_named_file(key: str, path: str) -> None:
    if _is_tokenizer(key):
        open_encoder(path)
        return
    if _is_folder_of_lists(key, path) or (is_model(key) and recognised_kind(path)):
        return
    (check_file if is_model(key) or key.endswith(".word_vectors") else check_input)(path)
    if not all(map(is_file, expand(path))):
        raise LMError(f"{path}: an experiment reads its data more than once; save it to a file")


def existing_files(key: str, path: str) -> list[Path]:
    """The existing files that a path, pattern, folder or model name stands for."""
    if is_model(key) and is_hub_name(path):
        return local_files(path)
    if _is_folder_of_lists(key, path):
        return folders(path)
    with suppress(LMError):  # Checking the inputs reports a pattern that matches nothing.
        return [Path(file) for file in expand(path) if is_file(file)]
    return []


def input_digest(key: str, path: str) -> str:
    """The digest of a text does not depend on its compression, encoding or spacing."""
    if _is_folder_of_lists(key, path):
        return str(Path(path).resolve())  # No model depends on the lists.
    if _is_tokenizer(key):
        return hashlib.sha256(open_encoder(path).data).hexdigest()
    if is_model(key) and is_hub_name(path):
        return identity(path)
    if is_model(key) or key.endswith(".word_vectors"):
        return " ".join(map(file_digest, expand(path)))
    digest = hashlib.sha256()
    as_written = (Batch.from_lines(block.data, unglue=False) for block in read_blocks(path))
    is_text = key in ("data.train", "data.dev", "data.test")
    for batch in read_sentences(path if is_text else Batches(path, as_written)):
        digest.update(batch.canonical().data)
    return digest.hexdigest()


def fingerprints(
    config: RunConfig, digests: Mapping[str, str], format_version: int
) -> dict[str, str]:
    """For each model, trial and seed, a hash of all that it depends on, with contents for paths.

    Settings at their default are left out, so that a release which adds one retrains nothing.
    """

    def describe(table: Settings, *unused: str) -> list[Any]:
        files = [(key, digests[path]) for key, path in table.files() if key not in unused]
        skipped = {*unused, *(key for key, _ in files)}
        return [table.model_dump(exclude=skipped, exclude_defaults=True), files]

    def of_trial(settings: ModelSettings) -> str:
        values, files = describe(settings)
        if format_version == 1 and settings.is_neural:
            _drop_format_1_defaults(values)
        unused = ("test", "encoding") if settings.needs_dev else ("test", "encoding", "dev")
        facts = {
            "kind": settings.kind,
            "settings": [values, files],
            "data": describe(config.data, *unused),
            "seed": config.all_seeds[0] if settings.is_neural else None,
            "parts": [hashes[part] for part in settings.parts],
        }
        if format_version >= 3 and (fixed := settings.fixed_keys()):
            facts["fixed"] = fixed  # Giving such a key matters, whatever the value.
        return _hashed(facts)

    hashes: dict[str, str] = {}
    for name, settings in config.models.items():
        trials = {trial: of_trial(each) for trial, each in config.trials(name).items()}
        if isinstance(settings, Sweep):
            trials = {trial: _hashed([each, settings.stop_early]) for trial, each in trials.items()}
            hashes[name] = _hashed([trials, describe(config.data, "test", "encoding")])
        hashes |= trials
        for repeat, seed in config.repeats(name).items():
            hashes[repeat] = _hashed([hashes[name], seed])
    return hashes


def _hashed(facts: object) -> str:
    return hashlib.sha256(json.dumps(facts, sort_keys=True).encode()).hexdigest()


def earlier_fingerprints(
    config: RunConfig, digests: Mapping[str, str], format_version: int, run: RunFiles
) -> dict[str, str]:
    """The fingerprints of releases before 0.2.0, which hashed `hf:NAME` and not the model's files.

    A folder's name is trusted only if its files are older than what the run made from them.
    """
    as_named: dict[str, str] = {}
    for name, settings in config.models.items():
        for path in filter(is_hub_name, (p for key, p in settings.files() if key != "tokenizer")):
            sources = local_files(path) if is_folder(parse_name(path).place) else []
            made = [file for file in (run.model(name), run.checkpoint(name)) if file.exists()]
            if all(s.stat().st_mtime <= m.stat().st_mtime for s in sources for m in made):
                as_named.setdefault(path, path)
            else:
                as_named[path] = digests[path]
    return fingerprints(config, {**digests, **as_named}, format_version)


def _drop_format_1_defaults(values: dict[str, Any]) -> None:
    if values.get("output") == "full":
        del values["output"]
    for key, default in {"weight_decay": 0.1, "batch_tokens": 512}.items():
        if values.get("train", {}).get(key) == default:
            del values["train"][key]
    if values.get("train") == {"epochs": 10}:
        del values["train"]
