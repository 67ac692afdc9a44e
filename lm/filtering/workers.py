"""Running each pass over the files: in this process, or on the workers of a cluster."""

import logging
import os
import re
from collections.abc import Iterator, Sequence
from contextlib import nullcontext
from dataclasses import replace
from functools import cached_property, lru_cache, partial
from pathlib import Path
from typing import Any

from lm.errors import LMError
from lm.filtering.output.writing import Excerpts, Writing
from lm.filtering.records import CorpusFile
from lm.filtering.score_files import ScoredFile, file_for, fingerprint, score_file
from lm.filtering.scoring.scorer import CorpusScorer, ScoringOptions, is_file_name
from lm.filtering.work_folder import WorkFolder
from lm.io.paths import HUB_PREFIX, exists, is_folder, is_hub_name
from lm.pretrained.names import parse_name
from lm.runtime import cluster
from lm.runtime.forking import ForkSafeLock

_loading, _scoring = ForkSafeLock(), ForkSafeLock()

log = logging.getLogger(__name__)


class Workers:
    def __init__(self, options: ScoringOptions, scheduler: str | None) -> None:
        if scheduler:
            models = "model", "against", "sentencepiece"
            options = replace(options, **{key: _absolute(getattr(options, key)) for key in models})
            cluster.check_cluster(scheduler)
        self._options, self._scheduler = options, scheduler

    @cached_property
    def scorer(self) -> CorpusScorer:
        """The scorer of this process. With a cluster, it is needed only for a dev text."""
        return CorpusScorer(self._options)

    def score(self, sources: Sequence[CorpusFile], work: WorkFolder) -> list[ScoredFile]:
        key = fingerprint(self._options)
        planned = [file_for(source, key, work) for source in sources]
        if self._scheduler:
            task = partial(_score, self._options, key or str(work.temporary()))
            results = cluster.run_tasks(self._scheduler, task, planned)
        else:
            results = enumerate(map(partial(score_file, self.scorer), planned))
        files = {}
        for number, file in results:
            files[number] = file
            if len(sources) > 1 or file.is_reused:
                verb = "already scored" if file.is_reused else "scored"
                log.info(f"{verb} {file.source.name} ({len(files):,} of {len(sources):,})")
        return [files[number] for number in range(len(sources))]

    def write(self, jobs: Sequence[Writing]) -> Excerpts:
        done: Iterator[tuple[int, Excerpts]] = enumerate(map(Writing.run, jobs))
        if self._scheduler and len(jobs) > 1:
            done = cluster.run_tasks(self._scheduler, Writing.run, jobs)
        return {record: excerpt for _, excerpts in done for record, excerpt in excerpts.items()}


def _absolute(model: Any) -> Any:
    """A model's name as a worker can open it, from another working folder."""
    if model is None:
        return None
    if not is_file_name(model):
        raise LMError("workers open the models themselves; give each as a file")
    if is_hub_name(model) and is_folder(place := parse_name(model).place):
        options = re.search(r",\w+=.*", os.fspath(model), re.DOTALL)
        return f"{HUB_PREFIX}{Path(place).absolute()}{options[0] if options else ''}"
    return str(Path(model).absolute()) if exists(model) else model


def _score(options: ScoringOptions, key: str, file: ScoredFile) -> ScoredFile:
    """What runs on a worker, whose threads share one copy of the models."""
    for path in file.source.path, file.stem.parent:
        if not exists(path):
            raise LMError(
                f"{path}: a worker cannot see this; put the corpus, the models and the output on "
                "a path that every machine shares"
            )
    with _loading:
        scorer = _scorer(options, key)
    with nullcontext() if scorer.thread_safe else _scoring:
        return score_file(scorer, file, threads=1)


@lru_cache(1)
def _scorer(options: ScoringOptions, key: str) -> CorpusScorer:
    return CorpusScorer(options)
