"""A finished run's folder, as the source of the texts to compare models on."""

import json
from contextlib import AbstractContextManager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Self

from lm.experiment.config import load_config
from lm.experiment.run_files import RunFiles
from lm.experiment.schema import RunConfig
from lm.experiment.written_data import reading_texts_of
from lm.io.paths import is_file


@dataclass(frozen=True)
class StoredRun:
    files: RunFiles
    config: RunConfig
    test: str

    @classmethod
    def open(cls, path: str) -> Self | None:
        """None unless it is the folder of a run that has a test text."""
        files = RunFiles(Path(path))
        if is_file(files.config) and (test := (config := load_config(files.config)).data.test):
            return cls(files, config, test)
        return None

    def reading_texts(self) -> AbstractContextManager[None]:
        return reading_texts_of(self.config)

    def add_overlaps(self, results: dict[str, Any]) -> None:
        """Copy the run's counts of sentences seen in training, for the texts that are the same."""
        try:
            stored = json.loads(self.files.results.read_bytes())
            results["in_training"] = {
                key: overlap
                for key, overlap in stored["in_training"].items()
                if _text_hashes(stored, key) & _text_hashes(results, key)
            }
        except (OSError, ValueError, KeyError):  # It is unfinished, or from an earlier release.
            pass


def _text_hashes(results: dict[str, Any], key: str) -> set[str]:
    reports = filter(None, (row.get(key) for row in results["models"].values()))
    return {report["signature"].rpartition("|")[2] for report in reports}
