"""JSON lines: a corpus or a manifest with an object on each line."""

import json
import logging
import re
from collections.abc import Mapping, Sequence
from typing import Any

from lm.errors import LMError
from lm.io.table_reader import TEXT, Column
from lm.io.table_writer import printable

TEXT_FIELDS = TEXT.names

_OBJECT = re.compile(r'\s*\{\s*"(?:[^"\\]|\\.)*"\s*:')
_DOCUMENT = re.compile(r'\s*(?:\[\s*\{\s*|\{[ \t]*\n\s*)"[^"\n]*"\s*:|\s*\[\s*"[^"\n]*",\s*"')

log = logging.getLogger(__name__)


def is_json_lines(start: Sequence[str]) -> bool:
    """Judge by a file's first lines that are not blank, of which a few may be broken."""
    objects = [bool(_OBJECT.match(line)) for line in start]
    return 2 * sum(objects) + sum(objects[:1]) > len(start)


def refuse_document(start: Sequence[str], name: str) -> None:
    if _DOCUMENT.match("\n".join(start)):
        raise LMError(f"{name}: this is one JSON document; save it as plain text or as JSON lines")


def parse_object(where: str, line: str) -> dict[str, Any]:
    try:
        record = json.loads(line)
    except (RecursionError, ValueError) as error:
        reason = getattr(error, "msg", "too long or too deep")
        raise LMError(f"{where}: not valid JSON ({reason}); put one object on each line") from None
    if not isinstance(record, dict):
        raise LMError(f"{where}: expected a JSON object, as on the first line")
    return record


def text_field(name: str, record: Mapping[str, Any], column: Column = TEXT) -> str:
    """The name of the field to read, in the file `name` that starts with this record."""
    # A field that is null in the first record is still the one to read.
    for field in sorted(
        column.matches(record), key=lambda field: not isinstance(record[field], str)
    ):
        if isinstance(record[field], str | None) or field == "text":
            log.info(f"lm: reading the field '{field}' of the JSON lines in {name}")
            return field
    raise LMError(
        f"{name}: these are JSON lines with the fields {printable(', '.join(record)[:200])}; "
        "rename the one that holds the words to 'text'"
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
        raise LMError(f"{where}: the text has half a surrogate pair; correct the line") from None
    return text
