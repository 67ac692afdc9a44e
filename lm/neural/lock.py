"""Taking turns at the state that torch and transformers share between threads."""

import concurrent.futures.thread  # noqa: F401
import os
import threading
from contextlib import suppress

import lm.runtime.forking  # noqa: F401

torch_lock = threading.RLock()
"""Held while torch's random generator is seeded and used, and while a pretrained model is loaded or
run. transformers changes torch's defaults during loading, and its networks and tokenizers change
themselves during a call. A fork waits for the lock, so that the child finds nothing half done.
"""


def _release() -> None:
    with suppress(RuntimeError):  # This module was imported while the fork was being prepared.
        torch_lock.release()


# A fork takes locks in the reverse order of registration. The holder of this one may need those of
# the two modules that are imported above, so they register first.
if hasattr(os, "register_at_fork"):
    os.register_at_fork(
        before=torch_lock.acquire, after_in_parent=_release, after_in_child=_release
    )
