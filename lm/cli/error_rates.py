"""The command that counts a recogniser's errors, and the options that say how."""

from collections.abc import Sequence
from dataclasses import asdict
from typing import Annotated, Any

from cyclopts import Parameter

import lm
from lm.cli.options import File, Json, check_files
from lm.cli.output import print_json, table
from lm.cli.reports import Report, error_counts
from lm.io.table_writer import printable

_ALIGNED_WIDTH = 95

Cer = Annotated[
    bool,
    Parameter(
        help="Count errors in characters. Among Chinese, Japanese, Korean, Thai and the like, "
        "other words stay whole.",
        show_default=False,
    ),
]
IgnoreCase = Annotated[bool, Parameter(help="Letter case makes no error.", show_default=False)]
Unit = Annotated[
    str | None,
    Parameter(
        help="What errors are counted in: word; char, for every character and space; or mixed, "
        "for the characters of Chinese and the like, and other words whole."
    ),
]
BothSides = Annotated[
    str | None,
    Parameter(
        metavar="LANG",
        help="Normalize references and hypotheses before counting errors: en, zh, tr, az or any, "
        "then options of lm normalize, as in en,numbers=digits.",
    ),
]
IgnoreTags = Annotated[
    bool, Parameter(help="Tags such as [noise] and <sil> are no words.", show_default=False)
]
Form = Annotated[
    str | None,
    Parameter(
        metavar="FORM",
        help="kaldi (an id, then words), trn (words, then an id in brackets), lines (no ids), "
        "manifest (JSON lines), table, subtitles, stm or ctm. By default recognised.",
    ),
]


def rate_facts(rate: "lm.ErrorRate") -> dict[str, Any]:
    return {"wer": rate.wer, "errors": rate.errors} | asdict(rate)


def wer(
    ref: File,
    hyp: File,
    /,
    *,
    cer: Cer = False,
    unit: Unit = None,
    ignore_case: IgnoreCase = False,
    normalize: BothSides = None,
    ignore_tags: IgnoreTags = False,
    ref_format: Form = None,
    hyp_format: Form = None,
    align: bool = False,
    confusions: Annotated[int | None, Parameter(metavar="N")] = None,
    json: Json = False,
) -> None:
    """Measure the word or character error rate.

    Example: lm wer test.ref best.txt --normalize en --confusions 10

    Args:
        ref: References, with utterance ids or without.
        hyp: Hypotheses. Where both files have ids, in any order.
        align: Also show each utterance's reference above its hypothesis, with the errors marked.
        confusions: Also list this many of the commonest errors.
    """
    from lm.evaluate.error_rates.metric import Metric
    from lm.evaluate.error_rates.pairing import Side
    from lm.evaluate.error_rates.wer import align_all

    check_files([ref, hyp])
    if confusions is not None and confusions < 1:
        raise lm.LMError(f"--confusions takes how many to list, 1 or more; got {confusions}")
    metric = Metric.of(cer, unit, ignore_case, normalize, ignore_tags)
    aligned = align_all(Side(ref, "ref", ref_format), Side(hyp, "hyp", hyp_format), metric)
    result = rate_facts(aligned.rate)
    result |= {"metric": metric.name, "unit": aligned.metric.unit}
    if align:
        result["alignments"] = dict(aligned.pairs())
    if confusions:
        commonest = aligned.confusions()[:confusions]
        result["confusions"] = [{"ref": r, "hyp": h, "count": n} for (r, h), n in commonest]
    if json:
        print_json(result)
        return
    for utt, pairs in result.get("alignments", {}).items():
        print(alignment_lines(utt, pairs), end="\n\n")
    if result.get("confusions"):
        print(confusion_table(result["confusions"]), end="\n\n")
    print(f"{metric.name} {result['wer']:.2f}% ({error_counts(result, metric.name)})")


def alignment_lines(utt: str, pairs: Sequence[tuple[str | None, str | None]]) -> str:
    """The reference above the hypothesis, and below them S, D or I for each error."""
    from rich.cells import cell_len

    errors = sum(ref != hyp for ref, hyp in pairs)
    words = sum(ref is not None for ref, _ in pairs)
    blocks, width = [[["REF:"], ["HYP:"], ["    "]]], 0
    for ref, hyp in pairs:
        mark = " " if ref == hyp else "I" if ref is None else "D" if hyp is None else "S"
        cells = [_shown(ref), _shown(hyp), mark]
        size = max(map(cell_len, cells))
        if (width := width + size + 1) > _ALIGNED_WIDTH:
            blocks.append([["REF:"], ["HYP:"], ["    "]])
            width = size + 1
        for row, cell in zip(blocks[-1], cells, strict=True):
            row.append(cell + " " * (size - cell_len(cell)) if cell else "*" * size)
    lines = (" ".join(row).rstrip() for block in blocks for row in block)
    return "\n".join([f"{printable(utt)}: {errors:,} error(s) in {words:,}", *lines]).rstrip()


def confusion_table(confusions: Sequence[Report]) -> str:
    rows = [
        [_shown(own["ref"]) or "(inserted)", _shown(own["hyp"]) or "(deleted)", f"{own['count']:,}"]
        for own in confusions
    ]
    return table([["reference", "hypothesis", "times"], *rows], left=2)


def _shown(word: str | None) -> str:
    return "␣" if word == " " else printable(word or "")
