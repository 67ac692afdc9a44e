"""What SRILM's tools share in their flags: parsing, checks of their files, and `-memuse`.

A flag that we do not support is an error, and is never ignored.
"""

import difflib
import math
import os
import sys
from collections.abc import Callable, Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

from lm.errors import LMError
from lm.io.kept_bytes import escaped
from lm.io.paths import check_inputs, check_outputs, exists, is_file, is_standard_stream
from lm.runtime.memory import MB

Flags = dict[str, Any]
Kinds = Mapping[str, Callable[[str], Any] | None]
"""Each flag's name without the dash, and what reads its value; None if it takes none."""

HELP = "-help", "--help", "-h"


class HelpWanted(Exception):
    """Its argument is the flag, which is `-version` or one that asks for the manual."""


def several(text: str) -> list[str]:
    """For a flag whose values add up when it is repeated."""
    return [text]


def word(text: str) -> str:
    """An argument, as the same bytes would be read from a file."""
    if len(os.fsencode(text).split()) != 1:
        raise LMError(f"'{text}' is not one word; give a word with no space in it")
    return escaped(os.fsencode(text)).decode()


def whole(text: str) -> int:
    if (value := int(text)) < 0:
        raise ValueError(text)
    return value


def real(text: str) -> float:
    if not 0 <= (value := float(text)) < math.inf:
        raise ValueError(text)
    return value


def parse(tool: str, arguments: Sequence[str], kinds: Kinds) -> tuple[Flags, list[str]]:
    """The flags that were given, and the other arguments. A repeated flag's last value wins."""
    flags: Flags = {}
    others: list[str] = []
    queue = list(reversed(arguments))
    while queue:
        argument = queue.pop()
        name = argument.removeprefix("-")
        if argument == "--":
            others += reversed(queue)
            break
        if argument in (*HELP, "-version"):
            raise HelpWanted(argument)
        if name in (argument, ""):
            others.append(argument)
        elif name not in kinds:
            near = difflib.get_close_matches(name, kinds, n=1, cutoff=0.8)
            hint = f"did you mean -{near[0]}?" if near else f"see `lm srilm {tool} -help`"
            raise LMError(f"{tool}: the option {argument} is not supported; {hint}")
        elif (read := kinds[name]) is None:
            flags[name] = True
        elif not queue:
            raise LMError(f"{tool}: {argument} needs a value")
        elif read is several:
            flags[name] = flags.get(name, []) + several(queue.pop())
        else:
            try:
                flags[name] = read(value := queue.pop())
            except ValueError:
                kind = "a whole number" if read is whole else "a number"
                raise LMError(
                    f"{tool}: {argument} takes {kind}, 0 or more; got '{value}'"
                ) from None
    return flags, others


def parse_only_flags(tool: str, arguments: Sequence[str], kinds: Kinds) -> Flags:
    flags, others = parse(tool, arguments, kinds)
    if others:
        raise LMError(f"{tool}: unexpected argument '{others[0]}'; every file needs its flag")
    return flags


def check_needs(tool: str, flags: Flags, needs: Mapping[str, str]) -> None:
    """Refuse a flag that would do nothing without another."""
    for flag, needed in needs.items():
        if flag in flags and needed not in flags:
            raise LMError(f"{tool}: -{flag} needs -{needed}")


def given_files(flags: Flags, names: Iterable[str]) -> list[str]:
    """The values of those of the flags that were given."""
    return [flags[name] for name in names if name in flags]


def check_files(inputs: Sequence[str], outputs: Sequence[str] = ()) -> None:
    """No output, stdout included, may be an input or another output."""
    check_inputs(inputs)
    check_outputs(outputs, inputs)
    files = [
        Path(path).resolve()
        for path in outputs
        if not is_standard_stream(path) and (is_file(path) or not exists(path))
    ]
    if len(set(files)) < len(files):
        repeated = max(files, key=files.count)
        raise LMError(f"{repeated}: two outputs have this name; give each its own")


def print_memory() -> None:
    """For `-memuse`: the peak of the whole process. Our arrays have no unused room to report."""
    import resource  # Windows lacks it, and the other flags must work there.

    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    peak *= 1 if sys.platform == "darwin" else 1024
    print(f"total memory {peak} ({peak / MB:g}M), the peak of the whole process", file=sys.stderr)
