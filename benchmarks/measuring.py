"""What the benchmarks share. They need Linux and an otherwise idle machine."""

import os
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path
from typing import NamedTuple

from lm.io.files import open_input

LM = [sys.executable, "-m", "lm"]


class Cost(NamedTuple):
    seconds: float
    peak_gb: float
    output: str
    processor_seconds: float


def measure(command: list[str], stdin: Path | None = None) -> Cost:
    """Run a whole process."""
    os.sync()  # So that one command does not pay for writing out another's file.
    with tempfile.TemporaryFile() as messages, Path(stdin or os.devnull).open() as text:
        started = time.perf_counter()
        process = subprocess.Popen(command, stdin=text, stdout=messages, stderr=messages)
        _, status, usage = os.wait4(process.pid, 0)
        seconds = time.perf_counter() - started
        messages.seek(0)
        output = messages.read().decode(errors="replace")
    if status:
        sys.exit(f"{' '.join(command)} failed:\n{output}")
    return Cost(seconds, usage.ru_maxrss * 1024 / 1e9, output, usage.ru_utime + usage.ru_stime)


def unpack(source: str, target: Path) -> Path:
    with open_input(source) as packed, target.open("wb") as plain:
        shutil.copyfileobj(packed, plain)
    return target


def processor_ticks() -> tuple[int, int]:
    """Those spent working so far, and those that a virtual machine's host gave to others."""
    user, nice, system, *_, stolen = map(int, Path("/proc/stat").read_text().split()[1:9])
    return user + nice + system, stolen
