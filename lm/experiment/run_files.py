"""The names of the files in a run's folder."""

from collections.abc import Iterable
from pathlib import Path

from lm.asr.nbest.weights import COMBINATIONS
from lm.experiment.schema import Config
from lm.io import native_file

TOGETHER = [f"together/{way}" for way in COMBINATIONS]
"""The names of the systems that rescore with several models."""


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

    def of_results(self, config: Config) -> list[Path]:
        """All that evaluating writes."""
        systems = []
        if config.rescore:
            systems = [*config.models, *(TOGETHER if config.rescore.together else [])]
        return [self.results, self.report, *self.of_rescoring(systems)]
