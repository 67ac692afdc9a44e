"""Options and arguments that several commands share."""

from collections.abc import Sequence
from typing import Annotated, Any, get_origin

from cyclopts import Parameter, Token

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
Output = Annotated[File, OUTPUT]
