"""Kills and full disks, in real processes. What was there before stays whole."""

import os
import shlex
import signal
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import pytest

import lm
from lm.io.files import write_text
from tests.support import DEV, TRAIN

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="uses /proc and namespaces")

LM = [sys.executable, "-m", "lm"]


@pytest.fixture(scope="module")
def text(tmp_path_factory):
    words = np.random.default_rng(1).integers(30_000, size=(50_000, 20))
    np.savetxt(path := tmp_path_factory.mktemp("text") / "text", words, "w%d")
    return path


def is_writing(process, folder):
    try:
        files = Path(f"/proc/{process.pid}/fd").iterdir()
        return any(file.readlink().parent == folder and file.stat().st_size for file in files)
    except OSError:
        return False


@pytest.mark.parametrize(
    ("stop", "status"), [(signal.SIGKILL, -9), (signal.SIGINT, 130), (signal.SIGTERM, 143)]
)
def test_a_build_stopped_while_writing(text, tmp_path, stop, status):
    (output := tmp_path / "model.arpa.xz").write_text("old")
    process = subprocess.Popen([*LM, "build", text, "-o", output], stderr=subprocess.PIPE)
    while process.poll() is None and not is_writing(process, tmp_path):
        time.sleep(0.01)
    process.send_signal(stop)
    assert b"Traceback" not in process.communicate()[1]
    assert process.returncode == status
    assert [(file, file.read_text()) for file in tmp_path.glob("[!.]*")] == [(output, "old")]
    if stop == signal.SIGKILL:  # It cannot clean up, so the next writer does.
        write_text(output, "new")
    assert list(tmp_path.iterdir()) == [output]


def on_a_small_disk(folder, script):
    """Run a shell script in a file system of 400 kB that only it can see."""
    mount = f"mount -t tmpfs -o size=400k none {folder} && cd {folder}"
    command = ["unshare", "--map-root-user", "--mount", "sh", "-c"]
    if subprocess.run([*command, mount], capture_output=True).returncode:
        pytest.skip("this system allows no private mounts")
    script = f'{mount}; lm() {{ {shlex.join(LM)} "$@"; }}; {script}'
    done = subprocess.run([*command, script], capture_output=True, text=True)
    assert "Traceback" not in done.stderr
    return done


@pytest.mark.parametrize("name", ["model.arpa", "model.safetensors"])
def test_a_full_disk_during_a_build(text, tmp_path, name):
    done = on_a_small_disk(tmp_path, f"echo old > {name}; lm build {text} -o {name}; ls -A; cat *")
    assert f"{name}: cannot be written: No space left" in done.stderr
    assert done.stdout == f"{name}\nold\n"


def test_a_full_disk_for_the_temporary_files(text, tmp_path):
    done = on_a_small_disk(
        tmp_path, f"TMPDIR=$PWD lm build {text} --order 6 --memory 300M -o x; ls -A"
    )
    assert f"{tmp_path}: cannot hold the temporary files" in done.stderr
    assert not done.stdout


def test_a_full_disk_during_training(cli, tmp_path):
    Path("c.toml").write_text(f"""
        data = {{ train = '{TRAIN}', dev = '{DEV}' }}
        models.kn = {{ kind = "ngram" }}
        models.gru = {{ kind = "gru", size = 64, train.steps = 6 }}
    """)
    Path("small").mkdir()
    done = on_a_small_disk(tmp_path / "small", "lm train ../c.toml -o run; cp -r run ..")
    assert "No space left" in done.stderr
    assert lm.load("run/checkpoints/gru.safetensors").kind == "gru"
    assert "kn: unchanged" in cli("train", "c.toml", "-o", "run", "--resume").err


def test_a_file_size_limit_is_like_a_full_disk(text, tmp_path):
    (output := tmp_path / "counts").write_text("old")
    command = f"ulimit -f 2000; exec {shlex.join(LM)} count {text} -o {output}"
    done = subprocess.run(["sh", "-c", command], capture_output=True, text=True)
    assert "counts: cannot be written: File too large" in done.stderr
    assert (os.listdir(tmp_path), output.read_text()) == (["counts"], "old")  # noqa: PTH208
