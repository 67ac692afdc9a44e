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
        lambda: ["$TEXTS/train.txt"],
        lambda: (TRAIN,),
        lambda: {"mine": "train.txt"},
        lambda: dict(enumerate(lines(TRAIN))),
        lambda: iter(lines(TRAIN)),
        lambda: np.array(lines(TRAIN)),
        lambda: TRAIN.read_text().splitlines(keepends=True),
    ],
)
def test_data_as_paths_or_as_sentences(trigram, monkeypatch, train):
    monkeypatch.setenv("TEXTS", str(TRAIN.parent))
    shutil.copy(TRAIN, "train.txt")
    models = {"kn": {"kind": "ngram", "order": np.int64(3)}}
    run = lm.train({"data": {"train": train(), "dev": None, "test": [TEST]}, "models": models})
    assert lm.perplexity(run.models["kn"], TEST) == lm.perplexity(trigram, TEST)
    assert (run.folder, [path.name for path in Path().iterdir()]) == (None, ["train.txt"])


def test_overrides_do_what_set_does(cli):
    config = {"data": {"train": TRAIN, "test": TEST}, "models": {"kn": {"kind": "ngram"}}}
    before, overrides = copy.deepcopy(config), {"models.kn.order": 2, "data.test": DEV}
    run = lm.train(config, overrides=overrides | {"name": "bigram"})
    assert (config, run.folder) == (before, Path("runs/bigram"))
    assert perplexities(run)["kn"] == pytest.approx(lm.perplexity(lm.build(TRAIN, 2), DEV).ppl)
    from_file = lm.train("runs/bigram/config.toml", out="a", overrides={"models.kn.order": 1})
    settings = "models.kn.order=4", 'models.kn={kind="ngram"}', "models.kn.order=1"
    printed = cli("train", "runs/bigram/config.toml", "-o", "b", *(f"--set={s}" for s in settings))
    assert printed.out == f"{from_file.table()}\n" != f"{run.table()}\n"


def test_the_folder_is_named_as_the_caller_gives_it(cli):
    Path("c.toml").write_text(f"data.train = '{TRAIN}'\nmodels.kn.kind = 'ngram'")
    Path("results.json").touch()
    assert cli("train", "c.toml", "-o", ".", status=1).err.endswith("folder with -o\n")
    with pytest.raises(lm.LMError, match=r"folder with out$"):
        lm.train("c.toml", out=".")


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
    from_memory, from_files = (lm.train(config | {"rescore": table}) for table in (rescore, files))
    assert len(from_memory.models["kn"].vocabulary) == 403
    assert from_memory.table() == from_files.table()
    assert "rescored with kn" in from_memory.table("md")


def test_it_resumes_and_reuses_and_loses_no_data(monkeypatch, capsys):
    config = {"name": "mine", "data": IN_MEMORY, "models": MODELS}
    calls, report = [], Monitor.report
    unbroken = lm.train(config, out="unbroken", progress=lambda *call: calls.append(call))
    assert calls[0][0] == "net"
    assert calls[0][1] < calls[-1][1] == 1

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
    reused = lm.train(config, out="unbroken")
    assert perplexities(reused) == perplexities(unbroken)
    for models in unbroken.models, reused.models:
        assert list(map(id, models["both"].models)) == [id(models["kn"]), id(models["net"])]
    lm.train(config | {"data": IN_MEMORY | {"train": lines(TRAIN)[1:]}})
    assert not capsys.readouterr().err
    assert len(list(Path("runs/mine/data").glob("train-*"))) == 2


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        ({"data": {"train": ["trian.txt"]}}, {}, "data.train: trian.txt: no such file"),
        ({"data": {"train": [str(TRAIN), "my corpus.txt"]}}, {}, "my corpus.txt: no such file"),
        ({"data": {"train": ["corpus/trian.en"]}}, {}, "data.train: corpus/trian.en: no such file"),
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
        ({}, {"overrides": ["seed=2"]}, "^overrides must be a dict"),
        ({}, {"overrides": {"models.kn.kind.x": 2}}, "in overrides: 'kind' is a value"),
    ],
)
def test_mistakes_are_explained_and_leave_nothing(change, options, message):
    with pytest.raises(lm.LMError, match=message):
        lm.train({"data": IN_MEMORY, "models": {"kn": MODELS["kn"]}} | change, **options)
    assert not list(Path().iterdir())
