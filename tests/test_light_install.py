"""Without torch, tensorboard and matplotlib.

LM_LIGHT_PYTHON names a Python that really lacks them. Otherwise they are hidden from this one.
"""

import json
import os
import re
import shutil
import subprocess
import sys
import tomllib

from tests.support import DATA, NBEST, ROOT, lines

HEAVY = "torch", "tensorboard", "matplotlib"
DRIVER = """
import contextlib, io, json, sys

class Hiding:
    def find_spec(self, name, *_):
        if name in sys.argv[2:]:
            raise ModuleNotFoundError(name, name=name)

sys.meta_path.insert(0, Hiding())
from lm.cli.main import main

results = {}
for command in json.loads(sys.argv[1]):
    with contextlib.redirect_stderr(err := io.StringIO()):
        try:
            main(command.split())
            results[command] = ""
        except SystemExit:
            results[command] = err.getvalue()
open("results.json", "w").write(json.dumps(results))
"""
CONFIG = """
data = { train = "train.txt", dev = "dev.txt", test = "test.txt" }
models.kn = { kind = "ngram", prune = [0, 1] }
rescore.dev_nbest = "dev.tsv"
rescore.dev_ref = "dev.ref"
rescore.test_nbest = "test.tsv"
rescore.test_ref = "test.ref"
"""
WORKING = [
    "normalize train.txt -o clean.txt",
    "vocab train.txt -o words",
    "oov words test.txt",
    "count train.txt -o counts",
    "cluster train.txt --classes 5 -o classes",
    "build train.txt -o a.arpa",
    "build dev.txt -o b.klm",
    "build train.txt --unit subword --subwords 50 -o pieces.safetensors",
    "convert a.arpa a.safetensors",
    "info a.safetensors",
    "check a.arpa",
    "ppl b.klm test.txt",
    "score a.arpa test.txt",
    "compare a.arpa b.klm --test test.txt",
    "mix a.arpa b.klm --dev dev.txt -o mix.safetensors",
    "prune a.arpa --size 900 --dev dev.txt",
    "predict a.arpa the",
    "choose a.arpa test.txt --correct",
    "generate a.arpa",
    "rescore test.tsv --model a.arpa --tune dev.tsv --tune-ref dev.ref --ref test.ref",
    "wer test.ref test.ref",
    "srilm ngram -lm a.arpa -ppl test.txt",
    "kenlm lmplz -o 2 --discount_fallback --text train.txt --arpa c.arpa",
    "train ngrams.toml",
]
REFUSED = {
    "train neural.toml": "torch",
    "ppl lstm.safetensors test.txt": "torch",
    "demo": "torch",
    "prune a.arpa --size 900 --dev dev.txt --plot plot.png": "matplotlib",
}


def test_the_light_requirements_are_all_the_others():
    needed = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]["dependencies"]
    listed = [line for line in lines(ROOT / "requirements-light.txt") if line[0] != "#"]
    assert listed == [package for package in needed if not package.startswith(HEAVY)]
    assert all(">=" in package for package in listed)  # `make test-lowest` installs these bounds.


def test_ngram_commands_work_and_the_others_say_what_is_missing(tmp_path, lstm):
    for file in *DATA.glob("*.txt"), *NBEST.iterdir():
        shutil.copy(file, tmp_path)
    lstm.save(tmp_path / "lstm.safetensors")
    (tmp_path / "ngrams.toml").write_text(CONFIG)
    (tmp_path / "neural.toml").write_text(f'{CONFIG}models.net.kind = "lstm"')
    light = os.environ.get("LM_LIGHT_PYTHON")
    arguments = [json.dumps([*WORKING, *REFUSED]), *([] if light else HEAVY)]
    subprocess.run([light or sys.executable, "-c", DRIVER, *arguments], cwd=tmp_path, check=True)

    errors = json.loads((tmp_path / "results.json").read_text())
    assert {command: errors[command] for command in WORKING} == dict.fromkeys(WORKING, "")
    for command, package in REFUSED.items():
        assert re.findall("run `pip install (.*)`", errors[command]) == [package], command
    assert "Rescoring" in (tmp_path / "runs/ngrams/report.html").read_text()
