"""Our JSON Lines: an object for each hypothesis, with `utt`, `text` and any number of scores."""

import json

from lm.asr.nbest.formats.list_files import UNREADABLE, ListSource, utterance_id
from lm.asr.nbest.nbest import TOTAL, Hypothesis, NBest, finite
from lm.errors import LMError


def recognises(source: ListSource) -> bool:
    try:
        return isinstance(json.loads(source.first_line)["utt"], str | int)
    except (*UNREADABLE, KeyError, TypeError):
        return False


def read(source: ListSource) -> NBest:
    """The scores are the numbers in the first object that has any."""
    names: list[str] = []
    hypotheses = []
    for where, row in source.file.objects():
        if "utt" not in row or not isinstance(row.get("text"), str):
            raise LMError(f"{where}: expected a JSON object with 'utt' and 'text'")
        if not names:
            numeric = (key for key in row if key == TOTAL or type(row[key]) in (int, float))
            names = [key for key in numeric if key != "utt"]
        try:
            scores = {name: finite(row.get(name), name) for name in names}
            hypotheses.append(Hypothesis(utterance_id(row["utt"]), row["text"], scores))
        except UNREADABLE as error:
            raise LMError(f"{where}: {error}") from None
    return NBest.of(hypotheses)
