"""What KenLM's tools share in their flags, and in how they fail."""

import getopt
import re
from collections.abc import Callable, Sequence
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from typing import TypeVar

from lm.errors import LMError
from lm.runtime.memory import budget
from lm.runtime.spill import spilling_to

ABORTED = 134
"""The status that a shell reports for a program that aborts."""

T = TypeVar("T")


class AbortError(LMError):
    """An error for which KenLM aborts. For any other error, its exit status is 1."""


def short_flags(
    tool: str, arguments: Sequence[str], letters: str
) -> tuple[list[tuple[str, str]], list[str]]:
    """Each flag with its value, and the other arguments."""
    try:
        return getopt.gnu_getopt(list(arguments), letters)
    except getopt.GetoptError as error:
        raise misuse(tool, error.msg) from None


def value_of(tool: str, flag: str, text: str, read: Callable[[str], T]) -> T:
    try:
        return read(text)
    except ValueError:
        raise misuse(tool, f"{flag} cannot be '{text}'") from None


def misuse(tool: str, problem: str) -> LMError:
    return LMError(f"{tool}: {problem}; see `lm kenlm {tool} --help`")


def temporary_files(tool: str, prefix: str | None) -> AbstractContextManager[None]:
    """For `-T`. Our temporary files have no names, so only the folder in the prefix is used."""
    if not prefix:
        return nullcontext()
    folder = Path(prefix)
    if not folder.is_dir() and (prefix.endswith("/") or not (folder := folder.parent).is_dir()):
        raise LMError(f"{tool}: -T {prefix}: no such folder; create it")
    return spilling_to(folder)


def size(text: str) -> int:
    """In bytes, from a size as GNU sort takes it. A bare number is in kilobytes."""
    match = re.fullmatch(r"(\d{1,20}(?:\.\d*)?) ?([%bkmgtpezy]?)", text.lower())
    if not match or (match[2] == "%" and float(match[1]) > 100):
        raise ValueError(text)
    if match[2] == "%":
        return budget(match[0])
    return int(float(match[1]) * 1024 ** "bkmgtpezy".index(match[2] or "k"))
