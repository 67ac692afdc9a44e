"""Options and arguments that several commands share."""

from pathlib import Path
from typing import Annotated

from cyclopts import Parameter

from lm.errors import LMError
from lm.files import COMPRESSION, check_input, is_standard_stream

Json = Annotated[bool, Parameter(help="Print the result as JSON.", show_default=False)]
Device = Annotated[str, Parameter(help="Where neural models run: auto, cpu, cuda, cuda:N or mps.")]
OUTPUT = Parameter(alias="-o")


def check_inputs(*paths: str | None) -> None:
    """Find a missing file now, not after a large model has loaded."""
    given = [path for path in paths if path is not None]
    if sum(map(is_standard_stream, given)) > 1:
        raise LMError("standard input (-) can be read only once; save one of the inputs to a file")
    for path in given:
        check_input(path)


def model_names(paths: list[str]) -> list[str]:
    """Short names for a table: the files' stems, or their whole paths where stems repeat."""
    if len(set(paths)) < len(paths):
        raise LMError(f"{max(paths, key=paths.count)} is given twice; name each model once")
    files = [Path(path) for path in paths]
    stems = [(file.with_suffix("") if file.suffix in COMPRESSION else file).stem for file in files]
    return stems if len(set(stems)) == len(stems) else paths
