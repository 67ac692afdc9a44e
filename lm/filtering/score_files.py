"""The first pass, which writes each file's scores to disk. A job that is run again reuses them."""

import io
import json
import zlib
from collections.abc import Iterator
from dataclasses import dataclass, replace
from os import PathLike
from pathlib import Path

import numpy as np

import lm
from lm.core.loading import ModelOrPath
from lm.filtering.records import Chunk, CorpusFile, shared_mode, stamp
from lm.filtering.scoring.scorer import ROW, CorpusScorer, ScoringOptions
from lm.filtering.sources import read_chunks
from lm.filtering.work_folder import WorkFolder
from lm.io.atomic import replacing
from lm.io.paths import is_file
from lm.io.table_writer import printable
from lm.pretrained.files.identity import identity
from lm.pretrained.names import is_pretrained
from lm.runtime.threads import threaded_map

FORMAT_VERSION = 2

_ROWS_AT_ONCE = 1 << 18
_PROBED_RECORDS, _SAMPLED_RECORDS = 16, 200


@dataclass(frozen=True)
class ScoredFile:
    source: CorpusFile
    stem: Path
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
        """The scores a block at a time, as the index of the first record and the rows."""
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


def fingerprint(options: ScoringOptions) -> str | None:
    """A string that changes whenever the scores might. A model in memory has none."""
    models: list[ModelOrPath | None] = [options.model, options.against, options.sentencepiece]
    described: list[object] = []
    for model in models:
        if model is None:
            described.append(None)
        elif not isinstance(model, str | PathLike):
            return None
        elif is_pretrained(model):
            described.append(identity(model))
        elif is_file(model):
            described.append(_version(Path(model)))
        else:
            return None
    settings = options.normalizer, options.ccnet_steps, options.device
    return repr([lm.__version__, FORMAT_VERSION, described, settings])


def file_for(source: CorpusFile, fingerprint: str | None, work: WorkFolder) -> ScoredFile:
    """Where the scores are to go. The name depends on everything that they depend on."""
    if fingerprint is None or source.is_pipe:
        return ScoredFile(source, work.temporary())
    path, options = Path(source.path), source.options
    reading = source.fields, options.split, options.encoding.name, options.score_field
    key = repr([fingerprint, _version(path), source.name, source.stamp, reading])
    return ScoredFile(source, work.lasting(path, key))


def score_file(scorer: CorpusScorer, file: ScoredFile, threads: int | None = None) -> ScoredFile:
    first = next(read_chunks(file.source), None)
    sample = first.parse().texts[:_SAMPLED_RECORDS] if first else []
    scorer.check_units(sample)
    if _is_finished(file, scorer, sample[:_PROBED_RECORDS]):
        return replace(file, is_reused=True)

    def score(chunk: Chunk) -> tuple[np.ndarray, dict[int, str]]:
        texts, problems = chunk.parse()
        rows = scorer.score(texts)
        rows["score"][list(problems)] = np.nan
        return rows, problems

    chunks = read_chunks(file.source)
    results = threaded_map(score, chunks, threads) if scorer.thread_safe else map(score, chunks)
    mode = shared_mode([file.source])
    with replacing(file.scores, mode) as scores, replacing(file.problems, mode) as bad:
        for rows, problems in results:
            scores.write(rows.tobytes())
            bad.writelines(f"{printable(problems[i])}\n".encode() for i in sorted(problems))
        file.source.check_unchanged()
    with replacing(file.manifest, mode) as manifest:
        content = {"format_version": FORMAT_VERSION, "checksum": _checksum(file)}
        manifest.write(json.dumps(content).encode())
    return file


def _version(file: Path) -> tuple[object, ...]:
    """`cp -p` can keep a file's size and its time of writing, but not its time of change."""
    return file.resolve(), stamp(file), file.stat().st_ctime_ns


def _checksum(file: ScoredFile) -> int:
    checksum = 0
    for path in file.scores, file.problems:
        with path.open("rb") as stream:
            while block := stream.read(io.DEFAULT_BUFFER_SIZE):
                checksum = zlib.crc32(block, checksum)
    return checksum


def _is_finished(file: ScoredFile, scorer: CorpusScorer, first_texts: list[str]) -> bool:
    """The first records are scored again, in case a library or a device now gives other scores."""
    try:
        if json.loads(file.manifest.read_bytes())["checksum"] != _checksum(file):
            return False
        saved = np.fromfile(file.scores, ROW, len(first_texts))["score"]
    except (OSError, ValueError, KeyError, TypeError):
        return False
    fresh = scorer.score(first_texts)["score"]
    return bool(np.allclose(fresh, np.nan_to_num(saved, True, np.inf, np.inf), rtol=1e-4, atol=0))
