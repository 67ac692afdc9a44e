"""What the library raises and warns with."""

import difflib
import warnings
from collections.abc import Iterable


class LMError(Exception):
    """A problem with the user's input. The message is one line and names the remedy."""


class LMWarning(UserWarning):
    """The input was usable but doubtful."""


def warn(message: str) -> None:
    warnings.warn(message, LMWarning, stacklevel=3)


def suggest(wrong: str, valid: Iterable[str]) -> str:
    """Name the nearest valid spelling, or all of them when none is near."""
    choices = list(valid)
    if nearest := difflib.get_close_matches(wrong.lower(), choices, n=1):
        return f"did you mean '{nearest[0]}'?"
    return f"choose from {', '.join(choices)}"


def is_out_of_memory(error: Exception) -> bool:
    """torch says so with a RuntimeError."""
    signs = "can't allocate memory", "out of memory"
    said = isinstance(error, RuntimeError) and any(sign in str(error) for sign in signs)
    return said or isinstance(error, MemoryError)
