"""Our JSON Lines: an object for each hypothesis, with `utt`, `text` and any number of scores."""

import json
from typing import Any

from lm.asr.nbest.formats.list_files import UNREADABLE, Source, utterance_id
from lm.asr.nbest.nbest import TOTAL, Hypothesis, NBest, finite


def recognises(source: Source) -> bool:
    try:
        return isinstance(json.loads(source.first_line)["utt"], str | int)
    except (*UNREADABLE, KeyError, TypeError):
        return False


def read(source: Source) -> NBest:
    names: list[str] = []

    def hypothesis(line: str) -> Hypothesis:
        row = _object(line)
        numeric = [key for key in row if key == TOTAL or type(row[key]) in (int, float)]
        names.extend([] if names else [key for key in numeric if key != "utt"])
        scores = {name: finite(row.get(name), name) for name in names}
        return Hypothesis(utterance_id(row["utt"]), row["text"], scores)

    return NBest.of(source.parse(hypothesis))


def _object(line: str) -> dict[str, Any]:
    row = json.loads(line)
    if not (isinstance(row, dict) and "utt" in row and isinstance(row.get("text"), str)):
        raise ValueError("expected a JSON object with 'utt' and 'text'")
    return row
