"""`lm.filter`: score every document, find the limits, and write what lies within them."""

import math
import os
import re
from collections.abc import Collection, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from lm.errors import LMError, suggest
from lm.filtering import report
from lm.filtering.best_share import read_dev, try_shares
from lm.filtering.output.bad_records import first_problem, report_bad_records
from lm.filtering.output.origins import refuse_outputs_among
from lm.filtering.output.outputs import Group, Output
from lm.filtering.output.work_folder import WorkFolder
from lm.filtering.output.writing import Writing, staging
from lm.filtering.ranking import START, Band, Ranking
from lm.filtering.records import SPLITS, Layout
from lm.filtering.report import Filtered
from lm.filtering.scoring.ccnet import check_steps
from lm.filtering.scoring.scorer import Method, Model, is_file_name
from lm.filtering.selection import Selection
from lm.filtering.sources import list_files, open_sources
from lm.filtering.workers import Workers
from lm.io.encodings import text_encoding
from lm.io.paths import HUB_PREFIX, FilePath, exists, expand, is_folder, is_hub_name
from lm.pretrained.files.identity import local_files
from lm.pretrained.names import is_pretrained, parse_name
from lm.runtime.memory import Memory
from lm.runtime.workspace import Workspace
from lm.text.normalizing.normalizer import Normalize, Normalizer
from lm.text.reading import Text


def filter(
    corpus: FilePath | Sequence[FilePath],
    model: Model,
    output: FilePath,
    *,
    against: Model | None = None,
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
        output: A file, or a folder that gets a file for each input.
        against: A general model. A score is then the ratio of the two perplexities.
        keep: The best share of the documents, such as `30%` or 0.3.
        min_ppl, max_ppl: Instead, a range of scores, with both its ends.
        buckets: Instead, write the head, the middle and the tail, which meet at `cutoffs`.
        dev: Instead, keep the share whose trigram model best predicts this text.
        add_score: Add each document's score to it, under the name `score_field`.
        field: The one with the text, or several, as in `input,output` or `meta.body`. By default
            `text`, or another usual name.
        split: Choose among the `lines` of the documents, or the `paragraphs` of plain text.
        normalize: For a model that does not keep its own. It changes only what is scored.
        ccnet: A sentencepiece model, to score as CCNet does, with `ccnet_steps` of its normalizing.
        memory: The budget for the models that `dev` is measured with.
    """
    measure = "perplexity" if against is None else "perplexity_ratio"
    score_field = score_field or (measure if add_score else None)
    has_dev, adds_score = dev is not None, bool(score_field)
    selection = Selection.of(
        keep, min_ppl, max_ppl, buckets, cutoffs, has_dev, adds_score, is_ratio=against is not None
    )
    if split not in (None, *SPLITS):
        raise LMError(f"there is no split into '{split}'; {suggest(str(split), SPLITS)}")
    if ccnet_steps is not None and ccnet is None:
        raise LMError("--ccnet-steps needs --ccnet, with a sentencepiece model")
    if has_dev:
        Workspace.within(memory)  # Which refuses a bad budget now, and not after the scoring.
    given = [corpus] if isinstance(corpus, str | os.PathLike) else list(corpus)
    paths = list_files(given)
    out = Output.of(output, paths, selection.names)
    method = Method(
        model, against, Normalizer.of(normalize), ccnet, check_steps(ccnet_steps), device
    )
    if scheduler:
        files = {"model": model, "against": against, "sentencepiece": ccnet}
        method = replace(method, **{key: _absolute(file) for key, file in files.items()})
    workers, layout = Workers(method, scheduler), Layout(field, split, text_encoding(), score_field)
    inputs = [*paths, *_files_behind([model, against, ccnet, dev])]

    with out.work_folder(paths, is_remote=bool(scheduler)) as work:
        sources = open_sources(paths, layout, work)
        groups = out.groups(sources, selection.names)
        out.check(groups, given, inputs)
        refuse_outputs_among(sources)
        held_out = None if dev is None else read_dev(dev, workers.scorer)
        ranking = Ranking(workers.score(sources, work))
        if not ranking.size:
            work.keeps_scores = False
            first = first_problem(ranking.files) or "check the files, and --field"
            raise LMError(f"no document has a word to score; {first}")
        tried = try_shares(ranking, workers.scorer, held_out, memory) if held_out else {}
        if tried:
            selection = replace(selection, share=min(tried, key=tried.__getitem__))
        bands = selection.bands(ranking)
        if selection.is_by_rank and (refusal := report.why_blind(ranking, bands[0])):
            work.keeps_scores = False
            raise LMError(refusal)
        examples = _write(ranking, bands, out, groups, workers, work)
        sums = report.totals(ranking, bands)
        bad_records = report_bad_records(ranking.files, sums["bad"], out, groups)
        report.warn_of_surprises(sums)
        ends = [band.end for band in bands]
        has_threshold = len(ends) == 1 and ends[0] != START and ends[0].score < math.inf
        counts = "read", "kept", "empty", "bad", "tokens", "unknown", "kept_tokens", "kept_unknown"
        return Filtered(
            measure=measure,
            threshold=ends[0].score if has_threshold else None,
            buckets={band.name: sums[f"in {band.name}"] for band in bands if len(bands) > 1},
            cutoffs=[end.score for end in ends[:-1]],
            histogram=report.histogram(ranking),
            examples=examples,
            shares=[{"share": share, "dev_ppl": ppl} for share, ppl in tried.items()],
            bad_records=bad_records,
            **{name: sums[name] for name in counts},
        )


def _absolute(given: Any) -> Any:
    """Workers have other working folders."""
    if not is_file_name(given):
        return given
    if is_hub_name(given) and is_folder(place := parse_name(given).place):
        options = re.search(r",\w+=.*", os.fspath(given), re.DOTALL)
        return f"{HUB_PREFIX}{Path(place).absolute()}{options[0] if options else ''}"
    return str(Path(given).absolute()) if exists(given) else given


def _files_behind(arguments: Sequence[Any]) -> list[FilePath]:
    """A list may hold names of files, or sentences."""
    files: list[FilePath] = []
    for given in arguments:
        if isinstance(given, list | tuple):
            files += [item for item in given if is_file_name(item) and exists(item)]
        elif is_file_name(given):
            files += local_files(given) if is_pretrained(given) else expand(given)
    return files


def _write(
    ranking: Ranking,
    bands: list[Band],
    out: Output,
    groups: Sequence[Group],
    workers: Workers,
    work: WorkFolder,
) -> list[dict[str, Any]]:
    """It returns the examples."""
    nearest = report.examples(ranking, bands)
    wanted = [(document.file, document.record) for document in nearest]
    files = dict(enumerate(ranking.files))
    inputs = [{number: files[number]} for number in files] if out.is_folder else [files]
    with staging(out, groups, work) as staged:
        jobs = []
        for its_files, group in zip(inputs, groups, strict=True):
            paths = [staged.get(target, target) for target in group.targets]
            jobs.append(Writing(its_files, list(zip(bands, paths, strict=True)), wanted))
        excerpts = workers.write(jobs)
    return [
        {"side": side, "score": score, "file": files[file].source.name}
        | excerpts[file, record]._asdict()
        for (score, file, record), side in nearest.items()
    ]
