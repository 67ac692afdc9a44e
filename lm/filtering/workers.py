"""Running each pass over the files: in this process, or on the workers of a cluster."""

import logging
import threading
from collections.abc import Iterator, Sequence
from contextlib import nullcontext
from functools import cached_property, lru_cache, partial
from pathlib import Path

from lm.errors import LMError
from lm.filtering.outputs import Excerpt, Place, Writing
from lm.filtering.records import Source
from lm.filtering.score_files import ScoredFile, fingerprint, first_texts, score_file
from lm.filtering.scorer import Method, Scorer, is_file_name
from lm.io.paths import exists
from lm.runtime import cluster

_SAMPLED_RECORDS = 200
_loading, _scoring = threading.Lock(), threading.Lock()

log = logging.getLogger(__name__)


class Workers:
    def __init__(self, method: Method, scheduler: str | None) -> None:
        self._method, self._scheduler = method, scheduler
        if scheduler:
            if not is_file_name(method.model) or not is_file_name(method.against or ""):
                raise LMError("workers open the models themselves; give each as a file")
            cluster.check_cluster(scheduler)

    @cached_property
    def scorer(self) -> Scorer:
        """In this process. With a cluster, only tuning needs it."""
        return Scorer(self._method)

    def score(self, sources: Sequence[Source], folder: Path) -> list[ScoredFile]:
        if self._scheduler:
            task = partial(_score, self._method, fingerprint(self._method), folder)
            results = cluster.run_tasks(self._scheduler, task, sources)
        else:
            results = self._score_here(sources, folder)
        files = {}
        for number, file in results:
            files[number] = file
            if len(sources) > 1 or file.is_reused:
                verb = "already scored" if file.is_reused else "scored"
                log.info(f"{verb} {file.source.name} ({len(files):,} of {len(sources):,})")
        return [files[number] for number in range(len(sources))]

    def _score_here(
        self, sources: Sequence[Source], folder: Path
    ) -> Iterator[tuple[int, ScoredFile]]:
        self.scorer.warn_if_unsuited(first_texts(sources[0], _SAMPLED_RECORDS))
        task = partial(score_file, self.scorer, fingerprint(self._method), folder)
        return enumerate(map(task, sources))

    def write(self, jobs: Sequence[Writing]) -> dict[Place, Excerpt]:
        if self._scheduler and len(jobs) > 1:
            done = [own for _, own in cluster.run_tasks(self._scheduler, Writing.run, jobs)]
        else:
            done = [job.run() for job in jobs]
        return {place: own for excerpts in done for place, own in excerpts.items()}


def _score(method: Method, key: str, folder: Path, source: Source) -> ScoredFile:
    """What runs on a worker, whose threads share one copy of the models."""
    for path in source.path, folder:
        if not exists(path):
            raise LMError(
                f"{path}: a worker cannot see this; put the corpus, the models and the output on "
                "a path that every machine shares"
            )
    with _loading:
        scorer = _scorer(method, key)
    with nullcontext() if scorer.thread_safe else _scoring:
        return score_file(scorer, key, folder, source, threads=1)


@lru_cache(1)
def _scorer(method: Method, key: str) -> Scorer:
    return Scorer(method)
