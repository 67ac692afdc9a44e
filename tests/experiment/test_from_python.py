"""`lm.train`."""

import copy
import json
import shutil
from pathlib import Path

import numpy as np
import pytest
import torch

import lm
from lm.neural.training.monitor import Monitor
from tests.support import DEV, NBEST, TEST, TRAIN, lines, read_transcripts

NET = {"kind": "lstm", "size": 8, "train": {"epochs": 2}}
MODELS = {"kn": {"kind": "ngram"}, "net": NET, "both": {"kind": "mixture", "of": ("kn", "net")}}
IN_MEMORY = {"train": lines(TRAIN), "dev": lines(DEV), "test": lines(TEST)}


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def perplexities(run):
    return {name: row["test_ppl"] for name, row in run.results["models"].items()}


def test_a_file_a_dict_and_the_command_give_one_result(cli, capsys):
    config = {"data": IN_MEMORY, "models": MODELS}
    before, random_state = copy.deepcopy(config), torch.get_rng_state()
    with torch.no_grad():  # As a notebook may have left it.
        run = lm.train(config, out="mine")
    assert capsys.readouterr() == ("", "")
    assert config == before
    assert torch.equal(torch.get_rng_state(), random_state)
    assert run.results == json.loads(Path("mine/results.json").read_text())
    assert {n: lm.perplexity(m, TEST).ppl for n, m in run.models.items()} == pytest.approx(
        perplexities(run)
    )
    assert cli("train", "mine/config.toml", "-o", "again").out == f"{run.table()}\n"
    from_file = lm.train(Path("mine/config.toml"))
    assert (perplexities(from_file), from_file.folder) == (perplexities(run), Path("runs/run"))


@pytest.mark.parametrize(
    "train",
    [
        lambda: TRAIN,
        lambda: "train.txt",
        lambda: ["train.txt"],
        lambda: ["*.txt"],
        lambda: (TRAIN,),
        lambda: {"mine": "train.txt"},
        lambda: dict(enumerate(lines(TRAIN))),
        lambda: iter(lines(TRAIN)),
        lambda: np.array(lines(TRAIN)),
        lambda: TRAIN.read_text().splitlines(keepends=True),
    ],
)
def test_data_as_paths_or_as_sentences(trigram, train):
    shutil.copy(TRAIN, "train.txt")
    models = {"kn": {"kind": "ngram", "order": np.int64(3)}}
    run = lm.train({"data": {"train": train(), "dev": None, "test": [TEST]}, "models": models})
    assert lm.perplexity(run.models["kn"], TEST) == lm.perplexity(trigram, TEST)
    assert (run.folder, [path.name for path in Path().iterdir()]) == (None, ["train.txt"])


def test_words_lists_and_references_in_memory():
    rescore = {}
    for part in "dev", "test":
        rescore[f"{part}_nbest"] = lists = {}
        for utt, score, text in (line.split("\t") for line in lines(NBEST / f"{part}.tsv")[1:]):
            lists.setdefault(utt, []).append((text, float(score)))
        rescore[f"{part}_ref"] = read_transcripts(NBEST / f"{part}.ref")
    files = {key: NBEST / key.replace("_", ".").replace("nbest", "tsv") for key in rescore}
    config = {
        "data": {"train": TRAIN, "vocab": lm.vocab(TRAIN, 400)},
        "models": {"kn": MODELS["kn"]},
    }
    ours, theirs = (lm.train(config | {"rescore": own}) for own in (rescore, files))
    assert len(ours.models["kn"].vocabulary) == 403
    assert ours.table() == theirs.table()
    assert "rescored with kn" in ours.table("md")


def test_it_resumes_and_reuses_and_loses_no_data(monkeypatch, capsys):
    config = {"name": "mine", "data": IN_MEMORY, "models": MODELS}
    unbroken, report = lm.train(config, out="unbroken"), Monitor.report

    def interrupted(self, loss, plan):
        if self.outputs.checkpoint.exists():
            raise KeyboardInterrupt
        report(self, loss, plan)

    with monkeypatch.context() as patch:
        patch.setattr(Monitor, "report", interrupted)
        with pytest.raises(KeyboardInterrupt):
            lm.train(config)
    assert perplexities(lm.train(config, resume=True, verbose=True)) == perplexities(unbroken)
    said = capsys.readouterr().err
    assert "kn: unchanged" in said
    assert "going on from step" in said
    lm.train(config | {"data": IN_MEMORY | {"train": lines(TRAIN)[1:]}})
    assert not capsys.readouterr().err
    assert len(list(Path("runs/mine/data").glob("train-*"))) == 2


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        ({"data": {"train": ["trian.txt"]}}, {}, "data.train: trian.txt: no such file"),
        ({"data": {"train": [str(TRAIN), "my corpus.txt"]}}, {}, "my corpus.txt: no such file"),
        ({"data": {"train": [TRAIN, "my corpus.txt"]}}, {}, "my corpus.txt: no such file"),
        ({"data": {"train": {"books": ["a b"]}}}, {}, "data.train: the values of this dict"),
        ({"data": {"train": []}}, {}, "data.train: no sentences"),
        ({"data": {"train": [["a", "b"]]}}, {}, "data.train: a sentence must be a string"),
        ({"data": {"train": ["a b"], "test": ["a b"]}}, {}, "same content as data.train"),
        ({"data": ["a b"]}, {}, "data: expected a table"),
        ({"models": {"kn": {"kind": "ngram", "ordr": 2}}}, {"out": "x"}, "did you mean 'order'"),
        ({"models": {"kn": lm.LanguageModel()}}, {}, "models.kn: expected a table"),
        ({"models": {"c": {"kind": "class-ngram", "classes": 0}}}, {}, "classes must be from 1"),
        ({"name": "../up"}, {}, "a name must start"),
        ({}, {"resume": True}, "give out="),
    ],
)
def test_mistakes_are_explained_and_leave_nothing(change, options, message):
    with pytest.raises(lm.LMError, match=message):
        lm.train({"data": IN_MEMORY, "models": {"kn": MODELS["kn"]}} | change, **options)
    assert not list(Path().iterdir())
