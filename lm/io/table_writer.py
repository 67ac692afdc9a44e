"""Tables for a terminal, a paper, a page or a data file. Whatever a cell holds stays text."""

import csv
import html
import io
import json
import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

from lm.errors import check_choice

_FORMULA = r"""(?=['"\s]*[-+=@])"""
_CONTROL = re.compile(r"[\x00-\x1f\x7f-\x9f]")
_ESCAPE = re.compile(r"\\x(0[0-8ef]|1[0-9a-f]|7f|[89][0-9a-f])")
_LATEX = (
    {c: f"\\{c}" for c in "#$%&_{}"}
    | {c: f"{{{c}}}" for c in "[]*"}
    | {
        "\\": r"\textbackslash{}",
        "^": r"\textasciicircum{}",
        "~": r"\textasciitilde{}",
        "<": r"\textless{}",
        ">": r"\textgreater{}",
        "|": r"\textbar{}",
    }
)


@dataclass(frozen=True)
class Table:
    rows: Sequence[Sequence[str]]
    """The first is the header."""
    left: int = 1
    """How many columns hold text. The rest are figures, flush right."""
    notes: Sequence[str] = ()

    def render(self, format: str = "text") -> str:
        check_format(format)
        rows = [[printable(cell) for cell in row] for row in self.rows]
        return _FORMATS[format](Table(rows, self.left, [printable(note) for note in self.notes]))


def check_format(format: str) -> None:
    check_choice("table format", format, _FORMATS)


def printable(text: str) -> str:
    """Users' text must not move the cursor, break the line or turn its direction."""
    controls = r"[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]"
    return re.sub(controls, lambda match: repr(match[0])[1:-1], text)


def guarded(cell: str) -> str:
    """Make a CSV cell safe: a spreadsheet would run a text that starts like a formula."""
    return re.sub(f"^{_FORMULA}", "'", cell)


def unguarded(cell: str) -> str:
    return re.sub(f"^'{_FORMULA}", "", cell)


def escaped(text: str) -> str:
    """For a file that is read back: a terminal that shows it would obey a control character."""
    return _CONTROL.sub(lambda match: f"\\x{ord(match[0]):02x}", text)


def unescaped(text: str) -> str:
    return _ESCAPE.sub(lambda match: chr(int(match[1], 16)), text)


def table_text(header: Sequence[str], rows: Iterable[Sequence[str | float]], suffix: str) -> str:
    """A data file: CSV or JSON lines if that is the suffix, and otherwise with tabs."""
    if suffix in (".jsonl", ".ndjson"):
        lines = (
            json.dumps(dict(zip(header, row, strict=True)), ensure_ascii=False) for row in rows
        )
        return "".join(_CONTROL.sub(lambda m: f"\\u{ord(m[0]):04x}", line) + "\n" for line in lines)
    table = (list(map(_data_cell, row)) for row in [header, *rows])
    return _csv_text(table) if suffix == ".csv" else "".join("\t".join(row) + "\n" for row in table)


def _csv_text(rows: Iterable[Iterable[str]]) -> str:
    csv.writer(output := io.StringIO(), lineterminator="\n").writerows(rows)
    return output.getvalue()


def _data_cell(value: str | float) -> str:
    return f"{value:.10g}" if isinstance(value, float) else guarded(escaped(str(value)))


def _text(table: Table) -> str:
    """Never wrapped or cut, so it can be piped."""
    from rich.cells import cell_len

    widths = [max(map(cell_len, column)) for column in zip(*table.rows, strict=True)]

    def padded(cell: str, column: int) -> str:
        gap = " " * (widths[column] - cell_len(cell))
        return cell + gap if column < table.left else gap + cell

    lines = ["  ".join(map(padded, row, range(len(row)))).rstrip() for row in table.rows]
    return "\n".join([*lines, *table.notes])


def _markdown(table: Table) -> str:
    def literal(text: str) -> str:
        return re.sub(r"[\\`*_\[\]<>|&~$]", r"\\\g<0>", text)

    header, *body = ([literal(cell) for cell in row] for row in table.rows)
    rule = ["---" if column < table.left else "--:" for column in range(len(header))]
    lines = "\n".join(f"| {' | '.join(row)} |" for row in [header, rule, *body])
    return "\n\n".join([lines, *map(literal, table.notes)])


def _csv(table: Table) -> str:
    """CSV has no place for the notes."""
    body = ([*map(guarded, row[: table.left]), *row[table.left :]] for row in table.rows[1:])
    return _csv_text([map(guarded, table.rows[0]), *body]).removesuffix("\n")


def _latex(table: Table) -> str:
    """It needs no package."""

    def cell(text: str, is_figure: bool) -> str:
        text = text.translate(str.maketrans(_LATEX))
        return text.replace("-", "$-$") if is_figure else re.sub("-(?=-)", "-{}", text)

    header, *body = (
        " & ".join(cell(text, number > 0 and i >= table.left) for i, text in enumerate(row))
        + r" \\"
        for number, row in enumerate(table.rows)
    )
    columns = ("l" * table.left).ljust(len(table.rows[0]), "r")
    lines = [rf"\begin{{tabular}}{{{columns}}}", r"\hline", header, r"\hline", *body, r"\hline"]
    return "\n".join([*lines, r"\end{tabular}", *(f"% {note}" for note in table.notes)])


def _html(table: Table) -> str:
    def line(row: Sequence[str], tag: str) -> str:
        sides = ("left" if column < table.left else "right" for column in range(len(row)))
        pairs = zip(sides, map(html.escape, row), strict=True)
        cells = (f'<{tag} style="text-align:{side}">{cell}</{tag}>' for side, cell in pairs)
        return f"<tr>{''.join(cells)}</tr>"

    header, *body = table.rows
    lines = ["<table>", line(header, "th"), *(line(row, "td") for row in body), "</table>"]
    return "\n".join([*lines, *(f"<p>{html.escape(note)}</p>" for note in table.notes)])


_FORMATS: dict[str, Callable[[Table], str]] = {
    "text": _text,
    "md": _markdown,
    "csv": _csv,
    "latex": _latex,
    "html": _html,
}
