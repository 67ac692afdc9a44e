"""Forking while other threads work. The child has only the thread that forked, so a lock that
another thread held would stay held for ever.
"""

import os
import sys
import threading
import weakref
from contextlib import suppress
from functools import cached_property
from importlib import import_module

compiling = threading.RLock()
"""Held while a kernel is compiled or linked. A fork waits for it, because numba and LLVM have
locks of their own, and cannot be left half way.
"""


class ForkSafeLock:
    """A re-entrant lock that is free in a forked child. What it guards must be usable at any
    moment, or be made again there.
    """

    def __init__(self) -> None:
        self.renew()
        _LOCKS.add(self)

    def renew(self) -> None:
        self._lock = threading.RLock()

    def __enter__(self) -> None:
        self._lock.acquire()

    def __exit__(self, *_: object) -> None:
        self._lock.release()


_LOCKS = weakref.WeakSet[ForkSafeLock]()


def _before_fork() -> None:
    """It also waits for our on-demand imports, since Python holds a lock for each while it runs."""
    waited: set[str] = set()
    compiling.acquire()
    while names := _being_imported() - waited:
        compiling.release()  # An import may call a kernel.
        for name in names:
            with suppress(Exception):
                import_module(name)
        waited |= names
        compiling.acquire()


def _being_imported() -> set[str]:
    locks = getattr(sys.modules["importlib._bootstrap"], "_module_locks", {})
    return {name for name in locks.copy() if name.startswith("lm.")}


def _in_child() -> None:
    for lock in _LOCKS:
        lock.renew()
    if sys.version_info < (3, 12):
        _renew_property_locks()
    compiling.release()


def _renew_property_locks() -> None:
    """In Python 3.11 each `cached_property` has one lock for all the instances of its class."""
    modules = (module for name, module in sys.modules.copy().items() if name.startswith("lm."))
    values = (value for module in filter(None, modules) for value in vars(module).values())
    for owner in {value for value in values if isinstance(value, type)}:
        for member in vars(owner).values():
            if isinstance(member, cached_property):
                vars(member)["lock"] = threading.RLock()


if hasattr(os, "register_at_fork"):
    # Its hook, and logging's, take locks. Registered before ours, they run after our wait.
    import_module("concurrent.futures.thread")
    os.register_at_fork(
        before=_before_fork, after_in_parent=compiling.release, after_in_child=_in_child
    )
