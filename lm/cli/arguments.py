"""From a command's parsed arguments to the library's: checks of files, and lists of numbers."""

import re
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, TypeVar

from lm.errors import LMError
from lm.io.paths import check_inputs, check_output, is_stdout
from lm.io.suffixes import check_suffix
from lm.text.commas import COMMAS, split_commas

N = TypeVar("N", int, float)


def keywords(arguments: Mapping[str, Any], *left_out: str) -> dict[str, Any]:
    """A command's `locals()` for the function of the same options, which prints no JSON."""
    return {name: value for name, value in arguments.items() if name not in ("json", *left_out)}


def check_files(
    inputs: Sequence[str | None],
    output: str | None = None,
    *,
    json: bool = False,
    native: bool = False,
    formats: Sequence[str] = (),
) -> None:
    """Find a wrong file name now, not after minutes of work.

    `native` rules out ARPA output. `formats` are those that the output's name may promise.
    """
    check_inputs(inputs)
    if output is None:
        return
    from lm.pretrained.files.identity import files_behind

    check_output(output, *files_behind(*inputs))
    takes_stdout([output], json)
    if native and not output.lower().endswith(".safetensors"):
        raise LMError(
            f"{output}: this model cannot be written as ARPA; end the name with .safetensors"
        )
    check_suffix(output, *formats)
    if output.lower().endswith(".safetensors"):
        from lm.io.native_file import check_native_output

        check_native_output(output)


def takes_stdout(outputs: Iterable[str | None], json: bool = False) -> bool:
    """Whether one of the outputs goes to stdout, which it cannot share with the JSON."""
    taken = any(is_stdout(path) for path in outputs if path)
    if taken and json:
        raise LMError("the output and the JSON cannot both go to stdout; give -o a file")
    return taken


def numbers(option: str, text: str | None, kind: type[N]) -> list[N] | None:
    """A comma-separated list. Whole numbers may be written like 1e6."""
    if text is None:
        return None
    if re.search(f"(?:^|[{COMMAS}]) *0[0-9]", text):
        raise LMError(
            f"{option} {text}: a number starts with 0; put commas between numbers, as in 1,2,2, "
            "and none inside one"
        )
    try:
        values = [float(part) for part in split_commas(text)]
        if all(kind(value) == value for value in values):
            return [kind(value) for value in values]
    except (ValueError, OverflowError):
        pass
    wanted = "whole numbers" if kind is int else "numbers"
    raise LMError(f"{option} {text}: expected {wanted}, with commas between them")
