"""Options and arguments that several commands share."""

from collections.abc import Sequence
from pathlib import Path
from typing import Annotated, Any, get_origin

from cyclopts import Parameter, Token

from lm.errors import LMError
from lm.files import COMPRESSION, check_input, is_standard_stream

_DASH = "\0-"  # No real argument can hold a zero byte.


def hide_dashes(arguments: list[str]) -> list[str]:
    """cyclopts takes a lone `-` for an unknown option, so it travels in disguise."""
    return [_DASH if argument == "-" else argument for argument in arguments]


def _file_names(hint: Any, tokens: Sequence[Token]) -> str | list[str]:
    names = ["-" if token.value == _DASH else token.value for token in tokens]
    if "" in names:
        raise ValueError("A file name cannot be empty.")
    return names if get_origin(hint) is list else names[0]


_FILE = Parameter(converter=_file_names, metavar="FILE")

File = Annotated[str, _FILE]
Files = Annotated[list[str], _FILE]
MaybeFile = Annotated[str | None, _FILE]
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
