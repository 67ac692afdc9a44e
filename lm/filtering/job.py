"""`lm.filter`: score every document, find the limits, and write what lies within them."""

import math
import os
from collections.abc import Collection, Sequence
from typing import Any

from lm.core.loading import ModelOrPath
from lm.errors import LMError, option, suggest
from lm.filtering import report
from lm.filtering.best_share import read_dev, try_shares
from lm.filtering.output.bad_records import read_problems, report_bad_records
from lm.filtering.output.destination import Destination
from lm.filtering.output.writing import Writing
from lm.filtering.records import SPLITS, RecordOptions
from lm.filtering.scoring.ccnet import check_steps
from lm.filtering.scoring.scorer import ScoringOptions
from lm.filtering.selection import BUCKETS, KEPT, START, Band, Ranking, choose_limits, is_by_rank
from lm.filtering.sources import list_files, open_sources
from lm.filtering.work_folder import WorkFolder
from lm.filtering.workers import Workers
from lm.io.encodings import text_encoding
from lm.io.paths import FilePath
from lm.pretrained.files.identity import files_behind
from lm.runtime.memory import Memory
from lm.runtime.workspace import Workspace
from lm.text.normalizing.normalizer import Normalizer
from lm.text.normalizing.options import Normalize
from lm.text.reading import Text


def filter(
    corpus: FilePath | Sequence[FilePath],
    model: ModelOrPath,
    output: FilePath,
    *,
    against: ModelOrPath | None = None,
    keep: str | float | None = None,
    min_ppl: float | None = None,
    max_ppl: float | None = None,
    buckets: bool = False,
    cutoffs: str | Sequence[str | float] | None = None,
    dev: Text | None = None,
    add_score: bool = False,
    score_field: str | None = None,
    field: str | Sequence[str] | None = None,
    split: str | None = None,
    normalize: Normalize = None,
    ccnet: FilePath | None = None,
    ccnet_steps: str | Collection[str] | None = None,
    memory: Memory = None,
    scheduler: str | None = None,
    device: str = "auto",
) -> report.Filtered:
    """Write the documents that a model finds likeliest, as `lm filter` does.

    `corpus` is files, folders or patterns, and `output` is a file or a folder. One option chooses
    what to keep: `keep` (such as `30%` or 0.3), `min_ppl` and `max_ppl`, `buckets`, or `dev`. With
    `against`, a score is the ratio of two perplexities. `lm filter --help` describes every option.
    """
    measure = "perplexity" if against is None else "perplexity_ratio"
    score_field = score_field or (measure if add_score else None)
    has_dev, is_ratio = dev is not None, against is not None
    limits = choose_limits(
        keep, min_ppl, max_ppl, buckets, cutoffs, has_dev, bool(score_field), is_ratio
    )
    names = BUCKETS if len(limits) > 2 else [KEPT]
    if split not in (None, *SPLITS):
        raise LMError(f"there is no split into '{split}'; {suggest(str(split), SPLITS)}")
    if ccnet_steps is not None and ccnet is None:
        raise LMError(f"{option('ccnet_steps')} needs {option('ccnet')}, a sentencepiece model")
    if has_dev:
        Workspace.within(memory)  # Refuse a bad budget now, and not after the scoring.
    corpus_paths = [corpus] if isinstance(corpus, str | os.PathLike) else list(corpus)
    files = list_files(corpus_paths)
    out = Destination(output, files, names)
    scoring = ScoringOptions(
        model, against, Normalizer.of(normalize), ccnet, check_steps(ccnet_steps), device
    )
    workers = Workers(scoring, scheduler)
    record_options = RecordOptions(field, split, text_encoding(), score_field)
    inputs = [*files, *files_behind(model, against, ccnet, dev)]

    with out.work_folder(is_remote=bool(scheduler)) as work:
        sources = open_sources(files, record_options, work)
        out.plan(sources, corpus_paths, inputs)
        held_out = None if dev is None else read_dev(dev, workers.scorer)
        ranking = Ranking(workers.score(sources, work))
        if not ranking.size:
            work.keeps_scores = False
            first = next(read_problems(ranking.files), f"check the files, and {option('field')}")
            raise LMError(f"no document has a word to score; {first}")
        tried = try_shares(ranking, workers.scorer, held_out, memory) if held_out else {}
        if tried:
            limits = [START, min(tried, key=tried.__getitem__)]
        bands = ranking.bands(names, limits)
        totals = report.add_up(ranking, bands)
        if is_by_rank(limits) and (reason := report.why_unranked(totals)):
            work.keeps_scores = False
            raise LMError(reason)
        examples = _write(ranking, bands, out, workers, work)
        bad_records = report_bad_records(ranking.files, totals.corpus["bad"], out)
        report.warn_of_surprises(totals)
        *inner, end = (band.end for band in bands)
        return report.Filtered(
            measure=measure,
            threshold=end.score if end != START and end.score < math.inf else None,
            buckets={name: sums["documents"] for name, sums in totals.bands.items() if inner},
            cutoffs=[cut.score for cut in inner],
            histogram=report.histogram(ranking),
            examples=examples,
            shares=[{"share": share, "dev_ppl": ppl} for share, ppl in tried.items()],
            bad_records=bad_records,
            read=totals.corpus["documents"],
            kept=totals.kept["documents"],
            empty=totals.corpus["empty"],
            bad=totals.corpus["bad"],
            tokens=totals.corpus["tokens"],
            unknown=totals.corpus["unknown"],
            kept_tokens=totals.kept["tokens"],
            kept_unknown=totals.kept["unknown"],
        )


def _write(
    ranking: Ranking, bands: list[Band], out: Destination, workers: Workers, work: WorkFolder
) -> list[dict[str, Any]]:
    """Write the outputs, and return the documents nearest to each limit, for the report."""
    nearest = report.examples(ranking, bands)
    wanted = [document.record for document in nearest]
    inputs = [[file] for file in ranking.files] if out.is_folder else [ranking.files]
    with out.staging(work) as outputs:
        targets = (dict(zip(bands, paths, strict=True)) for paths in outputs)
        jobs = [Writing(*pair, wanted) for pair in zip(inputs, targets, strict=True)]
        excerpts = workers.write(jobs)
    return [{"side": side, "score": score} | excerpts[i] for (score, i), side in nearest.items()]
