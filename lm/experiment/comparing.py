"""Comparing models on given texts, or on the texts of the run that made them."""

import json
import logging
import os
from collections.abc import Iterable, Mapping
from functools import partial
from pathlib import Path
from typing import Any

from lm.core.loading import Models
from lm.errors import LMError, option
from lm.evaluate import compare as evaluation
from lm.io.paths import is_file
from lm.text.reading import Text

log = logging.getLogger(__name__)


def compare(
    models: Models,
    test: Text | Mapping[str, Text] | None = None,
    *,
    dev: Text | None = None,
    adapt: str | None = None,
    tune: Text | None = None,
    device: str = "auto",
) -> evaluation.Comparison:
    """Compare models, their files or a folder of them, on a test text or on several named ones.

    For a run's folder, the texts are by default the run's own. `adapt` and `tune` are as for
    `lm.adapt`, for each model.
    """
    compare_on = partial(evaluation.compare, adapt=adapt, tune=tune, device=device)
    if test is not None:
        return compare_on(models, test, dev=dev)

    from lm.experiment.config import load_config  # pydantic is slow to import.
    from lm.experiment.run_files import RunFiles
    from lm.experiment.written_data import reading_texts_of

    is_listed = isinstance(models, Iterable) and not isinstance(models, str | Mapping)
    listed: list[Any] = list(models) if is_listed else [models]  # type: ignore[arg-type]
    for files in (RunFiles(Path(path)) for path in listed if isinstance(path, str | os.PathLike)):
        if is_file(files.config) and (test := (config := load_config(files.config)).data.test):
            log.info(f"lm: using the texts that {files.config} names")
            with reading_texts_of(config):
                comparison = compare_on(listed, test, dev=config.data.dev if dev is None else dev)
            _add_overlaps(comparison.results, files.results)
            return comparison
    raise LMError(f"give the text to rank the models on with {option('test')}")


def _add_overlaps(results: dict[str, Any], stored_results: Path) -> None:
    """Copy the run's counts of sentences seen in training, for the texts that are the same."""
    try:
        stored = json.loads(stored_results.read_bytes())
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
