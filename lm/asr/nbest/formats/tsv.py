"""Our TSV, CSV and JSON lines: a record for each hypothesis, with `utt`, `text` and any scores."""

import json
import re
from typing import Any

from lm.asr.lists import TOTAL, Hypothesis, NBest, finite
from lm.asr.nbest.formats.list_files import UNREADABLE, ListSource, parse_each, utterance_id
from lm.errors import LMError, warn
from lm.evaluate.error_rates.transcripts import UTT
from lm.io.files import write_text
from lm.io.paths import FilePath
from lm.io.suffixes import check_suffix, format_suffix
from lm.io.table_reader import TEXT, Column, Header, Row, decimal_marks, plain_number
from lm.io.table_writer import table_text, unescaped, unguarded

WRITTEN_FORMATS = ("TSV", "CSV", "JSON lines", "text")

_NUMBER = re.compile(r"\s*[-+−]?([\d.,][\d.,eE+-]*|(?i:inf\w*|nan))\s*")


def is_json_lines(source: ListSource) -> bool:
    try:
        return isinstance(json.loads(source.first_line)["utt"], str | int)
    except (*UNREADABLE, KeyError, TypeError):
        return False


def read_json_lines(source: ListSource) -> NBest:
    """The scores are the numbers in the first object that has any."""
    names: list[str] = []

    def hypothesis(row: dict[str, Any]) -> Hypothesis:
        if "utt" not in row or not isinstance(row.get("text"), str):
            raise ValueError("expected a JSON object with 'utt' and 'text'")
        if not names:
            numeric = (key for key in row if key == TOTAL or type(row[key]) in (int, float))
            names.extend(key for key in numeric if key != "utt")
        scores = {name: finite(row.get(name), name) for name in names}
        return Hypothesis(utterance_id(row["utt"]), row["text"], scores)

    return NBest.of(parse_each(source.file.objects(), hypothesis))


def find_header(source: ListSource) -> Header | None:
    return source.file.header(UTT, TEXT, Column(TOTAL, (TOTAL,), is_required=False))


def read_table(source: ListSource) -> NBest:
    file, header = source.file, find_header(source)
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

    def hypothesis(row: dict[str, str]) -> Hypothesis:
        scores = {name: finite(plain_number(row[name], marks[name]), name) for name in marks}
        utt, text = (unescaped(unguarded(row[name])) for name in ("utt", "text"))
        return Hypothesis(utterance_id(utt), text, scores)

    return NBest.of(parse_each(rows, hypothesis))


def _score_columns(rows: list[Row], names: list[str], file_name: str) -> list[str]:
    """Beside a column of scores, those that hold no number at all are left out."""
    names = [name for name in names if name not in ("utt", "text")]
    if not rows or not (TOTAL in names or any(_NUMBER.fullmatch(rows[0][1][n]) for n in names)):
        return names
    scores = [n for n in names if n == TOTAL or any(_NUMBER.fullmatch(row[n]) for _, row in rows)]
    if labels := [name for name in names if name not in scores]:
        warn(f"{file_name}: not using {', '.join(labels)}, which hold(s) no numbers")
    return scores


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
