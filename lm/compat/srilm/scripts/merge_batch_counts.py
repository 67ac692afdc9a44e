"""merge-batch-counts: replace a folder's count files by one, which holds their sum.

  [-l N] FOLDER [LIST | ITERATION]

LIST names the files to add up instead. Those outside the folder are left as they are. -l and
ITERATION have no effect, because all files are added in one pass.

Example: lm srilm merge-batch-counts counts
"""

import sys
from collections.abc import Sequence
from pathlib import Path

from lm.compat.srilm.flags import parse, whole
from lm.compat.srilm.scripts.make_batch_counts import listed_files
from lm.errors import LMError
from lm.io.paths import is_file
from lm.ngram.counting.counts import Counts

_TOOL = "merge-batch-counts"


def run(arguments: Sequence[str]) -> None:
    operands = parse(_TOOL, arguments, {"l": whole})[1]
    if not 1 <= len(operands) <= 2 or not (folder := Path(operands[0])).is_dir():
        raise LMError(f"{_TOOL}: name the folder that make-batch-counts wrote to")
    files = sorted([*folder.glob("*.ngrams"), *folder.glob("*.ngrams.gz")])
    if operands[1:] and (is_file(operands[1]) or not operands[1].isdecimal()):
        files = list(map(Path, listed_files(operands[1])))
    if not files:
        raise LMError(f"{folder}: this folder has no *.ngrams or *.ngrams.gz file")
    # Under this name, a second run that follows a crash does not count the sum beside its parts.
    if (unfinished := folder / "merged-sum.gz").exists():
        raise LMError(f"{unfinished} is the sum from a run that was stopped; use it, or delete it")
    Counts.read(*files).save(unfinished)
    for file in files:
        if file.parent.samefile(folder):
            file.unlink(missing_ok=True)
    names = (folder / f"merge-iter{n}-1.ngrams.gz" for n in range(1, sys.maxsize))
    final = unfinished.rename(next(name for name in names if not name.exists()))
    print(f"final counts in {final}", file=sys.stderr)
