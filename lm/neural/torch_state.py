"""The state that torch shares across a process: locking it, and leaving it as the caller had it."""

import concurrent.futures.thread  # noqa: F401
import os
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress

import torch

import lm.runtime.forking  # noqa: F401

_INDUCTOR_VARIABLE = "TORCHINDUCTOR_CACHE_DIR"

torch_lock = threading.RLock()
"""Held while torch's random generator is seeded and used, and while a pretrained model is loaded or
run. transformers changes torch's defaults during loading, and its networks and tokenizers change
themselves during a call. A fork waits for the lock, so that the child finds nothing half done.
"""


@contextmanager
def seeded(seed: int, device: torch.device | None = None) -> Iterator[None]:
    """Seed the generators of the CPU and of `device` for this block, and then restore them."""
    kind, index = (device.type, device.index or 0) if device else ("cpu", 0)
    gpus = [index] if kind in ("cuda", "mps") else []
    with torch_lock, torch.random.fork_rng(gpus, device_type=kind):
        # torch.manual_seed seeds every kind of device, and takes a millisecond over it.
        torch.default_generator.manual_seed(seed)
        if kind == "cuda":
            torch.cuda.default_generators[index].manual_seed(seed)
        elif kind == "mps":
            torch.mps.manual_seed(seed)
        yield


@contextmanager
def keeping_environment() -> Iterator[None]:
    """Optimisers and transformers import torch's compiler, which sets an environment variable.

    Its value is only the default, which torch sets again if it ever needs it.
    """
    was_set = _INDUCTOR_VARIABLE in os.environ
    try:
        yield
    finally:
        if not was_set:
            os.environ.pop(_INDUCTOR_VARIABLE, None)


def _release() -> None:
    with suppress(RuntimeError):  # This module was imported while the fork was being prepared.
        torch_lock.release()


if hasattr(os, "register_at_fork"):
    # A fork takes locks in the reverse order of registration. The holder of this one may need those
    # of concurrent.futures and lm.runtime.forking, so they are imported above, to register first.
    os.register_at_fork(
        before=torch_lock.acquire, after_in_parent=_release, after_in_child=_release
    )
    # torch's OpenMP threads do not survive a fork, and a child that waited for them would hang.
    os.register_at_fork(after_in_child=lambda: torch.set_num_threads(1))
