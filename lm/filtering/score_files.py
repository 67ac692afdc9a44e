"""The first pass, which writes each file's scores to disk. A job that is run again reuses them."""

import io
import zlib
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

import lm
from lm.filtering.records import CorpusFile, shared_mode, stamp
from lm.filtering.scoring.scorer import ROW, CorpusScorer, ScoringOptions, is_file_name
from lm.filtering.sources import Chunk, read_chunks
from lm.filtering.work_folder import WorkFolder
from lm.io.atomic import replacing
from lm.io.paths import is_file
from lm.io.table_writer import printable
from lm.pretrained.files.identity import identity
from lm.pretrained.names import is_pretrained
from lm.runtime.threads import threaded_map

FORMAT_VERSION = 3

_ROWS_AT_ONCE = 1 << 18
_PROBED_RECORDS, _SAMPLED_RECORDS = 16, 200


@dataclass(frozen=True)
class ScoredFile:
    source: CorpusFile
    stem: Path
    is_reused: bool = False
    first: int = 0
    """The number of its first record, among those of all the files."""

    @property
    def scores(self) -> Path:
        """A `ROW` for each record."""
        return self.stem.with_suffix(".scores")

    @property
    def problems(self) -> Path:
        """A line for each bad record."""
        return self.stem.with_suffix(".bad")

    @property
    def checksum(self) -> Path:
        """Of those two files. It is written last."""
        return self.stem.with_suffix(".crc32")

    @property
    def size(self) -> int:
        return self.scores.stat().st_size // ROW.itemsize

    def rows(self) -> Iterator[tuple[int, np.ndarray]]:
        """The scores a block at a time, as the number of the first record and the rows."""
        with self.scores.open("rb") as file:
            while len(rows := np.fromfile(file, ROW, _ROWS_AT_ONCE)):
                yield self.first + file.tell() // ROW.itemsize - len(rows), rows

    def chunks(self) -> Iterator[tuple[int, Chunk, np.ndarray]]:
        """The records again: the number of a chunk's first, the chunk, and its scores."""
        self.source.check_unchanged()
        with self.scores.open("rb") as file:
            for chunk in read_chunks(self.source):
                first = self.first + file.tell() // ROW.itemsize
                rows = np.fromfile(file, ROW, len(chunk.lines))
                self.source.check_unchanged()
                yield first, chunk, rows["score"]


def fingerprint(options: ScoringOptions) -> str | None:
    """A string that changes whenever the scores might. A model in memory has none."""
    models: list[Any] = [options.model, options.against, options.sentencepiece]
    named = [model for model in models if model is not None]
    if not all(is_file_name(model) and (is_pretrained(model) or is_file(model)) for model in named):
        return None
    versions = [m and (identity(m) if is_pretrained(m) else _version(Path(m))) for m in models]
    settings = options.normalizer, options.ccnet_steps, options.device
    return repr([lm.__version__, FORMAT_VERSION, versions, settings])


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
    with replacing(file.checksum, mode) as checksum:
        checksum.write(_checksum(file))
    return file


def _version(file: Path) -> tuple[object, ...]:
    """`cp -p` can keep a file's size and its time of writing, but not its time of change."""
    return file.resolve(), stamp(file), file.stat().st_ctime_ns


def _checksum(file: ScoredFile) -> bytes:
    checksum = 0
    for path in file.scores, file.problems:
        with path.open("rb") as stream:
            while block := stream.read(io.DEFAULT_BUFFER_SIZE):
                checksum = zlib.crc32(block, checksum)
    return checksum.to_bytes(4)


def _is_finished(file: ScoredFile, scorer: CorpusScorer, first_texts: list[str]) -> bool:
    """The first records are scored again, in case a library or a device now gives other scores."""
    try:
        if file.checksum.read_bytes() != _checksum(file):
            return False
        saved = np.fromfile(file.scores, ROW, len(first_texts))["score"]
    except OSError:
        return False
    fresh = scorer.score(first_texts)["score"]
    return bool(np.allclose(fresh, np.nan_to_num(saved, True, np.inf, np.inf), rtol=1e-4, atol=0))
