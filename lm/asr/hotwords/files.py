"""Reading hotwords: one a line, a table, JSON, or the files of FunASR and sherpa-onnx."""

import json
import math
import os
import re
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

from lm.asr.hotwords import entries
from lm.asr.hotwords.entries import PHRASE, SAID, WEIGHT, WRITTEN, HotwordLists, Hotwords
from lm.errors import LMError, errors_in, warn
from lm.evaluate.error_rates.transcripts import UTT
from lm.io.paths import FilePath, is_file, is_stream
from lm.io.record_reader import RecordFile
from lm.io.table_reader import (
    Column,
    Header,
    Lines,
    Row,
    bare_rows,
    decimal_marks,
    plain_number,
)
from lm.io.table_writer import unguarded

HotwordSource = FilePath | Iterable[Any] | Mapping[str, Any]
"""A file, the phrases, a weight for each phrase, or a list for each utterance."""

_LIST = Column("hotwords", ("hot_?words", "keywords", "phrases", "bias(ing)?(_list|_words)?"))
_NUMBER = r"[-+−]?(?:\d[\d.,]*|[.,]\d+)(?:[eE][-+]?\d+)?"
_IS_NUMBER = re.compile(_NUMBER)
_AFTER_COLON = re.compile(rf"(.*?)[:：](?<!\d[:：])\s*({_NUMBER})")
_AFTER_SPACE = re.compile(rf"(.*\S)\s+({_NUMBER})")
_SHERPA = re.compile(rf"(.*?)(?: :({_NUMBER}))?(?: #(\d*\.\d+))?(?: @(\S+))?")
_JSON_START = re.compile(r'\s*(?:\[\s*["{\]]|\{\s*["}])')
_TOTAL = re.compile("(?i)(grand )?total:?|合计|总计")
_SEPARATORS = "\t;|,，"
_MOST_FUNASR_WEIGHT = 100
_LONGEST_LINE = 4 * entries.MOST_CHARACTERS
_NAME_COLUMNS = "start the file with a header such as 'phrase,weight' or 'said,written'"


def read_hotwords(
    source: HotwordSource, default: float | None = None, respell: bool = False
) -> HotwordLists:
    """`default` is the weight of the hotwords that have none."""
    if isinstance(source, str) and not (is_file(source) or is_stream(source)):
        raise LMError(f"{source}: no such file; for one hotword, give a list of one")
    found = (
        _read_file(RecordFile.read(source), default)
        if isinstance(source, str | os.PathLike)
        else _from_data(source, default)
    )
    if isinstance(found, dict):
        return HotwordLists(by_utterance=found, respell=respell)
    return HotwordLists(found, respell=respell)


def read_shared_hotwords(source: HotwordSource, default: float | None) -> Hotwords:
    """For a search that knows no utterance ids."""
    lists = read_hotwords(source, default)
    if lists.by_utterance:
        raise LMError(
            "these hotwords are a list for each utterance, and a decoder knows no ids; give "
            "each call its own list, or use lm.decode or lm.transcribe"
        )
    return lists.shared


def _from_data(data: Any, default: float | None) -> Hotwords | dict[str, Hotwords]:
    values = [*data.values()] if isinstance(data, Mapping) else []
    if values and all(isinstance(v, Iterable) and not isinstance(v, str) for v in values):
        return {str(utt): entries.from_values(each, default) for utt, each in data.items()}
    return entries.from_values(data, default)


def _read_file(file: RecordFile, default: float | None) -> Hotwords | dict[str, Hotwords]:
    if not _JSON_START.match("\n".join(file.start)):
        found: Any = entries.checked(_entries(_rows(file)), default)
    elif _is_json_lines(file):
        found = _json_lines(file, default)
    else:
        with errors_in(file.name):
            data = _json_document(file)
            is_wrapped = isinstance(data, dict) and len(data) == 1 and _LIST.find(data)
            found = _from_data(next(iter(data.values())) if is_wrapped else data, default)
    if not found:
        raise LMError(f"{file.name}: there are no hotwords in it; list one word or phrase a line")
    return found


def _is_json_lines(file: RecordFile) -> bool:
    """A file's only object may be a JSON line, or a weight for each phrase."""
    if not (file.is_json and file.start[0].rstrip().endswith("}")):
        return False
    _, first = next(file.objects())
    has_list = _LIST.find(first) and UTT.find(first)
    return bool(file.lines[1:] or has_list) or any(isinstance(v, str) for v in first.values())


def _json_document(file: RecordFile) -> Any:
    try:
        return json.loads("\n".join(line for _, line in file.lines))
    except (RecursionError, ValueError) as error:
        raise LMError(f"not valid JSON ({getattr(error, 'msg', 'too deep')})") from None


def _json_lines(file: RecordFile, default: float | None) -> Hotwords | dict[str, Hotwords]:
    _, first = next(file.objects())
    if not (key := _LIST.find(first)):
        return entries.checked(_entries(file.objects()), default)
    lists: dict[str, Hotwords] = {}
    for where, record in file.objects():
        with errors_in(where):
            if not isinstance(utt := record.get(UTT.find(record) or ""), str | int):
                raise LMError(f"this list of {key} is for no utterance; add an 'id'")
            if (utt := str(utt).strip()) in lists:
                raise LMError(f"the utterance {utt} already has a list; join the two")
            lists[utt] = entries.from_values(record.get(key) or [], default)
    return lists


def _entries(rows: Iterable[Row]) -> Iterator[entries.Hotword]:
    for where, record in rows:
        with errors_in(where):
            is_plain = record.keys() <= {"phrase", "weight"}
            phrase, weight = record.get("phrase"), record.get("weight")
            hotword = entries.entry(phrase, weight) if is_plain else entries.from_record(record)
        yield hotword


def _rows(file: RecordFile) -> list[Row]:
    """A record for each hotword of a table or a plain list, with its weight as a number."""
    if header := _header(file):
        table = [(at, _named_cells(row)) for at, row in file.rows(header)]
        separator = header.separator
    else:
        lines = [(at, line.strip(" ")) for at, line in bare_rows(file.lines) if line[:2] != "# "]
        table, separator = _without_header(lines)
    for where, row in table:
        if row["weight"] and not _IS_NUMBER.fullmatch(row["weight"]):
            raise LMError(f"{where}: the weight '{row['weight'][:30]}' is no number; correct it")
    mark = decimal_marks(table, ["weight"], separator)["weight"]
    for where, row in table:
        try:
            row["weight"] = float(plain_number(row["weight"], mark)) if row["weight"] else None
        except ValueError:
            raise LMError(f"{where}: the weight '{row['weight'][:30]}' is no number") from None
    if _ends_with_total(table):
        warn(f"{table.pop()[0]}: not using this row of totals")
    return table


def _header(file: RecordFile) -> Header | None:
    """`word,5` is an entry, and no header."""
    header = file.header(PHRASE, SAID, WRITTEN, WEIGHT) or file.header(
        WRITTEN._replace(is_required=True), SAID, WEIGHT
    )
    return None if header and any(map(_IS_NUMBER.fullmatch, header.names)) else header


def _named_cells(row: Mapping[str, str]) -> dict[str, Any]:
    keys = (column.key for column in (PHRASE, SAID, WRITTEN))
    cells = {key: unguarded(row[key].strip()) for key in keys if key in row}
    return cells | {"weight": row.get("weight", "").strip()}


def _ends_with_total(table: list[Row]) -> bool:
    """`Total` is also a name, but then its weight is not the sum of the others."""
    weights = [row["weight"] or 0 for _, row in table]
    is_sum = len(table) > 1 and weights[-1] and math.isclose(2 * weights[-1], sum(weights))
    return bool(is_sum and _TOTAL.fullmatch(table[-1][1].get("phrase", "")))


def _without_header(lines: Lines) -> tuple[list[Row], str]:
    """The rows, and the separator if it is a semicolon, which goes with decimal commas."""
    table = []
    for where, line in lines:
        with errors_in(where):
            table.append((where, _parsed(line)))
    if len(table) > 1 and not table[0][1]["weight"] and PHRASE.find([table[0][1]["phrase"]]):
        del table[0]  # The header of a single column.
    _take_funasr_weights(table)
    return table, ";" * any(";" in line for _, line in lines)


def _parsed(line: str) -> dict[str, Any]:
    """A separator or a colon counts only before a number, so `Smith, Jones` is one phrase."""
    if line.isalpha() or len(line) > _LONGEST_LINE:
        return {"phrase": line, "weight": ""}
    for separator in _SEPARATORS:
        cells = Header(-1, separator, quoted=True).cells(line) or line.split(separator)
        phrase, *others = [cell.strip() for cell in cells if cell.strip()] or [""]
        has_number = any(map(_IS_NUMBER.fullmatch, others)) and not _IS_NUMBER.fullmatch(line)
        if has_number or (others and separator == "\t"):
            is_in_number = separator == "," and re.search(r" \d+,\d", line)
            if is_in_number or others[1:] or not _IS_NUMBER.fullmatch(others[0]):
                raise LMError(f"it is unclear what '{line[:60]}' lists; {_NAME_COLUMNS}")
            return {"phrase": unguarded(phrase), "weight": others[0]}
        if not others and phrase != line:  # It was quoted, or the other cells are empty.
            line = unguarded(phrase)
    phrase, weight, _, written = _SHERPA.fullmatch(line).groups()  # type: ignore[union-attr]
    if not weight and (found := _AFTER_COLON.fullmatch(phrase)):
        phrase, weight = found.groups()
    row = {"phrase": phrase, "weight": weight or ""}
    return row | {"written": written.replace("_", " ")} if written else row


def _take_funasr_weights(table: list[Row]) -> None:
    """FunASR puts only a space before a weight, but `Route 66` also ends with a number."""
    if any(row["weight"] for _, row in table):
        return
    matches = [_AFTER_SPACE.fullmatch(row["phrase"][:_LONGEST_LINE]) for _, row in table]
    found = [match for match in matches if match]
    is_total = bool(found) and _TOTAL.fullmatch(found[-1][1])
    numbers = [abs(float(re.sub("[.,eE].*|−", "", m[2]).strip("+-") or 0)) for m in found]
    are_names = (
        max(numbers[: -1 if is_total else None], default=0) > _MOST_FUNASR_WEIGHT
        or len({match[1] for match in found}) <= len({match[0] for match in found}) / 2
    )
    if are_names or 2 * len(found) <= len(table):
        return
    if None in matches:
        where, row = table[matches.index(None)]
        raise LMError(
            f"{where}: most lines end with a number, but '{row['phrase'][:60]}' does not, so it is "
            "unclear whether those are weights; put a tab before each weight, or if they are "
            "parts of the names, start the file with the header 'phrase,weight'"
        )
    warn(
        f"{table[0][0]}: every line ends with a number, which is read as its weight; if these are "
        "parts of the names, start the file with the header 'phrase,weight'"
    )
    for (_, row), match in zip(table, found, strict=True):
        row["phrase"], row["weight"] = match.groups()
