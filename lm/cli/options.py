"""Options and arguments that several commands share."""

import re
from collections.abc import Iterable, Sequence
from typing import Annotated, Any, TypeVar, get_origin

from cyclopts import Parameter, Token

from lm.errors import LMError
from lm.io.paths import (
    check_inputs,
    check_output,
    is_stdout,
)
from lm.io.suffixes import check_suffix
from lm.text.commas import COMMAS, split_commas

N = TypeVar("N", int, float)

_DASH = "\0-"  # No real argument can hold a zero byte.


def hide_dashes(arguments: list[str]) -> list[str]:
    """cyclopts takes a lone `-` for an unknown option, so it travels in disguise."""
    return [_DASH if argument == "-" else argument for argument in arguments]


def _strings(hint: Any, tokens: Sequence[Token]) -> str | list[str]:
    strings = ["-" if token.value == _DASH else token.value for token in tokens]
    return strings if get_origin(hint) in (list, tuple) else strings[0]


def _phrases(hint: Any, tokens: Sequence[Token]) -> str | list[str]:
    """Bytes that the locale cannot decode, as in the C locale, are read as UTF-8."""
    strings = _strings(hint, tokens)
    try:
        if isinstance(strings, str):
            return strings.encode(errors="surrogateescape").decode()
        return [string.encode(errors="surrogateescape").decode() for string in strings]
    except UnicodeError:
        raise ValueError("It is neither in the locale's encoding nor in UTF-8.") from None


def _file_names(hint: Any, tokens: Sequence[Token]) -> str | list[str]:
    if not all(token.value for token in tokens):
        raise ValueError("A file name cannot be empty.")
    return _strings(hint, tokens)


_FILE = Parameter(converter=_file_names, metavar="FILE")

File = Annotated[str, _FILE]
Files = Annotated[list[str], _FILE]
AnyFiles = Annotated[tuple[str, ...], _FILE, Parameter(show_default=False)]
Phrase = Annotated[str, Parameter(converter=_phrases, show_default=False)]
Phrases = Annotated[tuple[str, ...], Parameter(converter=_phrases, show_default=False)]
Numbers = Annotated[str | None, Parameter(metavar="N,N,...")]
MaybeFile = Annotated[str | None, _FILE]
Json = Annotated[bool, Parameter(help="Print the result as JSON.", show_default=False)]
Device = Annotated[str, Parameter(help="Where neural models run: auto, cpu, cuda, cuda:N or mps.")]
Memory = Annotated[
    str | None,
    Parameter(
        metavar="SIZE",
        help="The memory limit, such as 2G or 50%. Data that does not fit goes to temporary files. "
        "By default, 70% of what is available.",
    ),
]
Scheduler = Annotated[
    str | None,
    Parameter(metavar="ADDRESS", help="Run on the workers of this dask.distributed scheduler."),
]
Normalize = Annotated[
    str | None,
    Parameter(
        metavar="LANG",
        help="Normalize the text. The model stores this setting and applies it when scoring. Give "
        "en, zh, tr, az or any, followed by options of lm normalize, as in zh,numbers=digits.",
    ),
]
Kenlm = Annotated[
    str | None,
    Parameter(
        metavar="STRUCTURE",
        help="Write a KenLM binary of this structure: probing, trie, or a trie with quantised "
        "values and compressed pointers, such as trie,q=8,a=255.",
    ),
]
Adapt = Annotated[
    tuple[str, ...],
    Parameter(
        metavar="HOW",
        show_default=False,
        help="Adapt to the text while scoring it: cache, dynamic or both, followed by any "
        "parameters, as in cache,dynamic,weight=0.1.",
    ),
]
TuneAdapting = Annotated[
    MaybeFile, Parameter(help="Dev text for tuning the parameters of --adapt.")
]
OUTPUT = Parameter(alias="-o")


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


def takes_stdout(outputs: Iterable[str | None], json: bool) -> bool:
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
