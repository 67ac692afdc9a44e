"""The cache of compiled code, from an install that cannot be written to."""

import os
import shutil
import subprocess
import sys

from tests.support import ROOT, TRAIN


def test_a_read_only_install_compiles_once_and_says_so(tmp_path):
    shutil.copytree(ROOT / "lm", tmp_path / "lm", ignore=shutil.ignore_patterns("__pycache__"))
    for package in tmp_path.rglob("__init__.py"):
        package.with_name("__pycache__").touch()  # Unlike permissions, this stops root too.
    environment = {k: v for k, v in os.environ.items() if k != "NUMBA_CACHE_DIR"}

    def run(cache):
        command = [sys.executable, "-m", "lm", "vocab", TRAIN, "-o", "-"]
        env = environment | {"XDG_CACHE_HOME": str(cache), "HOME": str(cache)}
        done = subprocess.run(command, cwd=tmp_path, env=env, capture_output=True, text=True)
        assert done.stdout.startswith("the\n"), done.stderr
        return done.stderr

    assert "the first time only" in run(tmp_path / "cache")
    assert "compiling" not in run(tmp_path / "cache")
    next((tmp_path / "cache").rglob("*.nbi")).write_bytes(b"")  # As a power cut can leave it.
    assert "the first time only" in run(tmp_path / "cache")
    first, second, *_ = (tmp_path / "cache").rglob("*.nbc")
    shutil.copy(first, second)  # As two processes that compile at once can leave it.
    assert "the first time only" in run(tmp_path / "cache")
    assert "set NUMBA_CACHE_DIR" in run(TRAIN)
