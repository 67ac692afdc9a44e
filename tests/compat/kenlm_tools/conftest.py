import shutil
import subprocess
from pathlib import Path
from typing import NamedTuple

import pytest


class Ran(NamedTuple):
    status: int
    out: bytes
    err: str


@pytest.fixture
def lm_kenlm(capsysbinary, monkeypatch, tmp_path):
    """Run one of `lm kenlm`'s tools in this process, in an empty folder."""
    from lm.cli.main import main

    monkeypatch.chdir(tmp_path)

    def run(command, text=b"", *, more=(), status=0):
        Path("stdin").write_bytes(text)
        code = 0
        with Path("stdin").open() as stdin:
            monkeypatch.setattr("sys.stdin", stdin)
            try:
                main(["kenlm", *command.split(), *more])
            except SystemExit as stop:
                code = stop.code
        out, err = capsysbinary.readouterr()
        assert status in (code, None), err
        return Ran(code, out, err.decode(errors="replace"))

    return run


@pytest.fixture
def kenlm(lm_kenlm):
    """Run one of KenLM's own programs, in the same folder."""
    if not (program := shutil.which("lmplz")) or Path(program).read_bytes().startswith(b"#!"):
        pytest.skip("KenLM's programs are not on PATH")

    def run(command, text=b"", *, more=(), status=0):
        tool, *arguments = command.split()
        memory = ["-S", "40M", "--vocab_estimate", "1000"] * (tool == "lmplz")
        ran = subprocess.run([tool, *memory, *arguments, *more], input=text, capture_output=True)
        code = ran.returncode if ran.returncode >= 0 else 128 - ran.returncode
        assert status in (code, None), ran.stderr
        return Ran(code, ran.stdout, ran.stderr.decode(errors="replace"))

    return run
