"""The second process of a first `lm build`."""

import subprocess
import sys

from lm.cli.warm_up import warm_up
from lm.runtime import compiling_ahead
from lm.runtime.kernels import Kernel
from tests.support import TEST, TRAIN


def test_the_warm_up_calls_every_kernel_that_a_build_leaves_to_ppl(cli, monkeypatch, tmp_path):
    def kernels_of(job, *arguments):
        called.clear()
        job(*arguments)
        return set(called)

    called, entry = [], Kernel.entry
    monkeypatch.setattr(Kernel, "entry", lambda *a: called.append(code := entry(*a)) or code)
    of_build = kernels_of(cli, "build", TRAIN, "-o", "built.arpa")
    of_ppl = kernels_of(cli, "ppl", "built.arpa", TEST)
    assert of_ppl - of_build
    assert not of_ppl - of_build - kernels_of(warm_up, tmp_path)


def test_it_starts_once_and_ends_with_the_command(tmp_path):
    (tmp_path / "slow.py").write_text("import time; time.sleep(600)")
    script = f"""
import os, psutil
from {compiling_ahead.__package__} import compiling_ahead as ahead
ahead.thread_count, ahead.available = lambda: 2, lambda: 1 << 40
os.environ["PYTHONPATH"] = {str(tmp_path)!r}
ahead.plan("slow")
ahead.begin()
ahead.begin()
print(len(psutil.Process().children()))
"""
    assert subprocess.check_output([sys.executable, "-c", script], timeout=60).strip() == b"1"
