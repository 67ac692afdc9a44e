"""The formats of n-best lists. Each has a function that recognises it, and one that reads it.

Every reader gives natural logs of which higher is better.
"""

from collections.abc import Callable, Mapping
from dataclasses import replace

from lm.asr.lists import NBest
from lm.asr.nbest.formats import job_folders, json_documents, moses, nemo, srilm, tsv
from lm.asr.nbest.formats.list_files import UNREADABLE, ListSource
from lm.asr.nbest.score_columns import settled, with_order_checked
from lm.errors import LMError, suggest
from lm.io.paths import FilePath, display_name

FORMATS: dict[str, tuple[Callable[[ListSource], object], Callable[[ListSource], NBest]]] = {
    "espnet": (job_folders.espnet_folders, job_folders.read_espnet),
    "kaldi": (job_folders.kaldi_folders, job_folders.read_kaldi),
    "espnet1": (json_documents.is_espnet1, json_documents.read_espnet1),
    "jsonl": (tsv.is_json_lines, tsv.read_json_lines),
    "mlm": (json_documents.is_mlm, json_documents.read_mlm),
    "tsv": (tsv.find_header, tsv.read_table),
    "csv": (tsv.find_header, tsv.read_table),
    "moses": (moses.recognises, moses.read),
    "srilm": (srilm.recognises, srilm.read),
    "nemo": (nemo.recognises, nemo.read),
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
    source, name = ListSource(path, references), display_name(path)
    recognised = (format for format, (recognises, _) in FORMATS.items() if recognises(source))
    if not (format := format or next(recognised, None)):
        raise LMError(
            f"{name}: not n-best lists in a known format; start the file with a "
            "tab-separated header such as 'utt score text', or name its format"
        )
    _, read = FORMATS[format]
    try:
        lists = read(source)
    except UNREADABLE as error:
        raise LMError(f"{name}: {error}") from None
    if is_users := format in _WITH_USERS_COLUMNS:
        lists = settled(lists, name)
    lists = with_order_checked(lists, name, is_ranked=not is_users)
    return replace(lists, format=format)
