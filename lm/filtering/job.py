"""`lm.filter`: score every document, find the limits, and write what lies within them."""

import logging
import math
import os
import shutil
from collections.abc import Collection, Iterator, Sequence
from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import Any

from lm.errors import LMError, suggest, warn
from lm.filtering import report
from lm.filtering.best_share import read_dev, try_shares
from lm.filtering.ccnet import check_steps
from lm.filtering.outputs import Output, Writing, check_one_encoding
from lm.filtering.ranking import START, Band, Ranking
from lm.filtering.records import SPLITS, Layout
from lm.filtering.report import Filtered
from lm.filtering.score_files import ScoredFile
from lm.filtering.scorer import Method, Model, is_file_name
from lm.filtering.selection import Selection
from lm.filtering.sources import list_files, open_source
from lm.filtering.workers import Workers
from lm.io.encodings import assumed_encoding
from lm.io.files import open_output
from lm.io.paths import FilePath, exists
from lm.runtime.memory import Memory
from lm.runtime.workspace import Workspace
from lm.text.normalizing.normalizer import Normalize, Normalizer
from lm.text.reading import Text

_NAMED_PROBLEMS = 10

log = logging.getLogger(__name__)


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
    field: str | None = None,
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
        field: The one with the text. By default `text`, or another usual name.
        split: Choose among the `lines` of the documents, or the `paragraphs` of plain text.
        normalize: For a model that does not keep its own. It changes only what is scored.
        ccnet: A sentencepiece model, to score as CCNet does, with `ccnet_steps` of its normalizing.
        memory: The budget for the models that `dev` is measured with.
    """
    measure = "perplexity" if against is None else "perplexity_ratio"
    score_field = score_field or (measure if add_score else None)
    has_dev, adds_score = dev is not None, bool(score_field)
    selection = Selection.of(keep, min_ppl, max_ppl, buckets, cutoffs, has_dev, adds_score)
    if split not in (None, *SPLITS):
        raise LMError(f"there is no split into '{split}'; {suggest(str(split), SPLITS)}")
    if ccnet_steps is not None and ccnet is None:
        raise LMError("--ccnet-steps needs --ccnet, with a sentencepiece model")
    if against is not None and (min_ppl is not None or max_ppl is not None):
        log.info("lm: with --against, the range is of the ratio of the two perplexities")
    if has_dev:
        Workspace.within(memory)  # Which refuses a bad budget now, and not after the scoring.
    paths = list_files([corpus] if isinstance(corpus, str | os.PathLike) else list(corpus))
    out = Output.of(output, paths, selection.names)
    method = Method(
        model, against, Normalizer.of(normalize), ccnet, check_steps(ccnet_steps), device
    )
    if scheduler:
        files = {"model": model, "against": against, "sentencepiece": ccnet}
        method = replace(method, **{key: _absolute(own) for key, own in files.items()})
    workers, layout = (
        Workers(method, scheduler),
        Layout(field, split, assumed_encoding(), score_field),
    )
    others: list[Any] = [own for own in (model, against, ccnet, dev) if is_file_name(own)]

    with out.work_folder() as work:
        sources = [open_source(path, layout, work / f"{i}.pipe") for i, path in enumerate(paths)]
        targets = out.targets(sources, selection.names, others)
        held_out = None if dev is None else read_dev(dev, workers.scorer)
        ranking = Ranking(workers.score(sources, work))
        _check_scored(ranking, out)
        tried = try_shares(ranking, workers.scorer, held_out, memory) if held_out else {}
        if tried:
            selection = replace(selection, share=min(tried, key=tried.__getitem__))
        bands = selection.bands(ranking)
        examples = _write(ranking, bands, targets, workers, work)
        sums = report.totals(ranking, bands)
        bad_records = _report_problems(ranking.files, sums["bad"], out.problems)
        report.warn_of_doubts(sums)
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
    return str(Path(given).absolute()) if is_file_name(given) and exists(given) else given


def _check_scored(ranking: Ranking, out: Output) -> None:
    for file in ranking.files:
        if file.encoding not in (None, "utf-8", file.source.layout.encoding):
            log.info(f"lm: reading {file.source.name} as {file.encoding}")
    if not out.is_folder:
        check_one_encoding(ranking.files)
    if not ranking.size:
        for file in ranking.files:
            file.manifest.unlink()  # There is nothing worth going on from.
        first = next(_problems(ranking.files), "check the files, and --field")
        raise LMError(f"no document has a word to score; {first}")


def _write(
    ranking: Ranking, bands: list[Band], targets: list[list[Path]], workers: Workers, work: Path
) -> list[dict[str, Any]]:
    """Several files get their names only when all are complete. It returns the examples."""
    nearest = report.examples(ranking, bands)
    wanted = [(document.file, document.record) for document in nearest]
    files = dict(enumerate(ranking.files))
    groups = [files] if len(targets) == 1 else [{number: files[number]} for number in files]
    paths = [path for group in targets for path in group]
    staged = {path: work / f"output-{i}{path.suffix}" for i, path in enumerate(paths)}
    if len(paths) == 1 and exists(paths[0].parent):
        staged = {}
    jobs = [
        Writing(group, [(b, staged.get(p, p)) for b, p in zip(bands, own, strict=True)], wanted)
        for group, own in zip(groups, targets, strict=True)
    ]
    excerpts = workers.write(jobs)
    for path, own in staged.items():
        path.parent.mkdir(parents=True, exist_ok=True)
        shutil.move(own, path)
    return [
        {"side": side, "score": score, "file": files[file].source.name}
        | excerpts[file, record]._asdict()
        for (score, file, record), side in nearest.items()
    ]


def _problems(files: Sequence[ScoredFile]) -> Iterator[str]:
    for file in files:
        with file.problems.open(encoding="utf-8") as lines:
            yield from (line.removesuffix("\n") for line in lines)


def _report_problems(files: Sequence[ScoredFile], count: int, listing: Path | None) -> list[str]:
    """Where there is no file to list the bad records in, the log has them all."""
    for problem in islice(_problems(files), _NAMED_PROBLEMS if listing else None):
        log.info(problem)
    first = list(islice(_problems(files), _NAMED_PROBLEMS))
    if count and listing:
        with open_output(listing) as stream:
            stream.writelines(f"{problem}\n".encode() for problem in _problems(files))
        warn(f"{count:,} bad record(s) are left out; {listing} lists them")
    elif count:
        warn(f"{count:,} bad record(s) are left out, the first at {first[0]}")
    return first
