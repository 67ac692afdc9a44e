"""Other programs' n-best formats, a module each, with `recognises(source)` and `read(source)`.

Every reader gives natural logs of which higher is better.
"""

from lm.errors import LMError, suggest
from lm.paths import FilePath
from lm.rescore.formats import espnet, json_lines, kaldi, mlm, moses, nemo, srilm, table
from lm.rescore.formats.source import UNREADABLE, Source
from lm.rescore.nbest import NBest

FORMATS = {
    "espnet": espnet,
    "kaldi": kaldi,
    "jsonl": json_lines,
    "mlm": mlm,
    "tsv": table,
    "csv": table,
    "moses": moses,
    "srilm": srilm,
    "nemo": nemo,
}
"""In the order in which they are tried."""


def read_nbest(path: FilePath, format: str | None = None, ids: list[str] | None = None) -> NBest:
    """`ids` name the utterances, in order, for a format that does not."""
    if format is not None and format not in FORMATS:
        raise LMError(f"unknown n-best format '{format}'; {suggest(format, FORMATS)}")
    source = Source(path, ids)
    found = format or next((name for name, f in FORMATS.items() if f.recognises(source)), None)
    if found is None:
        raise LMError(
            f"{source.name}: not n-best lists in a known format; start the file with a "
            "tab-separated header such as 'utt score text', or name its format"
        )
    try:
        lists: NBest = FORMATS[found].read(source)
    except UNREADABLE as error:
        raise LMError(f"{source.name}: {error}") from None
    return lists
