"""Our TSV, CSV and JSON lines: a record for each hypothesis, with `utt`, `text` and any scores."""

import json
import re
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from typing import Any

from lm.asr.lists import TOTAL, Hypothesis, NBest, Place, finite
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
_RECORDING = Column("recording", ("(recording|reco?|conversation|session|call)(_id)?", "录音"))
_START = Column("start", ("(start|begin)(_time|_ms|_s)?", "offset", "order", "turn", "开始时间"))


def is_json_lines(source: ListSource) -> bool:
    try:
        return isinstance(json.loads(source.first_line)["utt"], str | int)
    except (*UNREADABLE, KeyError, TypeError):
        return False


def read_json_lines(source: ListSource) -> NBest:
    """The scores are the numbers in the first object that has any."""
    names: list[str] = []
    objects = list(source.file.objects())
    placing = _place_columns(objects[0][1]) if objects else []

    def hypothesis(row: dict[str, Any]) -> Hypothesis:
        if "utt" not in row or not isinstance(row.get("text"), str):
            raise ValueError("expected a JSON object with 'utt' and 'text'")
        if not names:
            numeric = (key for key in row if key == TOTAL or type(row[key]) in (int, float))
            names.extend(key for key in numeric if key not in ("utt", *placing))
        scores = {name: finite(row.get(name), name) for name in names}
        return Hypothesis(utterance_id(row["utt"]), row["text"], scores)

    return _with_places(parse_each(objects, hypothesis), objects, placing)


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
    placing = _place_columns(names)
    names = [name for name in names if name not in placing]
    marks = decimal_marks(rows, _score_columns(rows, names, file.name), header.separator)

    def hypothesis(row: dict[str, str]) -> Hypothesis:
        scores = {name: finite(plain_number(row[name], marks[name]), name) for name in marks}
        utt, text = (unescaped(unguarded(row[name])) for name in ("utt", "text"))
        return Hypothesis(utterance_id(utt), text, scores)

    return _with_places(parse_each(rows, hypothesis), rows, placing)


def _place_columns(names: Iterable[str]) -> list[str]:
    """The column for the recording, and any for the order within it."""
    recording, start = _RECORDING.find(names), _START.find(names)
    return [name for name in (recording, start) if recording and name]


def _with_places(hypotheses: list[Hypothesis], rows: list[Row], placing: list[str]) -> NBest:
    places: dict[str, Place] = {}
    for hypothesis, (_, row) in zip(hypotheses, rows if placing else (), strict=False):
        if hypothesis.utterance not in places:
            recording, *start = (row.get(name) for name in placing)
            name = "" if recording is None else str(recording).strip()
            places[hypothesis.utterance] = Place(name, _seconds(*start) if start else None)
    return replace(NBest.of(hypotheses), places=places)


def _seconds(start: object) -> float | None:
    """From a number, or a time such as `1:02:03,5`. None for anything else."""
    with suppress(ValueError):
        text = str(start)
        parts = plain_number(text, "." if "." in text else ",").split(":")
        return sum(finite(part) * 60**power for power, part in enumerate(reversed(parts)))
    return None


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
