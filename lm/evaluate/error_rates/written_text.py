"""Users' ids and texts in the files that we write, where they must stay text and read back."""

import csv
import io
import json
import re
from collections.abc import Iterable, Sequence

from lm.errors import LMError
from lm.io.table_writer import guarded

_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f]")
_ESCAPE = re.compile(r"\\x(0[0-8ef]|1[0-9a-f]|7f|[89][0-9a-f])")


def escaped(text: str) -> str:
    """A terminal would obey a control character."""
    return _CONTROL.sub(lambda match: f"\\x{ord(match[0]):02x}", text)


def unescaped(text: str) -> str:
    return _ESCAPE.sub(lambda match: chr(int(match[1], 16)), text)


def check_ids(ids: Iterable[str]) -> None:
    for utt in map(str, ids):
        if len(utt.encode(errors="replace").split()) != 1:
            raise LMError(
                f"the utterance id {utt!r} is not one word, so it cannot be told from the text; "
                "rename it, or end the output's name with .tsv or .jsonl"
            )


def table_text(header: Sequence[str], rows: Iterable[Sequence[str | float]], suffix: str) -> str:
    """As CSV or JSON lines if that is the suffix, and otherwise with tabs."""
    if suffix in (".jsonl", ".ndjson"):
        lines = (
            json.dumps(dict(zip(header, row, strict=True)), ensure_ascii=False) for row in rows
        )
        return "".join(_CONTROL.sub(lambda m: f"\\u{ord(m[0]):04x}", line) + "\n" for line in lines)
    table = (list(map(_cell, row)) for row in [header, *rows])
    if suffix != ".csv":
        return "".join("\t".join(row) + "\n" for row in table)
    csv.writer(output := io.StringIO(), lineterminator="\n").writerows(table)
    return output.getvalue()


def _cell(value: str | float) -> str:
    return f"{value:.10g}" if isinstance(value, float) else guarded(escaped(str(value)))
