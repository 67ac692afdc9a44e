"""The command that counts a recogniser's errors, and the options that say how."""

from collections.abc import Sequence
from dataclasses import asdict
from typing import Annotated

from cyclopts import Parameter

import lm
from lm.cli.arguments import check_files, keywords
from lm.cli.options import File, Json, MaybeFile
from lm.cli.output import print_json, table
from lm.errors import check_whole
from lm.io.table_writer import printable

_ALIGNED_WIDTH = 95

Cer = Annotated[
    bool,
    Parameter(
        help="Count character errors. In Chinese, Japanese, Korean, Thai and similar text, words "
        "of other scripts count as whole words.",
        show_default=False,
    ),
]
IgnoreCase = Annotated[bool, Parameter(help="Ignore letter case in errors.", show_default=False)]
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
IgnoreTags = Annotated[bool, Parameter(help="Ignore tags such as [noise].", show_default=False)]
Form = Annotated[
    str | None,
    Parameter(
        metavar="FORM",
        help="kaldi (an id, then words), trn (words, then an id in brackets), lines (no ids), "
        "manifest (JSON lines), table, subtitles, stm or ctm. By default it is detected.",
    ),
]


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
    hotwords: MaybeFile = None,
    align: bool = False,
    confusions: Annotated[int | None, Parameter(metavar="N")] = None,
    json: Json = False,
) -> None:
    """Measure the word or character error rate.

    Example: lm wer test.ref best.txt --normalize en --confusions 10

    Args:
        ref: References, with utterance ids or without.
        hyp: Hypotheses. Where both files have ids, in any order.
        hotwords: Also count the errors on these words and phrases, and on the other words.
        align: Also show each utterance's reference above its hypothesis, with the errors marked.
        confusions: Also list this many of the commonest errors.
    """
    options = keywords(locals(), "align", "confusions")
    check_files([ref, hyp, hotwords])
    check_whole("confusions", confusions)
    rate = lm.wer(**options)
    commonest = rate.confusions[:confusions] if confusions else []
    if json:
        result = rate.as_json() | {"metric": rate.metric, "unit": rate.unit}
        if rate.hotwords:
            result["hotwords"] = rate.hotwords.as_json()
        if align:
            result["alignments"] = rate.alignments
        if confusions:
            result["confusions"] = list(map(asdict, commonest))
        print_json(result)
        return
    for utt, pairs in rate.alignments.items() if align else ():
        print(_alignment_lines(utt, pairs), end="\n\n")
    if commonest:
        rows = [
            [_shown(row.ref) or "(inserted)", _shown(row.hyp) or "(deleted)", f"{row.count:,}"]
            for row in commonest
        ]
        print(table([["reference", "hypothesis", "times"], *rows], left=2), end="\n\n")
    print(f"{rate.metric} {rate.wer:.2f}% ({rate.counts(rate.metric)})")
    if rate.hotwords:
        print(table(rate.hotwords.rows(rate.metric), left=3))


def _alignment_lines(utt: str, pairs: Sequence[tuple[str | None, str | None]]) -> str:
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


def _shown(word: str | None) -> str:
    return "␣" if word == " " else printable(word or "")
