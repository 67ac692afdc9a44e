"""The `filter` command."""

from dataclasses import asdict
from typing import Annotated

from cyclopts import Parameter

import lm
from lm.cli.arguments import check_files, keywords, takes_stdout
from lm.cli.options import Device, File, Files, Json, MaybeFile, Memory, Output
from lm.cli.output import print_json, say, table

Flag = Annotated[bool, Parameter(show_default=False)]

_BAR_WIDTH, _TEXT_WIDTH = 40, 60


def filter(
    corpus: Files,
    /,
    *,
    model: File,
    output: Output,
    against: MaybeFile = None,
    keep: Annotated[str | None, Parameter(metavar="SHARE")] = None,
    min_ppl: float | None = None,
    max_ppl: float | None = None,
    buckets: Flag = False,
    cutoffs: Annotated[str | None, Parameter(metavar="A,B")] = None,
    dev: MaybeFile = None,
    add_score: Flag = False,
    score_field: Annotated[str | None, Parameter(metavar="NAME")] = None,
    field: Annotated[str | None, Parameter(metavar="NAME")] = None,
    split: Annotated[str | None, Parameter(metavar="UNIT")] = None,
    normalize: Annotated[str | None, Parameter(metavar="LANG")] = None,
    ccnet: MaybeFile = None,
    ccnet_steps: Annotated[str | None, Parameter(metavar="STEPS")] = None,
    memory: Memory = None,
    scheduler: Annotated[str | None, Parameter(metavar="ADDRESS")] = None,
    device: Device = "auto",
    json: Json = False,
) -> None:
    """Score the documents of a corpus, and keep those most like a model's text.

    Example: lm filter 'web/*.jsonl.gz' --model wiki.arpa --keep 30% -o kept.jsonl.gz

    Args:
        corpus: Files, folders or patterns: JSON lines, Parquet, or text with a document a line.
        model: Any model.
        output: A file in the corpus's format, or a folder (OUT/) with a file for each input.
        against: A general model, to choose by the ratio of the two perplexities (Moore-Lewis).
        keep: Keep this fraction of the documents, best first, such as 30%.
        min_ppl: Instead, keep the documents with at least this score.
        max_ppl: Instead, keep the documents with at most this score.
        buckets: Instead, write all documents, divided into head, middle and tail.
        cutoffs: The bucket boundaries: two fractions (by default 30%,60%) or two scores, such as
            340,520.
        dev: Instead, keep the fraction whose trigram model has the lowest perplexity on this text.
        add_score: Add the score to each record. On its own, this keeps them all.
        score_field: The name of the added field. By default perplexity, or perplexity_ratio.
        field: The field or column with the text, such as meta.body, or several, such as
            input,output. By default text, or another usual name.
        split: lines or paragraphs: filter the lines of each document, or the paragraphs of plain
            text.
        normalize: Score the text as lm normalize would write it, as in en,case=upper.
        ccnet: A sentencepiece model, to score as CCNet does.
        ccnet_steps: Which of CCNet's normalization steps to apply: none, or some of lower,
            accents, digits, punctuation and controls. By default all.
        scheduler: Spread the files over the workers of this dask.distributed scheduler.
    """
    options = keywords(locals())
    check_files([*corpus, model, against, dev, ccnet])
    is_to_stdout = takes_stdout([output], json)
    result = lm.filter(**options)
    if json:
        print_json(asdict(result))
    elif is_to_stdout:
        say(_summary(result)[0])
    else:
        parts = "\n".join(_summary(result)), _histogram(result), _examples(result)
        print("\n\n".join(part for part in parts if part))


def _summary(result: "lm.Filtered") -> list[str]:
    measure = result.measure.replace("_", " ")
    kept = f"kept {result.kept:,} of {result.read:,} documents ({result.kept / result.read:.1%})"
    if result.threshold is not None:
        kept += f", up to {measure} {result.threshold:.6g}"
    lines = [kept]
    if result.buckets:
        sizes = ", ".join(f"{name} {count:,}" for name, count in result.buckets.items())
        lines.append(f"{sizes}; they meet at {' and '.join(f'{x:.6g}' for x in result.cutoffs)}")
    if result.shares:
        best = min(result.shares, key=lambda trial: trial["dev_ppl"])
        whole = result.shares[-1]["dev_ppl"]
        lines.append(
            f"its trigram has dev perplexity {best['dev_ppl']:.2f}, and all has {whole:.2f}"
        )
    if result.empty or result.bad:
        lines.append(f"{result.empty:,} empty document(s) and {result.bad:,} bad record(s)")
    for name, tokens, unknown in (
        ("read", result.tokens, result.unknown),
        ("kept", result.kept_tokens, result.kept_unknown),
    ):
        share = unknown / max(1, tokens)
        lines.append(f"{name} {tokens:,} tokens, of which {unknown:,} are unknown ({share:.2%})")
    return lines


def _histogram(result: "lm.Filtered") -> str:
    most = max(bin["documents"] for bin in result.histogram)
    rows, bars = [[result.measure.replace("_", " "), "documents"]], [""]
    for bin in result.histogram:
        low, high = bin["low"], bin["high"]
        edges = f"under {high:g}" if low is None else f"{low:g} {f'to {high:g}' if high else 'up'}"
        rows.append([edges, f"{bin['documents']:,}"])
        bars.append("#" * -(-_BAR_WIDTH * bin["documents"] // most))
    lines = zip(table(rows).split("\n"), bars, strict=True)
    return "\n".join(f"{line}  {bar}".rstrip() for line, bar in lines)


def _examples(result: "lm.Filtered") -> str:
    rows = [["near a limit", "score", "where", "text"]]
    for example in result.examples:
        where, text = f"{example['file']}:{example['line']}", example["text"][:_TEXT_WIDTH]
        rows.append([example["side"], f"{example['score']:.6g}", where, text])
    return table(rows, left=4) if result.examples else ""
