"""The report of `-memuse`."""

import sys

from lm.runtime.memory import MB


def print_memory() -> None:
    """The most that the whole process has held. Our arrays have no spare room to report."""
    import resource  # Windows has none, and runs the other flags.

    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    peak *= 1 if sys.platform == "darwin" else 1024
    print(f"total memory {peak} ({peak / MB:g}M), the peak of the whole process", file=sys.stderr)
