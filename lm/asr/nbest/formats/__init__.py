"""Other programs' n-best formats, a module each, with `recognises(source)` and `read(source)`.

Every reader gives natural logs of which higher is better.
"""

from collections.abc import Callable, Mapping
from dataclasses import replace

from lm.asr.nbest.first_pass import settled, with_order_checked
from lm.asr.nbest.formats import espnet, espnet1, json_lines, kaldi, mlm, moses, nemo, srilm, tsv
from lm.asr.nbest.formats.list_files import UNREADABLE, ListSource
from lm.asr.nbest.nbest import NBest
from lm.errors import LMError, suggest
from lm.io.paths import FilePath

FORMATS = {
    "espnet": espnet,
    "kaldi": kaldi,
    "espnet1": espnet1,
    "jsonl": json_lines,
    "mlm": mlm,
    "tsv": tsv,
    "csv": tsv,
    "moses": moses,
    "srilm": srilm,
    "nemo": nemo,
}
"""In the order in which they are tried."""

_WITH_USERS_COLUMNS = "jsonl", "tsv", "csv"


def read_nbest(
    path: FilePath,
    format: str | None = None,
    references: Callable[[], Mapping[str, str]] | None = None,
) -> NBest:
    """`references` gives them in order, if the format turns out to have no ids."""
    if format is not None and format not in FORMATS:
        raise LMError(f"unknown n-best format '{format}'; {suggest(format, FORMATS)}")
    source = ListSource(path, references)
    format = format or next((name for name in FORMATS if FORMATS[name].recognises(source)), None)
    if format is None:
        raise LMError(
            f"{source.name}: not n-best lists in a known format; start the file with a "
            "tab-separated header such as 'utt score text', or name its format"
        )
    try:
        lists: NBest = FORMATS[format].read(source)
    except UNREADABLE as error:
        raise LMError(f"{source.name}: {error}") from None
    if is_users := format in _WITH_USERS_COLUMNS:
        lists = settled(lists, source.name)
    lists = with_order_checked(lists, source.name, is_ranked=not is_users)
    return replace(lists, format=format)
