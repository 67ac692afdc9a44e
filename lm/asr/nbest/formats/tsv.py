"""Our TSV and CSV: a header that names `utt`, `text` and any number of scores."""

import re

from lm.asr.nbest.formats.list_files import ListSource, utterance_id
from lm.asr.nbest.nbest import TOTAL, Hypothesis, NBest, finite
from lm.errors import LMError, warn
from lm.evaluate.error_rates.transcripts import UTT
from lm.io.files import write_text
from lm.io.paths import FilePath
from lm.io.suffixes import check_suffix, format_suffix
from lm.io.table_reader import TEXT, Column, Row, decimal_marks, plain_number
from lm.io.table_writer import table_text, unescaped, unguarded

WRITTEN_FORMATS = ("TSV", "CSV", "JSON lines", "text")

_COLUMNS = UTT, TEXT, Column(TOTAL, (TOTAL,), is_required=False)
_NUMBER = re.compile(r"\s*[-+−]?([\d.,][\d.,eE+-]*|(?i:inf\w*|nan))\s*")


def recognises(source: ListSource) -> bool:
    return source.file.header(*_COLUMNS) is not None


def read(source: ListSource) -> NBest:
    file = source.file
    header = file.header(*_COLUMNS)
    names = [name for name in header.columns if name] if header else []
    if header is None or len(set(names)) < len(names):
        where = file.lines[header.line if header else 0][0] if file.lines else file.name
        raise LMError(
            f"{where}: expected a tab-separated header such as 'utt score text', "
            "with each name once"
        )
    rows = list(file.rows(header))
    if rows[1:] and rows[-1][1]["utt"].strip().lower() == "total" and not rows[-1][1]["text"]:
        warn(f"{rows.pop()[0]}: not using this row of totals")
    marks = decimal_marks(rows, _score_columns(rows, names, file.name), header.separator)
    hypotheses = []
    for where, row in rows:
        try:
            scores = {name: finite(plain_number(row[name], marks[name]), name) for name in marks}
            utt, text = (unescaped(unguarded(row[name])) for name in ("utt", "text"))
            hypotheses.append(Hypothesis(utterance_id(utt), text, scores))
        except ValueError as error:
            raise LMError(f"{where}: {error}") from None
    return NBest.of(hypotheses)


def _score_columns(rows: list[Row], names: list[str], file_name: str) -> list[str]:
    """Beside a column of scores, those that hold no number at all are left out."""
    names = [name for name in names if name not in ("utt", "text")]
    if not rows or not (TOTAL in names or any(_NUMBER.fullmatch(rows[0][1][n]) for n in names)):
        return names
    labels = [
        name
        for name in names
        if name != TOTAL and not any(_NUMBER.fullmatch(row[name]) for _, row in rows)
    ]
    if labels:
        warn(f"{file_name}: not using {', '.join(labels)}, which hold(s) no numbers")
    return [name for name in names if name not in labels]


def write(path: FilePath, lists: dict[str, list[tuple[str, dict[str, float]]]]) -> None:
    """Write CSV or JSON lines if the name has that suffix, and otherwise with tabs."""
    check_suffix(path, *WRITTEN_FORMATS)
    names = list(next(iter(lists.values()))[0][1])
    header = ["utt", *(" ".join(name.split()) for name in names), "text"]
    rows: list[list[str | float]] = [
        [utt, *map(float, scores.values()), text]
        for utt, hypotheses in lists.items()
        for text, scores in hypotheses
    ]
    write_text(path, table_text(header, rows, format_suffix(path)))
