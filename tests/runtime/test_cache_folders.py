"""Machine code is loaded only from where no other user can write."""

import os
import sys

import numba
import platformdirs
import pytest

import lm
from lm.runtime import machine_code
from lm.runtime.cache_folders import is_protected
from lm.runtime.kernels import Kernel

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="uses modes, and our own cache")


def doubled(x):
    return 2 * x


@pytest.mark.parametrize("opened", ["", "wordodds", "wordodds/*.kernel"])
def test_code_that_others_could_have_written_is_not_loaded(cache, opened):
    assert Kernel(doubled)(1) == 2
    file = machine_code.CodeFile(doubled, (int,), Kernel(doubled)._stamp)
    assert file.load()(2) == 4
    (next(cache.glob(opened)) if opened else cache).chmod(0o777)
    assert file.load() is None
    assert Kernel(doubled)(3) == 6
    assert file.load()(4) == 8


def test_nor_is_numbas_own_cache_used_there(cache, monkeypatch, caplog):
    monkeypatch.setenv("LM_KERNEL_CACHE", "numba")
    cache.mkdir()
    caplog.set_level("INFO", "lm")
    machine_code.announce.cache_clear()
    for mode, files, note in (0o777, 0, "set NUMBA_CACHE_DIR"), (0o755, 1, "the first time only"):
        cache.chmod(mode)
        assert Kernel(doubled)(1) == 2
        assert len([*cache.rglob("*.nbc")]) == files
        assert note in caplog.messages[-1]


def test_a_folder_of_ours_in_a_sticky_one_is_protected(tmp_path):
    (folder := tmp_path / "tmp" / "ours").mkdir(0o755, parents=True)
    folder.parent.chmod(0o1777)
    assert (is_protected(folder), is_protected(folder.parent)) == (True, False)
    if os.geteuid() == 0:
        os.chown(folder, 65534, -1)
        assert not is_protected(folder)


def test_a_user_with_no_home_folder_can_run_kernels(cache, monkeypatch):
    def no_home(*_, **__):
        raise RuntimeError("could not determine the home directory")

    monkeypatch.setattr(platformdirs, "user_cache_path", no_home)
    assert Kernel(doubled)(1) == 2


def test_a_disabled_compiler_is_named(cache, monkeypatch):
    monkeypatch.setattr(numba.config, "DISABLE_JIT", 1)
    with pytest.raises(lm.LMError, match=r"NUMBA_DISABLE_JIT.*unset it"):
        Kernel(doubled)(1)
