"""Locks between processes, which the system frees when their holder dies."""

import os
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from lm.errors import LMError


def lock(descriptor: int) -> None:
    """Raise BlockingIOError if it is held. Windows has no such lock."""
    import fcntl

    fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)


@contextmanager
def holding(folder: Path, if_held: str) -> Iterator[None]:
    """`if_held` is the error for a second holder. Where folders cannot be locked, none comes."""
    with ExitStack() as stack:
        if sys.platform != "win32":
            import fcntl

            with suppress(OSError):
                stack.callback(os.close, descriptor := os.open(folder, os.O_RDONLY))
                try:
                    lock(descriptor)
                except BlockingIOError:
                    raise LMError(f"{folder}: {if_held}") from None
                stack.callback(fcntl.flock, descriptor, fcntl.LOCK_UN)  # A fork may share it.
        yield
