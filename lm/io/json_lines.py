"""JSON lines: a corpus or a manifest with an object on each line."""

import json
import logging
import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from lm.errors import LMError
from lm.io.table_reader import OTHER_NAMES
from lm.io.table_writer import printable

TEXT_FIELDS = "text", *OTHER_NAMES["text"]
"""The first of these that the first object has holds the text."""

_OBJECT = re.compile(r'\s*\{\s*"(?:[^"\\]|\\.)*"\s*:')
_SAMPLED_LINES = 20

log = logging.getLogger(__name__)


def is_json_lines(lines: Sequence[str]) -> bool:
    """Judge by the first lines of a file, of which a few may be broken."""
    sample = [line for line in lines if line.strip()][:_SAMPLED_LINES]
    objects = sum(bool(_OBJECT.match(line)) for line in sample)
    return bool(sample) and 2 * objects + bool(_OBJECT.match(sample[0])) > len(sample)


def parse_object(where: str, line: str) -> dict[str, Any]:
    try:
        record = json.loads(line)
    except (RecursionError, ValueError) as error:
        reason = getattr(error, "msg", "too long or too deep")
        raise LMError(f"{where}: not valid JSON ({reason}); put one object on each line") from None
    if not isinstance(record, dict):
        raise LMError(f"{where}: expected a JSON object, as on the first line")
    return record


def text_field(where: str, record: Mapping[str, Any], fields: Iterable[str] = TEXT_FIELDS) -> str:
    """The name of the field to read, in the file that starts with this record."""
    name = where.rpartition(", line ")[0]
    present = [field for field in fields if field in record]
    # A field that is null in the first record is still the one to read.
    for field in sorted(present, key=lambda field: not isinstance(record[field], str)):
        if isinstance(record[field], str | None) or field == "text":
            log.info(f"lm: reading the field '{field}' of the JSON lines in {name}")
            return field
    raise LMError(
        f"{name}: these are JSON lines with the fields {printable(', '.join(record)[:200])}; "
        "name the one with the words 'text'"
    )


def text_of(where: str, record: Mapping[str, Any], field: str) -> str:
    if not isinstance(text := record.get(field), str):
        is_null = text is None and field in record
        raise LMError(
            f"{where}: this JSON object has no string '{field}'{', only null' * is_null}; "
            "correct or remove the line"
        )
    try:
        text.encode()
    except UnicodeEncodeError:
        raise LMError(f"{where}: the text has half a surrogate pair; mend the line") from None
    return text
