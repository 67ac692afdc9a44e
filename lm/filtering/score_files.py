"""The first pass, which writes each file's scores to disk. A job that is run again reuses them."""

import hashlib
import json
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

import lm
from lm.filtering.records import Chunk, Source, stamp
from lm.filtering.scorer import ROW, Method, Scorer, is_file_name
from lm.filtering.sources import read_chunks
from lm.io.files import replacing, write_versioned_json
from lm.io.paths import expand, is_file, is_folder
from lm.io.table_writer import printable
from lm.runtime.threads import threaded_map

FORMAT_VERSION = 1

_ROWS_AT_ONCE = 1 << 18
_PROBED_RECORDS = 16


@dataclass(frozen=True)
class ScoredFile:
    source: Source
    stem: Path
    encoding: str | None = None
    is_reused: bool = False

    @property
    def scores(self) -> Path:
        """A `ROW` for each record."""
        return self.stem.with_suffix(".scores")

    @property
    def problems(self) -> Path:
        """A line for each bad record."""
        return self.stem.with_suffix(".bad")

    @property
    def manifest(self) -> Path:
        """It is written last."""
        return self.stem.with_suffix(".json")

    def rows(self) -> Iterator[tuple[int, np.ndarray]]:
        """A part at a time, each after the index of its first record."""
        with self.scores.open("rb") as file:
            while len(rows := np.fromfile(file, ROW, _ROWS_AT_ONCE)):
                yield file.tell() // ROW.itemsize - len(rows), rows

    def chunks(self) -> Iterator[tuple[int, Chunk, np.ndarray]]:
        """The records again: the index of a chunk's first, the chunk, and its scores."""
        self.source.check_unchanged()
        with self.scores.open("rb") as file:
            for chunk in read_chunks(self.source):
                first = file.tell() // ROW.itemsize
                rows = np.fromfile(file, ROW, len(chunk.lines))
                self.source.check_unchanged()
                yield first, chunk, rows["score"]


def fingerprint(method: Method) -> str:
    """Files count by their size and time. A model in memory is told only by what it scores."""

    def described(model: Any) -> Any:
        if not is_file_name(model):
            return model is not None and model.info()
        files = expand(model) if is_file(model) or is_folder(model) else []
        return str(model), [stamp(Path(file)) for file in files]

    files = map(described, (method.model, method.against, method.sentencepiece))
    return repr([lm.__version__, FORMAT_VERSION, *files, method.normalizer, method.ccnet_steps])


def score_file(
    scorer: Scorer, method: str, folder: Path, source: Source, threads: int | None = None
) -> ScoredFile:
    """`method` is a fingerprint."""
    name = hashlib.sha256(repr([method, replace(source, name="")]).encode()).hexdigest()[:32]
    file = ScoredFile(source, folder / name)
    if reused := _finished_earlier(file, scorer):
        return reused

    def score(chunk: Chunk) -> tuple[np.ndarray, dict[int, str], str | None]:
        texts, problems = chunk.parse()
        rows = scorer.score(texts)
        rows["score"][list(problems)] = np.nan
        return rows, problems, chunk.encoding

    chunks, encoding = read_chunks(source), None
    results = threaded_map(score, chunks, threads) if scorer.thread_safe else map(score, chunks)
    with replacing(file.scores) as scores, replacing(file.problems) as bad:
        for rows, problems, own in results:
            scores.write(rows.tobytes())
            bad.writelines(f"{printable(problems[i])}\n".encode() for i in sorted(problems))
            encoding = own
    source.check_unchanged()
    write_versioned_json(file.manifest, FORMAT_VERSION, {"encoding": encoding, "size": _size(file)})
    return replace(file, encoding=encoding)


def first_texts(source: Source, count: int) -> list[str]:
    chunk = next(read_chunks(source), None)
    return chunk.parse().texts[:count] if chunk else []


def _size(file: ScoredFile) -> int:
    return file.scores.stat().st_size + file.problems.stat().st_size


def _finished_earlier(file: ScoredFile, scorer: Scorer) -> ScoredFile | None:
    """The first records are scored again, in case the model has changed under the same name."""
    with suppress(OSError, ValueError, KeyError, TypeError):
        manifest = json.loads(file.manifest.read_bytes())
        now = scorer.score(first_texts(file.source, _PROBED_RECORDS))["score"]
        then = np.nan_to_num(np.fromfile(file.scores, ROW, len(now))["score"], True, np.inf, np.inf)
        if manifest["size"] == _size(file) and np.allclose(now, then, rtol=1e-4, atol=0):
            return replace(file, encoding=manifest["encoding"], is_reused=True)
    return None
