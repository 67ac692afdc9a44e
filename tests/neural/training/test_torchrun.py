"""Training in real processes: killed and resumed, and shared between two."""

import re
import signal
import socket
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest

from lm.io import native_file
from tests.support import DEV, ROOT, TRAIN

CONFIG = f"""
data = {{ train = '{TRAIN}', dev = '{DEV}' }}
device = "cpu"
[models]
kn = {{ kind = "ngram" }}
lstm = {{ kind = "lstm", size = 8, context = "document", train = {{ steps = 150, patience = 99 }} }}
"""
MORE = """
classes = { kind = "gru", size = 8, output = "class", train = { steps = 9, precision = "float32" } }
bands = { kind = "transformer", size = 8, output = "adaptive", unit = "subword", train.steps = 9 }
"""


def kill_after_first_checkpoint(command, run):
    with subprocess.Popen(command, stderr=subprocess.DEVNULL) as process:
        while not (run / "checkpoints/lstm.resume").exists():
            assert process.poll() is None
            time.sleep(0.002)
        process.send_signal(signal.SIGKILL if "lm" in command else signal.SIGTERM)
    assert not (run / "lstm.safetensors").exists()


@pytest.fixture
def train(cli):
    Path("c.toml").write_text(CONFIG)
    return lambda *arguments, **options: cli("train", "c.toml", *arguments, **options)


def test_a_killed_run_resumes_to_the_same_weights(train):
    command = [sys.executable, "-m", "lm", "train", "c.toml", "-o", "killed"]
    kill_after_first_checkpoint(command, Path("killed"))
    changed = train("-o", "killed", "--resume", "--set", "seed=2", status=1)
    assert "'lstm' have changed" in changed.err

    assert re.search(r"going on from step [1-9]", train("-o", "killed", "--resume").err)
    train("-o", "unbroken", "--resume")
    killed, unbroken = (Path(run, "lstm.safetensors") for run in ("killed", "unbroken"))
    assert killed.read_bytes() == unbroken.read_bytes()
    assert not Path("killed/checkpoints/lstm.resume").exists()


def test_two_processes_train_as_one_that_accumulates(train, monkeypatch):
    monkeypatch.setenv("GLOO_SOCKET_IFNAME", "lo0" if sys.platform == "darwin" else "lo")
    Path("c.toml").write_text(CONFIG + MORE)
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    torchrun = [sys.executable, "-m", "torch.distributed.run", "--nproc-per-node", "2"]
    torchrun += ["--master-addr", "127.0.0.1", "--master-port", str(port)]
    command = [*torchrun, ROOT / "train.py", "c.toml", "-o", "two"]
    command += ["--set", "models.lstm.train.precision=float32"]
    kill_after_first_checkpoint(command, Path("two"))
    assert "saved by 2 process" in train(*command[-4:], "--resume", status=1).err
    shared = subprocess.run([*command, "--resume"], capture_output=True, text=True)
    assert shared.returncode == 0, shared.stderr
    assert shared.stdout.count("dev ppl") == shared.stderr.count("going on from step") == 1

    names = ["lstm", "classes", "bands"]
    train("-o", "one", *command[-2:], *(f"--set=models.{n}.train.accumulate=2" for n in names))
    for name in names:
        two, one = (native_file.read(f"{run}/{name}.safetensors").arrays for run in ("two", "one"))
        assert all(np.allclose(two[key], one[key], atol=1e-3) for key in one)
