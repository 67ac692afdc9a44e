"""A run's folder: what is in it, what can be reused, and how nothing in it is lost."""

import json
import logging
import shutil
from collections.abc import Callable
from itertools import count
from pathlib import Path
from typing import Any, NamedTuple

import tomli_w

from lm.core.settings import ModelSettings
from lm.errors import LMError
from lm.experiment.schema import Config
from lm.io import native_file
from lm.io.files import write_text, write_versioned_json
from lm.io.paths import expand, folders, is_hub_name
from lm.text.normalizing.normalizer import LATEST_RULES

FORMAT_VERSION = 3
CONFIG = "config.toml"

_MANIFEST, _RESULTS, _REPORT = "run.json", "results.json", "report.html"
_RESULTS_VERSION = 2

log = logging.getLogger(__name__)


class Manifest(NamedTuple):
    format_version: int
    started: dict[str, str]
    finished: dict[str, str]
    rules: int
    """The version of the normalizing rules that its models were trained with."""


class RunFolder:
    """The manifest holds the run's name and, for each started or finished model, a fingerprint
    of its settings and data. Whatever a changed config would replace moves to `previous/N/`.
    """

    def __init__(
        self,
        path: Path,
        config: Config,
        fingerprints: Callable[[int], dict[str, str]],
        resume: bool,
        rules: int,
    ) -> None:
        """`fingerprints` gives them as a folder of any format version would have them.

        `rules` is the version of the normalizing rules, unless models are kept that had an older.
        """
        self.path = path
        self._config, self._fingerprints = config, fingerprints(FORMAT_VERSION)
        manifest = claim(path, config.name, list(config.models))
        self._started, self._finished = manifest.started, manifest.finished
        for name, fingerprint in fingerprints(manifest.format_version).items():
            for models in self._started, self._finished:
                if models.get(name) == fingerprint:
                    models[name] = self._fingerprints[name]
        self._set_aside_outdated(resume)
        keeps_any = any(self.is_finished(n) or self.checkpoint(n).exists() for n in config.models)
        self.rules = min(rules, manifest.rules) if keeps_any else rules
        self._started |= self._fingerprints
        self._write_manifest()
        write_text(path / CONFIG, self._resolved())

    def model(self, name: str) -> Path:
        return self.path / f"{name}{native_file.SUFFIX}"

    def best(self, name: str) -> Path:
        return self.path / "checkpoints" / f"{name}{native_file.SUFFIX}"

    def checkpoint(self, name: str) -> Path:
        return self.path / "checkpoints" / f"{name}.resume"

    def curves(self, name: str) -> Path:
        return self.path / "tensorboard" / name

    def settings(self, name: str) -> Path:
        return self.path / "settings" / f"{name}.toml"

    def best_hypotheses(self, name: str) -> Path:
        return self.path / "rescored" / f"{name}.txt"

    def rescoring_weights(self, name: str) -> Path:
        return self.path / "rescored" / f"{name}.json"

    @property
    def report(self) -> Path:
        return self.path / _REPORT

    def is_finished(self, name: str) -> bool:
        return self._finished.get(name) == self._fingerprints[name] and self.model(name).exists()

    def mark_finished(self, name: str) -> None:
        self._finished[name] = self._fingerprints[name]
        self._write_manifest()
        self.checkpoint(name).unlink(missing_ok=True)

    def write_settings(self, name: str, settings: ModelSettings) -> None:
        self.settings(name).parent.mkdir(exist_ok=True)
        table = settings.model_dump(exclude_none=True)
        write_text(self.settings(name), tomli_w.dumps({"models": {name: table}}))

    def write_results(self, results: dict[str, Any]) -> None:
        write_versioned_json(self.path / _RESULTS, _RESULTS_VERSION, results)

    def read_results(self) -> dict[str, Any]:
        return json.loads((self.path / _RESULTS).read_bytes())

    def _resolved(self) -> str:
        return tomli_w.dumps(self._config.as_tables())

    def _write_manifest(self) -> None:
        manifest = {"name": self._config.name, "rules": self.rules}
        manifest |= {"started": self._started, "finished": self._finished}
        write_versioned_json(self.path / _MANIFEST, FORMAT_VERSION, manifest)

    def _goes_on(self, name: str, resume: bool) -> bool:
        if not self.checkpoint(name).exists():
            return False
        unchanged = self._started.get(name) == self._fingerprints[name]
        if resume and not unchanged:
            raise LMError(
                f"{self.checkpoint(name)}: the settings or data of '{name}' have changed since; "
                "put them back, or start it over without --resume"
            )
        if unchanged and not resume:
            log.info("%s: starting over; --resume would have gone on from its checkpoint", name)
        return resume

    def _set_aside_outdated(self, resume: bool) -> None:
        unfinished = [name for name in self._config.models if not self.is_finished(name)]
        outdated = [name for name in unfinished if not self._goes_on(name, resume)]
        places = self.model, self.best, self.checkpoint, self.curves, self.settings
        files = [place(name) for name in outdated for place in places if place(name).exists()]
        for key, path in self._config.files():
            sources = (
                []
                if is_hub_name(path) or (key.endswith("_nbest") and folders(path))
                else expand(path)
            )
            if any(Path(source).samefile(file) for source in sources for file in files):
                raise LMError(
                    f"{key}: this run would replace {path}; choose another folder with -o"
                )
        config = self.path / CONFIG
        if not files and (not config.exists() or config.read_bytes() == self._resolved().encode()):
            return
        archive = next(p for n in count(1) if not (p := self.path / "previous" / str(n)).exists())
        for file in filter(
            Path.exists, [config, self.path / _RESULTS, self.report, self.path / "rescored", *files]
        ):
            target = archive / file.relative_to(self.path)
            target.parent.mkdir(parents=True, exist_ok=True)
            shutil.move(file, target)
        log.info("moved what this run replaces to %s", archive)


def claim(path: Path, name: str, models: list[str]) -> Manifest:
    """Create the folder, or make sure that it is this run's."""
    manifest = path / _MANIFEST
    if not manifest.exists():
        for file in (
            CONFIG,
            _RESULTS,
            _REPORT,
            *(f"{model}{native_file.SUFFIX}" for model in models),
        ):
            if (path / file).exists():
                raise LMError(f"{path / file}: the run would replace this; choose a folder with -o")
        try:
            path.mkdir(parents=True, exist_ok=True)
        except OSError as error:
            raise LMError(f"{path}: cannot be created: {error.strerror}") from None
        return Manifest(FORMAT_VERSION, {}, {}, LATEST_RULES)
    try:
        record = json.loads(manifest.read_bytes())
        if record["format_version"] > FORMAT_VERSION:
            raise LMError(f"{path}: this run is from a newer release; upgrade wordodds")
        owner, finished = record["name"], dict(record["finished"])
        started, rules = dict(record.get("started", {})), int(record.get("rules", 1))
    except (ValueError, KeyError, TypeError):
        raise LMError(f"{manifest}: not a run's manifest; choose another folder with -o") from None
    if owner != name:
        raise LMError(f"{path}: this folder holds the run '{owner}'; choose another with -o")
    return Manifest(record["format_version"], started, finished, rules)
