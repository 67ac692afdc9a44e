"""A run's folder: what can be reused, and how nothing in it is lost."""

import json
import logging
import os
import stat
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import tomli_w
from pydantic import BaseModel

from lm.errors import LMError, option
from lm.experiment.config import RunConfig
from lm.experiment.fingerprints import earlier_fingerprints, existing_files, fingerprints, is_model
from lm.experiment.input_checks import Inputs
from lm.experiment.run_files import TOGETHER, RunFiles, set_aside
from lm.experiment.tasks import DIVERGED, outcome_of
from lm.io.atomic import copy_permissions, holding
from lm.io.files import file_digest, write_text, write_versioned_json
from lm.io.paths import folders, is_file
from lm.text.normalizing.options import LATEST_RULES

FORMAT_VERSION = 3

_RESULTS_VERSION = 2

log = logging.getLogger(__name__)


class Manifest(BaseModel):
    """What `run.json` holds. The defaults are for the keys that earlier releases did not write."""

    format_version: int = FORMAT_VERSION
    name: str
    rules: int = 1
    """The version of the normalizing rules that its models were trained with."""
    started: dict[str, str] = {}
    finished: dict[str, str]
    inputs: str | None = None
    """The digest of what its results were made from."""
    results: dict[str, str] = {}
    """The digest of each file of results, by its path in the folder."""


class RunFolder(RunFiles):
    """The manifest holds the run's name and, for each started or finished model, a fingerprint
    of its settings and data. A file is written over only if it is our own result of the same
    config, data and release. Anything else that is in the way moves to `previous/N/`.
    """

    def __init__(
        self, path: Path, manifest: Manifest, config: RunConfig, inputs: Inputs, resume: bool
    ) -> None:
        super().__init__(path)
        self._config, self._manifest = config, manifest
        self._trials = config.all_trials().keys() - config.models.keys()
        self._fingerprints = fingerprints(config, inputs.digests, FORMAT_VERSION)
        earlier = earlier_fingerprints(config, inputs.digests, manifest.format_version, self)
        for name, fingerprint in earlier.items():
            for models in manifest.started, manifest.finished:
                if models.get(name) == fingerprint:
                    models[name] = self._fingerprints[name]
        digest, resolved = inputs.digest(), tomli_w.dumps(config.as_tables())
        self._moved = set_aside(path, self._outdated(digest, resolved, resume))
        names = config.variants()
        keeps_any = any(self.is_finished(name) or self.checkpoint(name).exists() for name in names)
        self.rules = min(inputs.rules, manifest.rules) if keeps_any else inputs.rules
        """The version of the normalizing rules. Models that are kept may have had an older one."""
        manifest.rules, manifest.inputs = self.rules, digest
        manifest.results = {} if self._moved else manifest.results
        manifest.started |= self._fingerprints
        self._write_manifest()
        with self.keeping_permissions():
            write_text(self.config, resolved)

    def is_finished(self, name: str) -> bool:
        if self._manifest.finished.get(name) != self._fingerprints[name]:
            return False
        if name in self._trials and not self.record(name).exists():
            return False
        has_diverged = name in self._trials and outcome_of(self, name) == DIVERGED
        return has_diverged or self.model(name).exists()

    def mark_finished(self, name: str) -> None:
        self._manifest.finished[name] = self._fingerprints[name]
        self._write_manifest()
        self.checkpoint(name).unlink(missing_ok=True)

    def write_results(self, results: dict[str, Any]) -> None:
        write_versioned_json(self.results, _RESULTS_VERSION, results)

    def read_results(self) -> dict[str, Any]:
        return json.loads(self.results.read_bytes())

    def mark_evaluated(self) -> None:
        self._manifest.results = self._digests(self.of_results(self._config))
        self._write_manifest()

    @contextmanager
    def keeping_permissions(self) -> Iterator[None]:
        """Each file written in this block gets those of the one that was moved out of its way."""
        try:
            yield
        finally:
            for file in list(filter(Path.exists, self._moved)):
                if (old := self._moved.pop(file)).exists() and old.is_dir() == file.is_dir():
                    copy_permissions(old, file)

    def _write_manifest(self) -> None:
        record = self._manifest.model_dump(exclude={"format_version"})
        write_versioned_json(self.manifest, FORMAT_VERSION, record)

    def _digests(self, files: Iterable[Path]) -> dict[str, str]:
        return {
            file.relative_to(self.path).as_posix(): file_digest(file) if is_file(file) else ""
            for file in filter(os.path.lexists, files)
        }

    def _resumes(self, name: str, resume: bool) -> bool:
        if not self.checkpoint(name).exists():
            return False
        unchanged = self._manifest.started.get(name) == self._fingerprints[name]
        if resume and not unchanged:
            raise LMError(
                f"{self.checkpoint(name)}: the settings or data of '{name}' have changed since; "
                f"restore them, or train it from the start without {option('resume', True)}"
            )
        if unchanged and not resume:
            log.info(
                "%s: starting over; %s would have used its checkpoint", name, option("resume", True)
            )
        return resume

    def _outdated(self, inputs: str, resolved: str, resume: bool) -> list[Path]:
        """The files to set aside. Results go together, with the config that gave them."""
        unfinished = [name for name in self._config.variants() if not self.is_finished(name)]
        restarted = self.of_models(name for name in unfinished if not self._resumes(name, resume))
        manifest, results = self._manifest, self.of_results(self._config)
        for file in self.of_rescoring([*manifest.started, *TOGETHER]):
            is_ours = file.relative_to(self.path).as_posix() in manifest.results
            results += [file] if is_ours or manifest.inputs is None else []
        self._refuse_replacing_inputs([*restarted, *results])
        digests = self._digests(results)
        has_same_config = not self.config.exists() or self.config.read_bytes() == resolved.encode()
        is_current = manifest.inputs == inputs and digests.items() <= manifest.results.items()
        is_retraining = any(map(os.path.lexists, restarted))
        if has_same_config and (is_current or not digests) and not is_retraining:
            return []
        return [self.config, *results, *restarted]

    def _refuse_replacing_inputs(self, outputs: list[Path]) -> None:
        places = {output.resolve() for output in outputs if output.exists()}
        for key, path in self._config.files():
            for source in map(Path.resolve, existing_files(key, path)):
                if places & {source, *source.parents}:
                    raise LMError(f"{key}: this run would replace {path}; {_other_folder()}")


@contextmanager
def claim(path: Path, config: RunConfig) -> Iterator[Manifest]:
    """Create the folder, or make sure that it is this run's, and lock it against other runs."""
    _refuse_folder_among_inputs(path, config)
    try:
        path.mkdir(_folder_mode(config), parents=True, exist_ok=True)
    except OSError as error:
        raise LMError(f"{path}: cannot be created: {error.strerror}") from None
    with holding(path, f"another run is using it; wait, or {_other_folder()}"):
        yield _read_manifest(path, config)


def _other_folder() -> str:
    return f"choose another folder with {option('out', flag='-o')}"


def _read_manifest(path: Path, config: RunConfig) -> Manifest:
    """A folder without a manifest gets an empty one, unless the run would replace a file in it."""
    files = RunFiles(path)
    if not files.manifest.exists():
        for file in files.config, *files.of_results(config), *files.of_models(config.variants()):
            if os.path.lexists(file):
                raise LMError(f"{file}: the run would replace this; {_other_folder()}")
        return Manifest(name=config.name, rules=LATEST_RULES, finished={}, inputs="")
    try:
        record = json.loads(files.manifest.read_bytes())
        if record["format_version"] > FORMAT_VERSION:
            raise LMError(f"{path}: this run is from a newer release; upgrade wordodds")
        manifest = Manifest.model_validate(record)
    except (ValueError, KeyError, TypeError):
        raise LMError(f"{files.manifest}: not a run's manifest; {_other_folder()}") from None
    if manifest.name != config.name:
        raise LMError(f"{path}: this folder holds the run '{manifest.name}'; {_other_folder()}")
    return manifest


def _refuse_folder_among_inputs(path: Path, config: RunConfig) -> None:
    for key, source in config.files():
        for folder in [] if is_model(key) or key.endswith("_nbest") else folders(source):
            inside = os.path.relpath(path.resolve(), folder.resolve())
            if not any(part.startswith(".") for part in Path(inside).parts):  # Hidden, or outside.
                raise LMError(
                    f"{key}: the run's folder is in {folder}, so its files would be read as data; "
                    f"{_other_folder()}"
                )


def _folder_mode(config: RunConfig) -> int:
    """Models and reports hold parts of the data, so whoever cannot read that is kept out."""
    mode = 0o777
    for key, path in config.files():
        for file in [] if is_model(key) else existing_files(key, path):
            readers = file.stat().st_mode
            mode &= ~stat.S_IRWXG if not readers & stat.S_IRGRP else mode
            mode &= ~stat.S_IRWXO if not readers & stat.S_IROTH else mode
    return mode
