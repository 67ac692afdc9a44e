"""Kernels, and their cache of compiled code."""

import ast
import os
import shutil
import subprocess
import sys

import numpy as np
import pytest

from lm.runtime.kernels import kernel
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
    first, second, third, *_ = (tmp_path / "cache").rglob("*.kernel")
    first.write_bytes(first.read_bytes()[:-99])  # As a power cut can leave it.
    assert "the first time only" in run(tmp_path / "cache")
    shutil.copy(second, third)
    assert "the first time only" in run(tmp_path / "cache")
    assert "set NUMBA_CACHE_DIR" in run(TRAIN)


HELPER = """
from lm.runtime.kernels import inlined
FACTOR = 1

@inlined
def halved(x):
    return x / 2
"""
KERNEL = """
import logging
from helper import FACTOR, halved
from lm.runtime.kernels import kernel
logging.basicConfig(level="INFO")

@kernel
def scaled(x):
    return FACTOR * halved(x)
"""
NUMBAS = {
    "today's": ("", "*.kernel"),
    "other private parts": ("import lm.runtime.machine_code as m; del m.PathFinder", "*.nbc"),
}


@pytest.mark.parametrize(("numba", "files"), NUMBAS.values(), ids=NUMBAS)
def test_a_change_to_another_file_never_leaves_stale_code(tmp_path, numba, files):
    def run(helper):
        (tmp_path / "helper.py").write_text(helper)
        command = [sys.executable, "-Bc", f"{numba}\nimport user; print(user.scaled(-1))"]
        env = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
        return float(subprocess.check_output(command, cwd=tmp_path, env=env))

    (tmp_path / "user.py").write_text(KERNEL)
    assert run(HELPER) == -0.5
    assert list(tmp_path.glob(f"cache/*/{files}"))
    assert run(HELPER.replace("x / 2", "x / 1")) == -1
    assert run(HELPER.replace("= 1", "= 4")) == -2


def test_the_arpa_reader_follows_a_change_to_the_hash_of_ngrams(tmp_path):
    shutil.copytree(ROOT / "lm", tmp_path / "lm")
    script = """
import numpy as np
from lm.ngram.arpa.lines import find_plain_fields
data = np.frombuffer(b"-0.5 a b\\n" * 9, np.uint8)
bounds, contexts = np.empty((3, 9, 2), np.int32), np.empty(9, np.uint64)
find_plain_fields(data, 2, bounds[0], bounds[1], contexts, bounds[2])
print(contexts[0])
"""

    def run():
        return int(subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path))

    assert run() != 0
    hashing = next(tmp_path.rglob("ngram_hash.py"))
    hashing.write_text(hashing.read_text().replace("(context + word) * _ODD", "context * _ODD"))
    assert run() == 0


def test_a_cache_that_names_a_module_which_has_moved_is_a_miss(tmp_path):
    def run(home):
        for old in tmp_path.glob("home_*.py"):
            old.unlink()
        (tmp_path / f"{home}.py").write_text("import typing\nclass Pair(typing.NamedTuple): a: int")
        command = [sys.executable, "-Bc", f"import user, {home}; print(user.first({home}.Pair(7)))"]
        env = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
        return int(subprocess.check_output(command, cwd=tmp_path, env=env))

    source = "from lm.runtime.kernels import kernel\n@kernel\ndef first(pair): return pair.a"
    (tmp_path / "user.py").write_text(source)
    assert run("home_old") == run("home_new") == 7


def test_cached_kernels_run_without_numba_and_beside_it(tmp_path):
    script = f"""
import sys, lm
from lm.compat import kenlm
lm.build({str(TRAIN)!r}).save("model.arpa")
total = lm.load("model.arpa").score(["the file", "a"]).sentence_log10[0]
assert abs(kenlm.Model("model.arpa").score("the file") - total) < 1e-9
print("numba" in sys.modules)
import numba
assert numba.njit(lambda x: x + 1)(1) == 2
assert lm.load("model.arpa").score(["the file"]).sentence_log10[0] == total
"""
    runs = [subprocess.check_output([sys.executable, "-c", script], cwd=tmp_path) for _ in "12"]
    assert runs[1].strip() == b"False"


@kernel
def _first(values):
    return values[0]


def test_each_kind_of_argument_has_its_own_code():
    frozen = np.arange(5, 9)
    frozen.flags.writeable = False
    arguments = np.arange(1, 9), np.arange(9.0)[::-2], np.ones(1, np.uint8), frozen, (0.5, 1.0)
    assert list(map(_first, arguments)) == [1, 8, 1, 5, 0.5]
    assert _first(np.arange(6).reshape(2, 3).T).tolist() == [0, 3]


def test_every_kernel_says_what_it_does():
    for file in (ROOT / "lm").rglob("*.py"):
        for node in ast.parse(file.read_text()).body:
            decorators = {ast.unparse(name) for name in getattr(node, "decorator_list", [])}
            assert not decorators & {"kernel", "quick_kernel", "inlined"} or ast.get_docstring(
                node
            ), node.name
