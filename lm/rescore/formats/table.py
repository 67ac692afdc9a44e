"""Our TSV and CSV: a header that names `utt`, `text` and any number of scores."""

import csv
from collections.abc import Callable

from lm.errors import LMError, warn
from lm.files import FilePath, write_text
from lm.rescore.formats.source import Source, utterance_id
from lm.rescore.nbest import TOTAL, Hypothesis, NBest, finite


def recognises(source: Source) -> bool:
    return {"utt", "text"} <= set(_header(source))


def read(source: Source) -> NBest:
    columns, split = _header(source), _splitter(source)
    if not recognises(source) or len(set(columns)) < len(columns):
        raise LMError(
            f"{source.name}, line {source.lines[0][0] if source.lines else 1}: expected a "
            "tab-separated header such as 'utt score text', with each name once"
        )

    def cells(line: str) -> dict[str, str]:
        found = split(line)
        if len(found) == len(columns) - 1 and columns[-1] == "text":
            found.append("")  # An empty hypothesis, whose trailing separator was trimmed.
        if len(found) != len(columns):
            raise ValueError(f"expected {len(columns)} columns, found {len(found)}")
        return dict(zip(columns, found, strict=True))

    def hypothesis(line: str) -> Hypothesis:
        row = cells(line)
        scores = {name: finite(row[name], name) for name in names}
        return Hypothesis(utterance_id(row["utt"]), row["text"], scores)

    names = [name for name in columns if name not in ("utt", "text", "")]
    if TOTAL in names and len(names) > 1:
        rows = source.parse(cells, skip=1)
        labels = [n for n in names if n != TOTAL and not any(_is_number(row[n]) for row in rows)]
        if labels and rows:
            warn(f"{source.name}: not using {', '.join(labels)}, which hold(s) no numbers")
        names = [name for name in names if name not in labels]
    return NBest.of(source.parse(hypothesis, skip=1))


def write(path: FilePath, lists: dict[str, list[tuple[str, dict[str, float]]]]) -> None:
    names = list(next(iter(lists.values()))[0][1])
    lines = ["\t".join(["utt", *(" ".join(name.split()) for name in names), "text"])]
    for utt, hypotheses in lists.items():
        for text, scores in hypotheses:
            lines.append("\t".join([utt, *(f"{scores[name]:.10g}" for name in names), text]))
    write_text(path, "".join(f"{line}\n" for line in lines))


def _header(source: Source) -> list[str]:
    try:
        return [name.strip() for name in _splitter(source)(source.first_line)]
    except ValueError:
        return []


def _splitter(source: Source) -> Callable[[str], list[str]]:
    return (lambda line: line.split("\t")) if "\t" in source.first_line else _split_csv


def _split_csv(line: str) -> list[str]:
    try:
        return next(csv.reader([line], strict=True), [])
    except csv.Error as error:
        raise ValueError(f"not valid CSV: {error}") from None


def _is_number(cell: str) -> bool:
    try:
        float(cell)
    except ValueError:
        return False
    return True
