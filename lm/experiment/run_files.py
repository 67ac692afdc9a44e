"""The files in a run's folder: their names, and moving replaced ones to `previous/N/`."""

import logging
import os
import shutil
from collections.abc import Iterable
from itertools import count
from pathlib import Path

import tomli_w

from lm.asr.weights import COMBINATIONS
from lm.core.settings import ModelSettings
from lm.experiment.config import RunConfig
from lm.experiment.sweeps import MARK, model_of
from lm.io import native_file
from lm.io.atomic import copy_permissions
from lm.io.files import write_text

TOGETHER = [f"together/{way}" for way in COMBINATIONS]
"""The names of the systems that rescore with several models."""

log = logging.getLogger(__name__)


class RunFiles:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.config, self.manifest = path / "config.toml", path / "run.json"
        self.results, self.report = path / "results.json", path / "report.html"

    def model(self, name: str) -> Path:
        folder = self.path / "variants" if MARK in name else self.path
        return folder / f"{name}{native_file.SUFFIX}"

    def record(self, name: str) -> Path:
        """How a trial went, or which trial a sweep chose."""
        return self.path / "variants" / f"{name}.json"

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

    def write_settings(self, name: str, settings: ModelSettings) -> None:
        self.settings(name).parent.mkdir(exist_ok=True)
        table = settings.model_dump(exclude_none=True)
        write_text(self.settings(name), tomli_w.dumps({"models": {model_of(name): table}}))

    def of_models(self, names: Iterable[str]) -> list[Path]:
        """All that training these models may write."""
        places = self.model, self.best, self.checkpoint, self.curves, self.settings, self.record
        return [place(name) for name in names for place in places]

    def of_rescoring(self, names: Iterable[str]) -> list[Path]:
        places = self.best_hypotheses, self.rescoring_weights
        return [place(name) for name in names for place in places]

    def of_results(self, config: RunConfig) -> list[Path]:
        """All that evaluating writes."""
        systems = []
        if config.rescore:
            systems = [*config.models, *(TOGETHER if config.rescore.together else [])]
        return [self.results, self.report, *self.of_rescoring(systems)]


def set_aside(folder: Path, files: Iterable[Path]) -> dict[Path, Path]:
    """Move those of a run's files that exist, and return where each went."""
    present = list(dict.fromkeys(filter(os.path.lexists, files)))
    if not present:
        return {}
    archive = next(p for n in count(1) if not (p := folder / "previous" / str(n)).exists())
    archive.mkdir(parents=True)
    moved = {file: archive / file.relative_to(folder) for file in present}
    for file, target in moved.items():
        for inner in reversed(file.relative_to(folder).parents[:-1]):
            if not (archive / inner).exists():  # A private folder may be all that hides the file.
                (archive / inner).mkdir()
                copy_permissions(folder / inner, archive / inner)
        if file.is_symlink():  # A relative link would dangle in another folder.
            target.symlink_to(file.resolve())
            file.unlink()
        else:
            shutil.move(file, target)
    log.info("moved what this run replaces to %s", archive)
    return moved
