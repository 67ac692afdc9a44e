"""A run's tables, for the terminal and for the report."""

from dataclasses import replace
from typing import Any

from lm.asr.nbest.system_comparison import error_table
from lm.evaluate.comparison_table import overlap_notes
from lm.io.table_writer import Table


def rescoring_table(results: dict[str, Any]) -> Table:
    table = error_table(results)
    texts = {"dev_ref": "dev references", "test_ref": "test references"}
    return replace(table, notes=[*table.notes, *overlap_notes(results, texts)])
