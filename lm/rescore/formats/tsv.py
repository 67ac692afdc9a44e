"""Our TSV and CSV: a header that names `utt`, `text` and any number of scores."""

import csv
import io
import json
import re
from pathlib import Path

from lm.errors import LMError, warn
from lm.io import table_reader
from lm.io.files import write_text
from lm.io.paths import FilePath
from lm.io.table_writer import guarded, unguarded
from lm.rescore.formats.list_files import Source, utterance_id
from lm.rescore.nbest import TOTAL, Hypothesis, NBest, finite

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
    if None in points.values() and header.separator != ";":
        warn(
            f"{source.name}: commas are read as decimal points; if they part thousands, remove them"
        )

    hypotheses = []
    for where, row in rows:
        try:
            scores = {
                n: finite(table_reader.plain_number(row[n], p or ","), n) for n, p in points.items()
            }
            utt, text = (
                row[n] if header.separator == "\t" else unguarded(row[n]) for n in ("utt", "text")
            )
            hypotheses.append(Hypothesis(utterance_id(utt), text, scores))
        except ValueError as error:
            raise LMError(f"{where}: {error}") from None
    return NBest.of(hypotheses)


def write(path: FilePath, lists: dict[str, list[tuple[str, dict[str, float]]]]) -> None:
    """Write CSV or JSON lines if the name has that suffix, and otherwise with tabs."""
    suffixes = [suffix.lower() for suffix in Path(path).suffixes[-2:]]
    names = list(next(iter(lists.values()))[0][1])
    header = ["utt", *(" ".join(name.split()) for name in names), "text"]
    rows = [(utt, scores, text) for utt, hypotheses in lists.items() for text, scores in hypotheses]
    output = io.StringIO()
    if ".jsonl" in suffixes:
        records = ({"utt": utt, **scores, "text": text} for utt, scores, text in rows)
        output.writelines(f"{json.dumps(record, ensure_ascii=False)}\n" for record in records)
    elif ".csv" in suffixes:
        cells = ([guarded(utt), *_figures(scores), guarded(text)] for utt, scores, text in rows)
        csv.writer(output, lineterminator="\n").writerows([map(guarded, header), *cells])
    else:
        cells = ([utt, *_figures(scores), text] for utt, scores, text in rows)
        output.writelines("\t".join(line) + "\n" for line in [header, *cells])
    write_text(path, output.getvalue())


def _figures(scores: dict[str, float]) -> list[str]:
    return [f"{score:.10g}" for score in scores.values()]
