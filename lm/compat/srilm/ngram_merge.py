"""ngram-merge: add up count files. They need not be sorted.

  [-write COUNTS] COUNTS...

Example: lm srilm ngram-merge -write all.counts.gz a.counts b.counts
"""

from collections.abc import Sequence

from lm.compat.srilm.flags import check_files, parse
from lm.ngram.counting.counts import Counts


def run(arguments: Sequence[str]) -> None:
    flags, files = parse("ngram-merge", arguments, {"write": str})
    output = flags.get("write", "-")
    check_files(files, [output])
    Counts.read(*files).save(output)
