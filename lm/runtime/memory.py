"""How much memory the user allows, or the machine and its container really have."""

import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from lm.errors import LMError, option

MB = 1 << 20

Memory = int | str | None
"""Bytes, or a size such as `600M`, `2G` or `50%`. None is a share of what is available."""

_DEFAULT_SHARE = 0.7
_PROC, _CGROUPS = Path("/proc"), Path("/sys/fs/cgroup")
_CGROUP_FILES = {
    "": ("memory.max", "memory.current", "inactive_file"),
    "memory": ("memory.limit_in_bytes", "memory.usage_in_bytes", "total_inactive_file"),
}


def budget(memory: Memory) -> int:
    if memory is None:
        return int(_DEFAULT_SHARE * available())
    size = re.fullmatch(r"(\d{1,20}(?:\.\d*)?) ?(?:([kmgt])(?:i?b)?|(%)|b?)", str(memory).lower())
    if not size or (size[3] and float(size[1]) > 100):
        raise LMError(f"{option('memory')} '{memory}' is not a size; write it like 600M, 2G or 50%")
    unit = available() / 100 if size[3] else 1024 ** " kmgt".index(size[2] or " ")
    return int(float(size[1]) * unit)


def available() -> int:
    """What could be used now without swapping, or passing the limit of any enclosing cgroup."""
    import psutil

    return min([psutil.virtual_memory().available, *_left_in_cgroups()])


def spell_size(size: float) -> str:
    """Rounded up, as `budget` reads it."""
    return f"{-int(-size // MB)}M"


def _left_in_cgroups() -> Iterator[int]:
    try:
        memberships = [
            line.split(":", 2) for line in (_PROC / "self/cgroup").read_text().splitlines()
        ]
    except OSError:
        return
    for _, controller, name in memberships:
        if controller not in _CGROUP_FILES:
            continue
        limit, usage, reclaimable = _CGROUP_FILES[controller]
        innermost = Path(name.lstrip("/"))
        for folder in (_CGROUPS / controller / group for group in (innermost, *innermost.parents)):
            with suppress(OSError, ValueError):  # No such group in here, or a limit of "max".
                left = int((folder / limit).read_text()) - int((folder / usage).read_text())
                yield max(0, left + _field(folder / "memory.stat", reclaimable))


def _field(path: Path, name: str) -> int:
    line = re.search(rf"^{name}\s+(\d+)", path.read_text(), re.MULTILINE)
    return int(line[1]) if line else 0
