import ctypes
import os
from types import SimpleNamespace

from lm.runtime import memory


def test_windows_is_asked_for_its_memory(monkeypatch, tmp_path):
    def fill(status):
        assert ctypes.c_uint32.from_buffer(status).value == ctypes.sizeof(status) == 64
        status[1], status[2] = 32 << 30, 10 << 30  # The total, and what is available.
        return 1

    windll = SimpleNamespace(kernel32=SimpleNamespace(GlobalMemoryStatusEx=fill))
    monkeypatch.setattr(ctypes, "windll", windll, raising=False)
    monkeypatch.setattr(memory, "_PROC", tmp_path)
    monkeypatch.delattr(os, "sysconf")
    assert memory.budget("50%") == 5 << 30
