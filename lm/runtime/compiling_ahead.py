"""Compiling on a second core, when a command finds that its kernels are not in the cache.

The second process only adds to the cache, so nothing depends on how far it gets.
"""

import atexit
import sys
from contextlib import suppress

from lm.runtime.memory import MB, available
from lm.runtime.threads import thread_count

_LEAST_MEMORY = 1024 * MB
_planned: list[str] = []


def plan(module: str) -> None:
    """Name a module that, as a program, calls the kernels that will be needed later."""
    _planned.append(module)


def begin() -> None:
    """Start any planned module. It is stopped when this process ends."""
    if not _planned or thread_count() < 2 or available() < _LEAST_MEMORY:
        return
    from subprocess import DEVNULL, Popen

    command = [sys.executable, "-P", "-m", _planned.pop()]  # -P leaves the user's folder out.
    with suppress(OSError):
        process = Popen(command, stdin=DEVNULL, stdout=DEVNULL, stderr=DEVNULL)
        atexit.register(process.wait)
        atexit.register(process.terminate)
