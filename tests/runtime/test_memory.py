"""Sizes of memory, and how much of it is free."""

from types import SimpleNamespace

import psutil
import pytest

from lm.runtime import memory


@pytest.fixture
def system(monkeypatch, tmp_path):
    """The folder that stands for /proc and /sys/fs/cgroup, on a machine with 1000 bytes free."""
    monkeypatch.setattr(psutil, "virtual_memory", lambda: SimpleNamespace(available=1000))
    monkeypatch.setattr(memory, "_PROC", tmp_path)
    monkeypatch.setattr(memory, "_CGROUPS", tmp_path)
    return tmp_path


@pytest.mark.parametrize(
    ("size", "expected"),
    [
        *[("600M", 600 << 20), ("2g", 2 << 30), ("1.5 GiB", 3 << 29), (4096, 4096)],
        *[("50%", 500), (None, 700)],
    ],
)
def test_sizes(system, size, expected):
    assert memory.budget(size) == expected


@pytest.mark.parametrize(("limit", "expected"), [("900", 900 - 300 + 100), ("9000", 1000)])
@pytest.mark.parametrize(
    ("membership", "limit_file", "files"),
    [
        ("0::/a/b", "a/memory.max", {"a/b/memory.max": "max", "a/memory.current": "300"}),
        ("0::/outside", "memory.max", {"memory.current": "300"}),
        (
            "4:memory:/a",
            "memory/a/memory.limit_in_bytes",
            {"memory/a/memory.usage_in_bytes": "300"},
        ),
    ],
)
def test_a_containers_limit_counts(system, membership, limit_file, files, limit, expected):
    for name, text in {"self/cgroup": membership, limit_file: limit, **files}.items():
        (file := system / name).parent.mkdir(parents=True, exist_ok=True)
        file.write_text(text)
        file.with_name("memory.stat").write_text("inactive_file 100\ntotal_inactive_file 100\n")
    assert memory.available() == expected
