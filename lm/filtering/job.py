"""`lm.filter`: score every document, find the limits, and write what lies within them."""

import math
import os
import re
from collections.abc import Collection, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from lm.core.loading import ModelOrPath
from lm.errors import LMError, option, suggest
from lm.filtering import report
from lm.filtering.best_share import read_dev, try_shares
from lm.filtering.output.bad_records import first_problem, report_bad_records
from lm.filtering.output.destination import Destination, Group
from lm.filtering.output.origins import refuse_outputs_among
from lm.filtering.output.writing import Writing, staging
from lm.filtering.ranking import START, Band, Ranking
from lm.filtering.records import SPLITS, RecordOptions
from lm.filtering.report import Filtered
from lm.filtering.scoring.ccnet import check_steps
from lm.filtering.scoring.scorer import ScoringOptions, is_file_name
from lm.filtering.selection import Selection
from lm.filtering.sources import list_files, open_sources
from lm.filtering.work_folder import WorkFolder
from lm.filtering.workers import Workers
from lm.io.encodings import text_encoding
from lm.io.paths import HUB_PREFIX, FilePath, exists, is_folder, is_hub_name
from lm.pretrained.files.identity import files_behind
from lm.pretrained.names import parse_name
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
) -> Filtered:
    """Write the documents that a model finds likeliest, as `lm filter` does.

    Args:
        corpus: Files, folders or patterns, of JSON lines, Parquet or plain text.
        model: Any model, or its file.
        output: A file, or a folder that gets a file for each input.
        against: A general model. A score is then the ratio of the two perplexities.
        keep: The fraction of the documents to keep, best first, such as `30%` or 0.3.
        min_ppl, max_ppl: Instead, keep a range of scores, including both its ends.
        buckets: Instead, write all documents, divided at `cutoffs` into head, middle and tail.
        dev: Instead, keep the fraction whose trigram model has the lowest perplexity on this text.
        add_score: Add each document's score to it, under the name `score_field`.
        field: The field with the text, such as `meta.body`, or several, such as `input,output`.
            By default `text`, or another usual name.
        split: Filter the `lines` of each document, or the `paragraphs` of plain text.
        normalize: For a model that has no normalizer. It changes only what is scored.
        ccnet: A sentencepiece model, to score as CCNet does.
        ccnet_steps: Which of CCNet's normalization steps to apply. By default all.
        memory: The budget for the models that `dev` is measured with.
    """
    measure = "perplexity" if against is None else "perplexity_ratio"
    score_field = score_field or (measure if add_score else None)
    selection = Selection.of(
        keep,
        min_ppl,
        max_ppl,
        buckets,
        cutoffs,
        has_dev=dev is not None,
        adds_score=bool(score_field),
        is_ratio=against is not None,
    )
    if split not in (None, *SPLITS):
        raise LMError(f"there is no split into '{split}'; {suggest(str(split), SPLITS)}")
    if ccnet_steps is not None and ccnet is None:
        raise LMError(f"{option('ccnet_steps')} needs {option('ccnet')}, a sentencepiece model")
    if dev is not None:
        Workspace.within(memory)  # Refuse a bad budget now, and not after the scoring.
    corpus_paths = [corpus] if isinstance(corpus, str | os.PathLike) else list(corpus)
    files = list_files(corpus_paths)
    out = Destination.of(output, files, selection.names)
    scoring = ScoringOptions(
        model, against, Normalizer.of(normalize), ccnet, check_steps(ccnet_steps), device
    )
    if scheduler:
        models = {"model": model, "against": against, "sentencepiece": ccnet}
        scoring = replace(scoring, **{key: _absolute(file) for key, file in models.items()})
    workers = Workers(scoring, scheduler)
    record_options = RecordOptions(field, split, text_encoding(), score_field)
    inputs = [*files, *files_behind(model, against, ccnet, dev)]

    with out.work_folder(files, is_remote=bool(scheduler)) as work:
        sources = open_sources(files, record_options, work)
        groups = out.groups(sources, selection.names)
        out.check(groups, corpus_paths, inputs)
        refuse_outputs_among(sources)
        held_out = None if dev is None else read_dev(dev, workers.scorer)
        ranking = Ranking(workers.score(sources, work))
        if not ranking.size:
            work.keeps_scores = False
            first = first_problem(ranking.files) or f"check the files, and {option('field')}"
            raise LMError(f"no document has a word to score; {first}")
        tried = try_shares(ranking, workers.scorer, held_out, memory) if held_out else {}
        if tried:
            selection = replace(selection, share=min(tried, key=tried.__getitem__))
        bands = selection.bands(ranking)
        totals = report.add_up(ranking, bands)
        if selection.is_by_rank and (reason := report.why_unranked(totals)):
            work.keeps_scores = False
            raise LMError(reason)
        examples = _write(ranking, bands, out, groups, workers, work)
        bad_records = report_bad_records(ranking.files, totals.corpus["bad"], out, groups)
        report.warn_of_surprises(totals)
        *limits, end = (band.end for band in bands)
        return Filtered(
            measure=measure,
            threshold=end.score if end != START and end.score < math.inf else None,
            buckets={name: sums["documents"] for name, sums in totals.bands.items() if limits},
            cutoffs=[limit.score for limit in limits],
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


def _absolute(model: Any) -> Any:
    """A model's name as a worker can open it, from another working folder."""
    if not is_file_name(model):
        return model
    if is_hub_name(model) and is_folder(place := parse_name(model).place):
        options = re.search(r",\w+=.*", os.fspath(model), re.DOTALL)
        return f"{HUB_PREFIX}{Path(place).absolute()}{options[0] if options else ''}"
    return str(Path(model).absolute()) if exists(model) else model


def _write(
    ranking: Ranking,
    bands: list[Band],
    out: Destination,
    groups: Sequence[Group],
    workers: Workers,
    work: WorkFolder,
) -> list[dict[str, Any]]:
    """Write the outputs, and return the documents nearest to each limit, for the report."""
    nearest = report.examples(ranking, bands)
    wanted = [(document.file, document.record) for document in nearest]
    files = dict(enumerate(ranking.files))
    inputs = [{number: files[number]} for number in files] if out.is_folder else [files]
    with staging(out, groups, work) as staged:
        jobs = []
        for group_files, group in zip(inputs, groups, strict=True):
            paths = [staged.get(target, target) for target in group.targets]
            jobs.append(Writing(group_files, list(zip(bands, paths, strict=True)), wanted))
        excerpts = workers.write(jobs)
    return [
        {"side": side, "score": score, "file": files[file].source.name}
        | excerpts[file, record]._asdict()
        for (score, file, record), side in nearest.items()
    ]
