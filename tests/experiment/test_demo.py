import json
import sys
from pathlib import Path

from lm.experiment.demo.setup import sentences
from tests.support import NBEST, ROOT, lines


def test_only_prose_is_kept():
    docstring = """Return the file's size, e.g. in bytes.  It
    may be zero: see below for more.

    f(x, *, y=[1, 2]) -> {a: (b, c)}

    >>> print("this is an example")
    this is an example
    """
    assert list(sentences(docstring)) == [
        "return the file's size e g in bytes",
        "it may be zero",
        "see below for more",
    ]


def test_the_references_are_the_scripts_sentences():
    references = [line.partition(" ")[2] for p in NBEST.glob("*.ref") for line in lines(p)]
    assert sorted(references) == sorted(set(lines(ROOT / "scripts/demo_sentences.txt")))


def test_the_demo_runs_on_a_small_budget(cli, monkeypatch):
    only_read = {"antigravity", "this", "turtle", "pydoc_data.topics"}
    for name in only_read:  # An earlier test may have imported it.
        monkeypatch.delitem(sys.modules, name, raising=False)
    quick = "--set", "models.lstm.train={steps=10}", "--set", "models.lstm.size=16"
    results = json.loads(cli("demo", "-o", "my 'run'", *quick, "--json").out)
    assert results["models"]["both"]["test_wer"] < results["rescore"]["test"]["first_pass_wer"] - 3

    text = [line for path in Path("my 'run'/demo-data").glob("*.txt") for line in lines(path)]
    assert len(text) == len(set(text))
    assert 200_000 < sum(len(line.split()) for line in text) < 400_000
    assert not only_read & set(sys.modules)
