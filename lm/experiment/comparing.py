"""Comparing models on given texts, or on the texts of the run that made them."""

import json
import logging
import os
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any

from lm.core.adaptation.model import adapt_if_possible
from lm.core.adaptation.options import check_adapting
from lm.core.loading import ModelOrPath, Models, listed_models, named_models, with_folders_opened
from lm.errors import LMError, option
from lm.evaluate.compare import Comparison, compare_on
from lm.evaluate.perplexity import is_same_text
from lm.io.paths import is_file
from lm.text.file_names import with_files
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
) -> Comparison:
    """Compare models, their files or a folder of them, on a test text or on several named ones.

    For a run's folder, the texts are by default the run's own. `adapt` and `tune` are as for
    `lm.adapt`, for each model.
    """
    if test is None:
        return _compare_run(listed_models(models), dev, adapt=adapt, tune=tune, device=device)
    check_adapting(adapt, tune=tune)
    tests = test if isinstance(test, Mapping) else {"test": test}
    named, dev = {name: with_files(text) for name, text in tests.items()}, with_files(dev)
    if tune is not None and any(is_same_text(tune, text) for text in tests.values()):
        raise LMError(
            "a test text is also the one that is tuned on, so the ranking would be optimistic; "
            f"tune on another, or give this one as {option('dev')}"
        )
    opened = named_models(with_folders_opened(models), device)
    if adapt is not None:
        tune = list(tune) if isinstance(tune, Iterator) else tune
        opened = {
            name: adapt_if_possible(name, model, adapt, tune) for name, model in opened.items()
        }
    return Comparison(compare_on(opened, dev, named))


def _compare_run(models: list[ModelOrPath], dev: Text | None, **options: Any) -> Comparison:
    """On the texts of the first run among them that has a test text."""
    from lm.experiment.config import load_config  # pydantic is slow to import.
    from lm.experiment.run_files import RunFiles
    from lm.experiment.written_data import reading_texts_of

    for files in (RunFiles(Path(path)) for path in models if isinstance(path, str | os.PathLike)):
        if is_file(files.config) and (test := (config := load_config(files.config)).data.test):
            log.info(f"lm: using the texts that {files.config} names")
            dev = config.data.dev if dev is None else dev
            with reading_texts_of(config):
                comparison = compare(models, test, dev=dev, **options)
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
