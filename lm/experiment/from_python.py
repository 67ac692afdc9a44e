"""`lm.train`: a run from a config file or a dict, with its data in files or in memory."""

import json
import logging
import os
import re
import tempfile
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from lm.asr.nbest.nbest import NBest
from lm.errors import LMError
from lm.evaluate.error_rates.transcripts import in_memory
from lm.experiment.config import load_config, parse_config
from lm.experiment.run_folder import claim
from lm.experiment.runner import Run, run
from lm.experiment.written_data import data_file, write_data
from lm.io.paths import FilePath, is_file
from lm.text.file_names import with_files
from lm.text.reading import in_batches

_UNNAMED = "run"
_TEXTS = "train", "dev", "test"
_PRIVATE = 0o600  # The user never chose to put this data where others can read it.
_FILE_NAME = re.compile(r"\S*(?:\.[a-zA-Z]\w{1,4}|[/\\*]\S*)", re.ASCII)


def train(
    config: FilePath | Mapping[str, Any],
    *,
    out: FilePath | None = None,
    resume: bool = False,
    verbose: bool = False,
) -> Run:
    """Train, compare and rescore as a config says. Finished models in `out` are used again.

    Args:
        config: A TOML file, or the same tables as a dict. In a dict, a text may be its sentences,
            a vocabulary its words, and n-best lists and references may be as for `lm.rerank`.
        out: The run's folder. By default `runs/NAME`; a dict with no `name` is kept nowhere.
        resume: Go on with a stopped neural model from its checkpoint.
        verbose: Report progress on stderr.
    """
    if not isinstance(config, str | os.PathLike | Mapping):
        raise LMError("lm.train takes a config file, or its tables as a dict")
    is_kept = out is not None or not isinstance(config, Mapping) or "name" in config
    if resume and not is_kept:
        raise LMError("to resume, a run needs a folder that lasts; give out=, or a name")
    with ExitStack() as stack:
        if verbose:
            stack.enter_context(_logging_to_stderr())
        if not is_kept:
            out = stack.enter_context(tempfile.TemporaryDirectory(ignore_cleanup_errors=True))
        if isinstance(config, Mapping):
            folder = Path(f"runs/{config['name']}" if out is None else out)
            tables, files = _with_files({"name": _UNNAMED, **config}, folder)
            checked = parse_config(tables)
            if files:
                claim(folder, checked)
                write_data(folder, files, _PRIVATE)
        else:
            checked = load_config(config)
            folder = Path(f"runs/{checked.name}" if out is None else out)
        finished = run(checked, folder, lambda *_: None, resume=resume) or Run({}, {}, folder)
    return finished if is_kept else replace(finished, folder=None)


@contextmanager
def _logging_to_stderr() -> Iterator[None]:
    logger, handler = logging.getLogger("lm"), logging.StreamHandler()
    level, propagates = logger.level, logger.propagate
    logger.addHandler(handler)
    logger.setLevel(logging.INFO)
    logger.propagate = False  # Or a notebook that logs would show each line twice.
    try:
        yield
    finally:
        logger.removeHandler(handler)
        logger.setLevel(level)
        logger.propagate = propagates


def _with_files(config: Mapping[str, Any], folder: Path) -> tuple[dict[str, Any], dict[Path, str]]:
    """The tables as TOML would give them, and the files that stand in for data in memory."""
    tables, files = dict(config), {}
    for table, key, as_text in [
        *(("data", key, _sentences) for key in (*_TEXTS, "vocab")),
        *(("rescore", f"{part}_nbest", _lists) for part in ("dev", "test")),
        *(("rescore", f"{part}_ref", _references) for part in ("dev", "test")),
    ]:
        own = tables.get(table)
        given = own.get(key) if isinstance(own, Mapping) else None
        if own is None or isinstance(given, str | bytes) or not isinstance(given, Iterable):
            continue
        try:
            if key in _TEXTS or not isinstance(given, Mapping):
                given = list(with_files(given if isinstance(given, Mapping) else list(given)))
            if _are_files(given):
                tables[table] = {**own, key: given[0] if len(given) == 1 else given}
                continue
            text = as_text(given)
        except LMError as error:
            raise LMError(f"{table}.{key}: {error}") from None
        path = data_file(folder, key, text)
        tables[table], files[path] = {**own, key: path}, text
    return _plain(tables), files


def _are_files(given: Any) -> bool:
    """As in TOML, a list of strings may name files. A sentence does not look like such a name."""

    def is_name(item: object) -> bool:
        if isinstance(item, str):
            return is_file(item) or bool(_FILE_NAME.fullmatch(item))
        return isinstance(item, os.PathLike)

    return isinstance(given, list) and bool(given) and all(map(is_name, given))


def _sentences(given: Iterable[str]) -> str:
    if not (text := b"".join(batch.canonical().tobytes() for batch in in_batches(given))):
        raise LMError("no sentences found; give a file, or a list of strings")
    return text.decode()


def _lists(given: Any) -> str:
    if not isinstance(given, Mapping):
        raise LMError("n-best lists must be a file, or a mapping from utterance ids to hypotheses")
    lists = NBest.from_lists(given)
    ids = lists.spread(np.arange(len(lists.utterances)))
    return _json_lines(
        {"utt": lists.utterances[i], "text": text} | {n: s[row] for n, s in lists.scores.items()}
        for row, (i, text) in enumerate(zip(ids, lists.texts, strict=True))
    )


def _references(given: Any) -> str:
    read = in_memory(given)
    ids = [{"utt": utt} for utt in read.namings[0]] if read.has_ids else [{}] * len(read.texts)
    return _json_lines(own | {"text": text} for own, text in zip(ids, read.texts, strict=True))


def _json_lines(records: Iterable[Mapping[str, Any]]) -> str:
    return "".join(f"{json.dumps(record, ensure_ascii=False)}\n" for record in records)


def _plain(value: Any) -> Any:
    """Paths become strings, tuples and arrays lists, and a key whose value is None goes."""
    if isinstance(value, Mapping):
        return {str(key): _plain(own) for key, own in value.items() if own is not None}
    if isinstance(value, list | tuple):
        return list(map(_plain, value))
    if isinstance(value, os.PathLike):
        return os.fspath(value)
    return value.tolist() if hasattr(value, "tolist") else value
