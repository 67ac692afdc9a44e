"""Finding a record's text by the names of its fields, such as `text` or `meta.body`."""

import logging
from collections.abc import Iterable, Iterator, Sequence
from itertools import chain, islice
from typing import Any

from lm.errors import LMError, option
from lm.io import json_lines
from lm.io.table_writer import printable
from lm.text.commas import split_commas

Record = dict[str, Any]

_SAMPLED_RECORDS, _SEARCHED_RECORDS = 30, 10_000
_DEEPEST = 32

log = logging.getLogger(__name__)


def values_at(value: Any, name: str, depth: int = 0) -> list[Any]:
    """The values under a dotted name. A list gives those of all its items, or of a numbered one."""
    first, _, rest = name.partition(".")
    if depth > _DEEPEST:
        return []
    if isinstance(value, list):
        if first.isdecimal():
            value, name = value[int(first) : int(first) + 1], rest
        return [leaf for item in value for leaf in values_at(item, name, depth + 1)]
    if not name or value is None:
        return [value]
    if isinstance(value, dict):
        if name in value:  # A key may have a dot in it.
            return values_at(value[name], "", depth + 1)
        if first in value:
            return values_at(value[first], rest, depth + 1)
    return []


def texts_at(record: Record, names: Sequence[str]) -> list[Any]:
    """Strings, or in Parquet their bytes."""
    return [value for name in names for value in values_at(record, name) if _is_text(value)]


def choose_fields(
    field: str | Sequence[str] | None, records: Iterable[Record], file: str
) -> tuple[str, ...]:
    """The names to read in a file that starts with these records."""
    records = iter(records)
    sample = list(islice(records, _SAMPLED_RECORDS))
    if not field:
        for name in json_lines.TEXT_FIELDS:
            if any(_is_text(record.get(name)) for record in sample):
                if name != "text":
                    log.info(f"lm: reading the field '{name}'")
                return (name,)
        raise _no_such_field("text", sample, file)
    if isinstance(field, str):
        field = [field] if any(field in record for record in sample) else split_commas(field)
    names = tuple(dict.fromkeys(field))
    unseen, has_text = list(names), False
    for record in chain(sample, islice(records, _SEARCHED_RECORDS)):
        # One of several fields may be optional, and so null in the whole file.
        unseen = [name for name in unseen if not _is_text_or_null(record, name)]
        has_text = has_text or bool(texts_at(record, names))
        if has_text and not unseen:
            return names
    raise _no_such_field((unseen or names)[0], sample, file)


def _is_text(value: Any) -> bool:
    return isinstance(value, str | bytes)


def _is_text_or_null(record: Record, name: str) -> bool:
    return any(value is None or _is_text(value) for value in values_at(record, name))


def _no_such_field(name: str, sample: list[Record], file: str) -> LMError:
    listed = printable(", ".join(dict.fromkeys(_text_names(sample)))[:200]) or "none"
    return LMError(
        f"{file}: no field '{name}' holds text; set {option('field')} to one of those that do: "
        f"{listed}"
    )


def _text_names(value: Any, path: tuple[str, ...] = (), depth: int = 0) -> Iterator[str]:
    if _is_text(value):
        yield ".".join(path)
    elif isinstance(value, list) and depth < _DEEPEST:
        for item in value:
            yield from _text_names(item, path, depth + 1)
    elif isinstance(value, dict) and depth < _DEEPEST:
        for key, item in value.items():
            yield from _text_names(item, (*path, key), depth + 1)
