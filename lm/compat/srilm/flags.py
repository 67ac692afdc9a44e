"""Single-dash flags, parsed strictly: one that we do not support is an error, never ignored."""

import difflib
import math
import os
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from lm.errors import LMError
from lm.io.kept_bytes import escaped

Flags = dict[str, Any]
Kinds = Mapping[str, Callable[[str], Any] | None]
"""Each flag's name without the dash, and what reads its value; None if it takes none."""


class HelpWanted(Exception):
    pass


class VersionWanted(Exception):
    pass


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
        if argument in ("-help", "--help", "-h"):
            raise HelpWanted
        if argument == "-version":
            raise VersionWanted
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
