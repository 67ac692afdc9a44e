"""The one reader of records, for tables with a header and for JSON lines."""

from collections.abc import Iterable
from itertools import islice

from lm.io import json_lines
from lm.io.file_types import refuse_json_document, refuse_non_sentences

SAMPLED_LINES = 30
_SAMPLED_CHARACTERS = 20_000


def first_lines(lines: Iterable[str]) -> list[str]:
    """The lines by which a file's form is recognised. No more are taken from an iterator."""
    return list(islice(filter(str.strip, lines), SAMPLED_LINES))


def is_json_corpus(start: list[str], name: str) -> bool:
    """Whether a corpus with these `first_lines` is JSON lines. Otherwise it must be sentences."""
    if json_lines.is_json_lines(start):
        return True
    start = [line[:_SAMPLED_CHARACTERS].rstrip() for line in start]
    refuse_json_document(start, name)
    refuse_non_sentences(start, name)
    return False
