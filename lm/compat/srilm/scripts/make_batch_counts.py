"""make-batch-counts: count the texts that a file lists, into one count file for each batch.

  LIST [BATCH-SIZE (10) [FILTER (none, or -) [FOLDER (counts) [FLAGS OF ngram-count...]]]]

FILTER is a command that takes a batch's file names, and prints their text.

Example: lm srilm make-batch-counts files.txt 5 cat counts -order 4
"""

import os
import shlex
import subprocess
import sys
import tempfile
from collections.abc import Sequence
from pathlib import Path

from lm.compat.srilm import ngram_count
from lm.compat.srilm.flags import check_files, given_files, parse, parse_only_flags
from lm.errors import LMError
from lm.io.encodings import written_by_us
from lm.io.files import open_input
from lm.io.line_reader import read_chunks
from lm.io.paths import check_file
from lm.runtime import spill

_TOOL = "make-batch-counts"
_NO_FILTER = "-", "cat", "/bin/cat"


def run(arguments: Sequence[str]) -> None:
    typed = parse(_TOOL, arguments[:4], {})[1]
    listing, size, command, folder = [*typed, *["", "10", "-", "counts"][len(typed) :]]
    if not listing or not size.isdecimal() or not int(size):
        raise LMError(f"{_TOOL}: name a list of files, and then how many make a batch")
    flags = parse_only_flags("ngram-count", arguments[4:], ngram_count.FLAGS)
    files = listed_files(listing)
    Path(folder).mkdir(parents=True, exist_ok=True)
    firsts = range(0, len(files), int(size))
    outputs = [
        str(Path(folder, f"{Path(listing).name}-{n + 1}.ngrams.gz")) for n in range(len(firsts))
    ]
    side_files = given_files(flags, ngram_count.OUTPUTS)
    check_files([listing, *files, *given_files(flags, ["vocab"])], [*outputs, *side_files])
    for first, output in zip(firsts, outputs, strict=True):
        print(f"counting in {output}", file=sys.stderr)
        with tempfile.TemporaryDirectory(dir=spill.folder()) as home:
            _join(files[first : first + int(size)], command, text := Path(home, "text"))
            with written_by_us([text] if command in _NO_FILTER else []):
                ngram_count.count_and_estimate(flags | {"text": str(text), "write": output})


def listed_files(listing: str) -> list[str]:
    with open_input(listing) as stream:
        files = list(map(os.fsdecode, stream.read().split()))
    if not files:
        raise LMError(f"{listing}: this list is empty; name one file on each line")
    for file in files:
        check_file(file)
    return files


def _join(files: Sequence[str], command: str, text: Path) -> None:
    with text.open("wb") as stream:
        if command in _NO_FILTER:
            for file in files:
                stream.writelines(read_chunks(file, False, False))
                stream.write(b"\n")
        elif status := subprocess.run([*shlex.split(command), *files], stdout=stream).returncode:
            raise LMError(f"{_TOOL}: the filter {command} failed with status {status}")
