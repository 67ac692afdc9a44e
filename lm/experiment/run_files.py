"""The files in a run's folder: their names, and moving replaced ones to `previous/N/`."""

import logging
import os
import shutil
from collections.abc import Iterable
from itertools import count
from pathlib import Path

from lm.asr.weights import COMBINATIONS
from lm.experiment.config import RunConfig
from lm.io import native_file
from lm.io.atomic import copy_permissions

TOGETHER = [f"together/{way}" for way in COMBINATIONS]
"""The names of the systems that rescore with several models."""

log = logging.getLogger(__name__)


class RunFiles:
    def __init__(self, path: Path) -> None:
        self.path = path
        self.config, self.manifest = path / "config.toml", path / "run.json"
        self.results, self.report = path / "results.json", path / "report.html"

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

    def of_models(self, names: Iterable[str]) -> list[Path]:
        """All that training these models may write."""
        places = self.model, self.best, self.checkpoint, self.curves, self.settings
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
