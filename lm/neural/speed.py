"""How fast a device multiplies matrices, as a figure that stays the same from run to run.

Other work on a machine can only slow it, so the fastest products count. The figure is also kept in
the cache folder, and changes only when a clearly higher one is measured.
"""

import hashlib
import platform
import time
from contextlib import suppress

import numpy as np
import torch

from lm.errors import LMError
from lm.io.files import write_text
from lm.neural.device import chosen_precision, mixed_precision
from lm.runtime.cache_folders import results_cache

_PROBE_SECONDS, _FEWEST_PROBES, _MOST_PROBES = 0.3, 10, 400
_FASTEST_PERCENT = 10
_CLEARLY_FASTER = 1.3


def operations_per_second(device: torch.device, precision: str) -> float:
    measured = _measured(device, precision)
    if folder := results_cache():
        file = folder / "speeds" / _name(device, precision)
        with suppress(OSError, ValueError):
            if measured < _CLEARLY_FASTER * (kept := int(file.read_text())):
                return kept
        with suppress(OSError, LMError):
            file.parent.mkdir(parents=True, exist_ok=True)
            write_text(file, str(measured))
    return measured


def _name(device: torch.device, precision: str) -> str:
    """Several machines may share one home folder."""
    model = torch.cuda.get_device_name(device) if device.type == "cuda" else device.type
    processor = platform.node(), torch.backends.cpu.get_cpu_capability(), torch.get_num_threads()
    facts = model, processor, chosen_precision(device, precision), torch.__version__
    return hashlib.sha256(repr(facts).encode()).hexdigest()[:16]


def _measured(device: torch.device, precision: str) -> int:
    """In products of the size that a training step makes.

    The wait for each counts too. On a fast GPU it is most of the time, and stands for the many
    small kernels of a step.
    """
    rows, inner, columns = (512, 256, 1024) if device.type == "cpu" else (2048, 512, 2048)
    left, right = (torch.ones(n, inner, device=device) for n in (rows, columns))

    def seconds() -> float:
        began = time.perf_counter()
        (left @ right.T)[0, 0].item()
        return time.perf_counter() - began

    with mixed_precision(device, precision):
        seconds()  # The first product also loads its library.
        times = [seconds() for _ in range(_FEWEST_PROBES)]
        while sum(times) < _PROBE_SECONDS and len(times) < _MOST_PROBES:
            times.append(seconds())
    return round(2 * rows * inner * columns / np.percentile(times, _FASTEST_PERCENT))
