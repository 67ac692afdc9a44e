"""Files of minimal pairs: BLiMP's JSON lines, and tables."""

import logging
from collections.abc import Iterator

from lm.errors import LMError
from lm.io.paths import FilePath, stem
from lm.io.record_reader import RecordFile
from lm.io.table_reader import SEPARATORS, Column, Row, bare_rows, without_header

Pair = tuple[str, str]
"""The good sentence, and the bad one."""

_SENTENCE = r"(?:sen(?:t|tence)?_)?(?:{})(?:_sentence)?"
_GOOD = Column("good", (_SENTENCE.format("good|grammatical|acceptable|correct"),))
_BAD = Column("bad", (_SENTENCE.format("bad|ungrammatical|unacceptable|incorrect|wrong"),))
_SET = Column("set", ("uid|set|paradigm|phenomenon",), is_required=False)

log = logging.getLogger(__name__)


def read_pairs(path: FilePath) -> Iterator[tuple[str, Pair]]:
    """Each pair with the name of its set, which is by default the file's."""
    file = RecordFile.read(path)
    for where, record in file.records(_GOOD, _BAD, _SET) or _two_columns(file):
        good, bad = record["good"], record["bad"]
        if not (isinstance(good, str) and isinstance(bad, str) and good.strip() and bad.strip()):
            raise LMError(f"{where}: expected two sentences, named sentence_good and sentence_bad")
        yield str(record.get("set") or stem(path)).strip(), (good, bad)


def _two_columns(file: RecordFile) -> Iterator[Row]:
    """A table of two columns with no header."""
    if not (lines := bare_rows(file.lines)):
        raise LMError(f"{file.name}: empty; give a good sentence and a bad one on each line")
    for separator in SEPARATORS:
        table = without_header(lines, separator, ["good", "bad"])
        if len(first := list(filter(str.strip, table.cells(lines[0][1])))) == 2:
            if " " not in "".join(first) and "".join(first).isascii() and " " in lines[-1][1]:
                break  # This is a header, but its names do not say which column is good.
            log.info(f"lm: {file.name} has no header, so its first column is taken as the good one")
            return RecordFile(file.name, lines).rows(table)
    raise LMError(
        f"{file.name}: expected two columns of sentences, or a header that names good and bad"
    )
