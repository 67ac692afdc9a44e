"""Data that we write into a run's folder: the demo's, and any that a dict holds in memory."""

import hashlib
import json
import os
import re
from collections.abc import Iterable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from lm.asr.lists import NBest
from lm.errors import LMError, errors_in
from lm.evaluate.error_rates.transcripts import in_memory
from lm.experiment.config import RunConfig, expand_variables
from lm.experiment.run_files import set_aside
from lm.io.encodings import assume_encoding, written_by_us
from lm.io.files import write_text
from lm.io.paths import expand, is_file
from lm.text.file_names import with_files, without_keys
from lm.text.reading import in_batches

DEMO_FOLDER = "demo-data"

_TEXTS = "train", "dev", "test"
_PRIVATE = 0o600  # The user never chose to put this data where others can read it.
_OURS = re.compile(
    rf"data/\w+-[0-9a-f]{{12}}\.txt|{DEMO_FOLDER}/(?:train|dev|test)\.(?:txt|tsv|ref)"
)


class WrittenData(NamedTuple):
    folder: Path
    """The run's folder."""
    files: Mapping[Path, str]
    """The text of each file to write in it."""
    mode: int = 0o666
    """Limits who may read the new files."""

    def write(self) -> None:
        """A different file that has one of the names moves to `previous/N/`."""
        new = {
            path: text
            for path, text in self.files.items()
            if not (is_file(path) and path.read_bytes() == text.encode())
        }
        set_aside(self.folder, new)
        for path, text in new.items():
            path.parent.mkdir(parents=True, exist_ok=True)
            path.touch(self.mode)  # Writing keeps the mode.
            write_text(path, text)


@contextmanager
def reading_texts_of(config: RunConfig) -> Iterator[None]:
    """Within this block, `data.encoding` applies to the user's texts, and not to our own files."""
    utf8_files: list[str | os.PathLike[str]] = []
    for key, path in config.files():
        if key.endswith(".counts"):
            utf8_files += expand(path)
        elif _OURS.fullmatch("/".join(Path(path).absolute().parts[-2:])):
            utf8_files.append(path)
    with assume_encoding(config.data.encoding), written_by_us(utf8_files):
        yield


def data_as_files(config: Mapping[str, Any], folder: Path) -> tuple[dict[str, Any], WrittenData]:
    """The tables with a path in place of all data in memory, and the files to write there.

    A file is named after its content, so a later run with other data replaces nothing.
    """
    tables, files = dict(config), {}
    for name, key, as_text in [
        *(("data", key, _sentences) for key in (*_TEXTS, "vocab")),
        *(("rescore", f"{part}_nbest", _lists) for part in ("dev", "test")),
        *(("rescore", f"{part}_ref", _references) for part in ("dev", "test")),
    ]:
        table = tables.get(name)
        value = table.get(key) if isinstance(table, Mapping) else None
        if table is None or isinstance(value, str | bytes) or not isinstance(value, Iterable):
            continue
        with errors_in(f"{name}.{key}"):
            if key in _TEXTS or not isinstance(value, Mapping):
                value = list(without_keys(value))
            if not (paths := _listed_files(value)):
                text = as_text(value)
                digest = hashlib.sha256(text.encode()).hexdigest()[:12]
                paths = [folder / "data" / f"{key}-{digest}.txt"]
                files[paths[0]] = text
        tables[name] = {**table, key: paths[0] if len(paths) == 1 else paths}
    return tables, WrittenData(folder, files, _PRIVATE)


def _listed_files(value: object) -> list[Path]:
    """Empty unless `lm.build` would also read the list as files. Paths may hold variables."""
    if not isinstance(value, list):
        return []
    items = with_files([expand_variables(v) if isinstance(v, str) else v for v in value])
    return items if all(isinstance(item, os.PathLike) for item in items) else []


def _sentences(sentences: Iterable[str]) -> str:
    if not (text := b"".join(batch.canonical().tobytes() for batch in in_batches(sentences))):
        raise LMError("no sentences found; give a file, or a list of strings")
    return text.decode()


def _lists(hypotheses: Any) -> str:
    if not isinstance(hypotheses, Mapping):
        raise LMError("n-best lists must be a file, or a mapping from utterance ids to hypotheses")
    lists = NBest.from_lists(hypotheses)
    ids = lists.spread(np.arange(len(lists.utterances)))
    return _json_lines(
        {"utt": lists.utterances[i], "text": text} | {n: s[row] for n, s in lists.scores.items()}
        for row, (i, text) in enumerate(zip(ids, lists.texts, strict=True))
    )


def _references(references: Any) -> str:
    read = in_memory(references)
    ids = [{"utt": utt} for utt in read.namings[0]] if read.has_ids else [{}] * len(read.texts)
    return _json_lines(utt | {"text": text} for utt, text in zip(ids, read.texts, strict=True))


def _json_lines(records: Iterable[Mapping[str, Any]]) -> str:
    return "".join(f"{json.dumps(record, ensure_ascii=False)}\n" for record in records)
