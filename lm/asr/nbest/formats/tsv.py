"""Our TSV and CSV: a header that names `utt`, `text` and any number of scores."""

import re

from lm.asr.nbest.formats.list_files import Source, utterance_id
from lm.asr.nbest.nbest import TOTAL, Hypothesis, NBest, finite
from lm.errors import LMError, warn
from lm.evaluate.error_rates.written_text import table_text, unescaped
from lm.io import table_reader
from lm.io.files import write_text
from lm.io.paths import FilePath
from lm.io.suffixes import check_suffix, format_suffix
from lm.io.table_writer import unguarded

WRITTEN_FORMATS = ("TSV", "CSV", "JSON lines", "text")

_NUMBER = re.compile(r"\s*[-+−]?([\d.,][\d.,eE+-]*|(?i:inf\w*|nan))\s*")


def recognises(source: Source) -> bool:
    return table_reader.find_header(source.lines, "utt") is not None


def read(source: Source) -> NBest:
    header = table_reader.find_header(source.lines, "utt")
    named = [name for name in header.columns if name] if header else []
    if header is None or len(set(named)) < len(named):
        where = source.lines[header.line if header else 0][0] if source.lines else source.name
        raise LMError(
            f"{where}: expected a tab-separated header such as 'utt score text', "
            "with each name once"
        )
    rows = list(table_reader.rows(source.lines, header))
    if rows[1:] and rows[-1][1]["utt"].strip().lower() == "total" and not rows[-1][1]["text"]:
        warn(f"{rows.pop()[0]}: not using this row of totals")
    columns = {n: [row[n] for _, row in rows] for n in named if n not in ("utt", "text")}
    if rows and (TOTAL in columns or any(_NUMBER.fullmatch(own[0]) for own in columns.values())):
        labels = [n for n in columns if n != TOTAL and not any(map(_NUMBER.fullmatch, columns[n]))]
        if labels:
            warn(f"{source.name}: not using {', '.join(labels)}, which hold(s) no numbers")
        columns = {name: cells for name, cells in columns.items() if name not in labels}
    points = {name: table_reader.decimal_point(cells) for name, cells in columns.items()}
    # `1,250` is settled by the other columns, or by a semicolon as the separator.
    shown = {p for n, p in points.items() if p and any(p in cell for cell in columns[n])}
    usual = shown.pop() if len(shown) == 1 else "," if header.separator == ";" else None
    for name in (name for name, point in points.items() if not (point or usual)):
        where, cell = next((where, row[name]) for where, row in rows if "," in row[name])
        raise LMError(
            f"{where}: the comma in '{cell}' may be a decimal point or part thousands; write "
            "decimals with a point, and no mark between thousands"
        )

    hypotheses = []
    for where, row in rows:
        try:
            scores = {
                n: finite(table_reader.plain_number(row[n], p or usual or "."), n)
                for n, p in points.items()
            }
            utt, text = (unescaped(unguarded(row[n])) for n in ("utt", "text"))
            hypotheses.append(Hypothesis(utterance_id(utt), text, scores))
        except ValueError as error:
            raise LMError(f"{where}: {error}") from None
    return NBest.of(hypotheses)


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
