"""What relies on numba's private parts works, and gives a warning if it stops working.

The suite turns such a warning into an error, in whichever test first calls a kernel.
"""

import gc
import re
import sys
import weakref
from typing import NamedTuple

import numba
import numpy as np
import pytest
from numba.core.codegen import JITCodeLibrary
from numba.core.registry import cpu_target

import lm
from lm.runtime import compiler, machine_code
from lm.runtime.kernels import Kernel, inlined, kernel
from lm.runtime.object_files import ObjectFile
from lm.runtime.pinning import pin

on_linux = pytest.mark.skipif(sys.platform != "linux", reason="only Linux has our own cache")


def doubled(x):
    return 2 * x


def gone(*_):
    raise AttributeError("gone")


SQUARES = np.arange(5) ** 2


def log_of_square(x):
    """It uses a constant, the C library, numba's allocator and an exception."""
    if x < 0:
        raise ValueError("negative")
    return np.log10(SQUARES[np.full(3, x)].sum() / 3)


@on_linux
@pytest.mark.parametrize("with_llvm", [False, True])
def test_code_is_saved_and_then_loaded_without_the_compiler(cache, monkeypatch, with_llvm):
    assert machine_code.can_load()
    assert Kernel(log_of_square)(1) == 0
    monkeypatch.setattr(compiler, "compile_into", gone)
    if with_llvm:  # As on ARM.
        monkeypatch.setattr(ObjectFile, "link", ObjectFile._link_with_llvm)
    loaded = Kernel(log_of_square)
    assert loaded(3) == pytest.approx(np.log10(9))
    with pytest.raises(ValueError, match="negative"):
        loaded(-1)


@on_linux
@pytest.mark.parametrize(
    ("owner", "name", "value", "reason"),
    [
        (machine_code, "_extension", gone, "cannot be loaded without importing"),
        (JITCodeLibrary, "has_dynamic_globals", property(gone), "root cannot be reused.*gone"),
        (JITCodeLibrary, "has_dynamic_globals", True, "valid only in this process"),
        (ObjectFile, "imports", ["numba_new_helper"], "needs the symbol numba_new_helper"),
    ],
)
def test_a_change_in_numba_is_reported_and_costs_only_time(
    cache, monkeypatch, owner, name, value, reason
):
    def root(x):
        return abs(x) ** 0.5

    monkeypatch.setattr(owner, name, value)
    with pytest.warns(lm.LMWarning, match=f"{reason}.*LM_KERNEL_CACHE=numba"):
        assert Kernel(root)(-9.0) == 3
    assert not [*cache.rglob("*.kernel")]


@inlined
def _smaller(a, b):
    return min(a, b)


@on_linux
def test_helpers_are_inlined(cache):
    """Kernels whose helpers were linked in after optimising gave the same results, far slower."""

    def least(values):
        return _smaller(values[0], values[1])

    assert Kernel(least)(np.array([3, 2])) == 2
    (code,) = (path.read_bytes() for path in cache.rglob("*.kernel"))
    functions = b" ".join(re.findall(rb"_ZN(?!08NumbaEnv)\w+", code))
    assert b"least" in functions
    assert b"_smaller" not in functions


@on_linux
def test_so_is_code_that_cannot_be_linked(cache, monkeypatch):
    assert Kernel(doubled)(1) == 2
    monkeypatch.setattr(machine_code, "_link", gone)
    with pytest.warns(lm.LMWarning, match="doubled cannot be reused.*gone"):
        assert Kernel(doubled)(2) == 4


def test_numbas_cache_is_read_again_and_damage_is_reported(cache, monkeypatch, capsys):
    monkeypatch.setenv("LM_KERNEL_CACHE", "numba")
    assert (Kernel(doubled)(1), Kernel(doubled)(0.25)) == (2, 0.5)
    indexes = [*cache.rglob("*.nbi")]
    assert len(indexes) == 2  # One for each kind of argument.
    monkeypatch.setattr(numba.config, "DEBUG_CACHE", 1)
    assert Kernel(doubled)(2) == 4
    assert "data loaded" in capsys.readouterr().out
    for index in indexes:
        index.write_bytes(b"damaged")
    with pytest.warns(lm.LMWarning, match="cache of doubled is unusable.*delete"):
        assert Kernel(doubled)(3) == 6


class Arrays(NamedTuple):
    vector: np.ndarray
    cube: np.ndarray


@kernel
def _last_values(address, i):
    return address[i].vector[-1] + address[i].cube[-1, -1, -1]


def test_pinned_arrays_fit_their_memory_and_last_as_long_as_their_address():
    address = pin([Arrays(np.arange(n), np.full((2, 3, 4), 10 * n)) for n in (2, 3)])
    context = cpu_target.target_context
    item_size = context.get_abi_sizeof(context.get_data_type(numba.typeof(address.items[0])))
    assert 2 * item_size <= address.memory.nbytes
    vector = weakref.ref(address.items[0].vector)
    assert [_last_values(address, i) for i in (0, 1)] == [21, 32]
    assert vector() is not None
    del address
    gc.collect()
    assert vector() is None
