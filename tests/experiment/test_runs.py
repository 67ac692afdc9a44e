import json
import math
import re
import shutil
import tomllib
from dataclasses import asdict
from pathlib import Path

import numpy as np
import pytest

import lm
from lm.experiment.config import load_config
from lm.io.native_file import FORMAT_VERSION
from tests.support import DATA, DEV, NBEST, ROOT, TEST, TRAIN, lines

CONFIG = f"""
name = "tiny"

[data]
train = "train.txt"
dev = '{DEV}'
test = '{TEST}'

[models.both]
kind = "mixture"
of = ["kn", "lstm"]

[models.kn]
kind = "ngram"

[models.lstm]
kind = "lstm"
unit = "word"
output = "full"
context = "sentence"
size = 8
train = {{ steps = 5 }}

[rescore]
dev_nbest = "$LISTS/dev.tsv"
dev_ref = "$LISTS/dev.ref"
test_nbest = "${{LISTS}}/test.tsv"
test_ref = "$LISTS/test.ref"
"""
V1 = DATA / "formats/v1/run"
RUN = Path("runs/tiny")


@pytest.fixture
def train(cli, monkeypatch):
    monkeypatch.setenv("LISTS", str(NBEST))
    shutil.copy(TRAIN, "train.txt")
    Path("tiny.toml").write_text(CONFIG)
    return lambda *arguments, **options: cli("train", "tiny.toml", *arguments, **options)


def without_speeds(printed):
    return re.sub(r'"words_per_second": \d+', "", printed)


def trained(outcome):
    return re.findall(r"(\w+): training", outcome.err)


def test_results_agree_with_the_single_commands(train, cli):
    printed = train().out
    results = json.loads((RUN / "results.json").read_text())
    for name, row in results["models"].items():
        model = RUN / f"{name}.safetensors"
        assert row["dev_ppl"] == pytest.approx(lm.perplexity(lm.load(model), DEV).ppl)
        assert row["test_ppl"] == pytest.approx(lm.perplexity(lm.load(model), TEST).ppl)
        wer = json.loads(cli("wer", NBEST / "test.ref", RUN / f"rescored/{name}.txt", "--json").out)
        assert row["test_wer"] == wer["wer"]
        assert re.search(rf"^{name} .* {row['test_ppl']:.2f} ", printed, re.MULTILINE)
        assert re.search(rf"rescored with {name} .* {row['test_wer']:.2f}%", printed)
    assert min(results["models"], key=lambda name: results["models"][name]["dev_ppl"]) == "both"
    assert list((RUN / "tensorboard/lstm").glob("events.*"))
    assert lm.load(RUN / "checkpoints/lstm.safetensors").kind == "lstm"


def test_a_runs_folder_can_be_compared(train, cli):
    results = json.loads(train("--json").out)["models"]
    again = json.loads(cli("compare", RUN, "--json").out)["models"]
    assert {name: row["test_ppl"] for name, row in again.items()} == pytest.approx(
        {name: row["test_ppl"] for name, row in results.items()}
    )


def test_the_resolved_config_is_complete_and_runs_again(train, cli):
    first = train("--json")
    assert tomllib.loads((RUN / "config.toml").read_text())["models"]["kn"]["order"] == 3
    again = cli("train", RUN / "config.toml", "--json")
    assert (trained(first), trained(again)) == (["kn", "lstm", "both"], [])
    assert without_speeds(again.out) == without_speeds(first.out)
    assert not (RUN / "previous").exists()


def test_only_what_changed_is_trained_again_and_nothing_is_lost(train):
    train()
    old = (RUN / "kn.safetensors").read_bytes()
    assert trained(train("--set", "models.kn.order=2")) == ["kn", "both"]
    assert (RUN / "previous/1/kn.safetensors").read_bytes() == old
    assert (RUN / "previous/1/results.json").exists()
    assert trained(train("--set", "models.kn.order=2", "--set", "seed=2")) == ["lstm", "both"]
    Path("train.txt").write_text("\n".join(lines(TRAIN)[1:]))
    assert len(trained(train("--set", "models.kn.order=2", "--set", "seed=2"))) == 3


def test_a_failed_run_keeps_its_finished_models(train):
    assert "diverged" in train("--set", "models.lstm.train.learning_rate=1e30", status=1).err
    assert trained(train()) == ["lstm", "both"]


def test_a_run_does_not_replace_its_own_input(train):
    train()
    outcome = train("--set", f"models.lstm.start_from={RUN}/lstm.safetensors", status=1)
    assert "would replace" in outcome.err
    assert trained(train()) == []


def test_models_share_a_limited_vocabulary(train):
    results = json.loads(train("--set", "data.vocab_size=300", "--json").out)
    assert [row["vocabulary_size"] for row in results["models"].values()] == [303] * 3


def test_other_peoples_folders_are_left_alone(train):
    Path("mine").mkdir()
    Path("mine/results.json").write_text("mine")
    assert "would replace this" in train("-o", "mine", status=1).err
    assert Path("mine/results.json").read_text() == "mine"
    train("-o", "first")
    assert "holds the run 'tiny'" in train("-o", "first", "--set", "name=other", status=1).err


@pytest.mark.parametrize(
    ("setting", "message"),
    [
        ("models.kn.ordr=4", "unknown key 'models.kn.ordr'; did you mean 'order'?"),
        ("models.lstm.train.minuts=4", "'models.lstm.train.minuts'; did you mean 'minutes'?"),
        ("models.lstm.epochs=4", "did you mean 'train.epochs'?"),
        ("models.lstm.device=cpu", "'device' belongs at the top"),
        ("models.new.knd=ngram", "unknown key 'models.new.knd'; did you mean 'kind'?"),
        ("data.trian=x", "did you mean 'train'?"),
        ("rescor.dev_ref=x", "did you mean 'rescore'?"),
        ("rescore.dev_refs=x", "did you mean 'dev_ref'?"),
        ("models.kn.kind=n-gram", "did you mean 'ngram'?"),
        ("models.kn.smoothing=modifiedkn", "did you mean 'modified-kn'?"),
        ("models.kn.order=0", "models.kn: the order must be"),
        ("models.kn.add=1", "add is a setting of additive smoothing"),
        ("models.kn.smoothing=stupid-backoff", "'kn' gives no probabilities"),
        ("models.both.merge=true", "'lstm' must be a word n-gram model"),
        ('models.new={kind="pruned", of="kn"}', "either threshold or size"),
        ('models.new={kind="class-ngram", classes="none"}', "models.new.classes: none: no such"),
        ('models.new={kind="file", path="none"}', "models.new.path: none: no such"),
        ("data={}", "set data.train"),
        ("models.kn.order=three", "models.kn.order: expected a valid integer; got 'three'"),
        ("models.lstm.train.steps=0", "steps: expected greater than 0"),
        ("models.lstm.classes=9", 'need output = "class"'),
        ("models.lstm.heads=2", "unknown key 'models.lstm.heads'"),
        ("models.lstm.subwords=9", 'subwords needs unit = "subword"'),
        ('models.new={kind="transformer", size=10}', "a multiple of heads"),
        ('models.new={kind="gru", output="class", train.samples=9}', 'needs output = "full"'),
        ('models.new={kind="ngram", unit="char", closed=true}', "is not closed"),
        ("models.lstm.start_from=train.txt", "train.txt: this is not a neural model"),
        (f"models.lstm.start_from={V1}/ngram.safetensors", "this is not a neural model"),
        (f"models.lstm.start_from={V1}/lstm.safetensors", "has size = 4, which cannot be"),
        ("models.lstm.train=5", "models.lstm.train: expected a table"),
        ('models.both.of=["kn", "lsmt"]', "no model is named 'lsmt'; did you mean 'lstm'?"),
        ('models.both.of=["both"]', "cannot contain itself"),
        ("models.both.weights=[0.5, 0.9]", "add up to 1"),
        ('models."../up".kind=ngram', "a name must start with"),
        ("name=../up", "a name must start with"),
        ('name="+1-1"', "a name must start with a letter, a digit or _"),
        ("models.lstm.hidden_size=4", "did you mean 'size'?"),
        ("models.lstm.lr=1", "did you mean 'train.learning_rate'?"),
        ("models.kn.smoothing=katz", "did you mean 'good-turing'?"),
        ("device=gpu", "device 'gpu' is not available"),
        ("data.test=trains.txt", "data.test: trains.txt: no such file; did you mean train.txt?"),
        ("rescore.test_ref=none", "rescore.test_ref: none: no such file"),
        ("rescore.test_nbest=train.txt", "a tab-separated header"),
        ('rescore.together=["kn", "lsmt"]', "did you mean 'lstm'?"),
        ('rescore.convert=["lowercase"]', "did you mean 'lower'?"),
        ("data.test=$UNSET_NAME/x", "UNSET_NAME is not set"),
        ('data={train="train.txt"}', "set data.dev"),
        (f"data.test={DEV}", "data.test has the same content as data.dev"),
        (f"data.test={TRAIN}", "data.test has the same content as data.train"),
        (f"data.vocab={TEST}", "data.test has the same content as data.vocab"),
        ("rescore.test_nbest=$LISTS/dev.tsv", "same content as rescore.dev_nbest"),
        ("seed", "expected KEY=VALUE"),
    ],
)
def test_mistakes_are_one_line_before_anything_is_trained(train, setting, message):
    (line,) = train("--set", setting, status=1).err.splitlines()
    assert message in line
    assert not Path("runs").exists()


def test_broken_toml_names_the_line(cli):
    Path("bad.toml").write_text('name = "x"\nseed = \n')
    assert re.search("bad.toml: not valid TOML.*line 2", cli("train", "bad.toml", status=1).err)


@pytest.mark.parametrize("version", sorted((DATA / "formats").iterdir()), ids=lambda p: p.name)
def test_runs_of_every_version_are_reused(cli, version):
    shutil.copytree(version, ".", dirs_exist_ok=True)
    for _ in "migrating", "migrated":
        assert trained(cli("train", "run/config.toml", "-o", "run")) == []
    if version.name != f"v{FORMAT_VERSION}":  # A release may replace its own results.
        kept = Path("run/previous/1/results.json").read_bytes()
        assert kept == (version / "run/results.json").read_bytes()
    assert not Path("run/previous/2").exists()


@pytest.mark.parametrize("version", sorted(DATA.glob("formats/*/stopped")), ids=str)
def test_checkpoints_of_every_version_are_resumed(cli, version):
    shutil.copytree(version.parent, ".", dirs_exist_ok=True)
    assert (
        "going on from step" in cli("train", "stopped/config.toml", "-o", "stopped", "--resume").err
    )
    resumed, unbroken = (lm.load(f"{run}/gru.safetensors") for run in ("stopped", "run"))
    ppl = lm.perplexity(unbroken, "test.txt").ppl
    assert lm.perplexity(resumed, "test.txt").ppl == pytest.approx(ppl, rel=0.05)


@pytest.mark.parametrize("path", sorted((ROOT / "configs").rglob("*.toml")), ids=lambda p: p.name)
def test_the_shipped_configs_are_valid(path, monkeypatch):
    monkeypatch.setenv("DATA", "somewhere")
    assert load_config(path).name == "-".join(path.relative_to(ROOT / "configs").parts)[:-5]


def test_the_whole_treebank_table_is_its_recipes_together(monkeypatch):
    monkeypatch.setenv("DATA", "somewhere")
    rows = [load_config(path) for path in (ROOT / "configs/ptb").iterdir()]
    whole = load_config(ROOT / "configs/ptb.toml")
    assert all(
        row.models.items() <= whole.models.items() and row.data == whole.data for row in rows
    )
    assert {name for row in rows for name in row.models} == set(whole.models)


def test_units_and_document_context_in_one_config(train, cli):
    settings = [
        "models.lstm.context=document",
        'models.chars={kind="ngram", unit="char", order=5, smoothing="jelinek-mercer"}',
        "data.vocab_size=50",
    ]
    results = json.loads(train(*(f"--set={setting}" for setting in settings), "--json").out)
    assert results["models"]["both"]["context"] == "document"
    chars = lm.build(TRAIN, 5, unit="char", smoothing="jelinek-mercer", dev=DEV)
    assert results["models"]["chars"]["test"] == asdict(lm.perplexity(chars, TEST))

    model = lm.load(path := RUN / "lstm.safetensors")
    alone = [model.score([sentence]).sentence_log10[0] for sentence in lines(TEST)]
    printed = [float(line) for line in cli("score", path, TEST, "--independent").out.split()]
    assert printed == pytest.approx(alone, abs=1e-4)
    assert [float(line) for line in cli("score", path, TEST).out.split()] != printed
    lists = lm.rerank(NBEST / "dev.tsv", model, weights=lm.Weights({"lstm": 1})).lists
    for text, scores in lists["dev-068-slt"]:
        alone = np.maximum(model.score([text]).word_log10, -10).sum() * math.log(10)
        assert scores["lstm"] == pytest.approx(alone, abs=1e-3)


def test_models_are_tuned_together_and_the_saved_weights_give_the_same_result(train, cli):
    outcome = train("--set", 'rescore.together=["kn", "lstm"]')
    together = json.loads((RUN / "results.json").read_text())["rescore"]["together"]
    models = "--model", RUN / "kn.safetensors", RUN / "lstm.safetensors"
    for way, title in {"sum": "summed", "interpolate": "interpolated"}.items():
        assert re.search(rf"kn and lstm, {title} .* {together[way]['test_wer']:.2f}%", outcome.out)
        weights = "--weights", RUN / f"rescored/together/{way}.json"
        best = cli("rescore", NBEST / "test.tsv", *models, *weights).out
        assert best == (RUN / f"rescored/together/{way}.txt").read_text()


def test_the_ngram_toolbox_in_one_config(cli):
    lm.count(TRAIN).save("train.counts")
    lm.build(DEV, order=2).save("domain.arpa")
    Path("tools.toml").write_text(f"""
data = {{ train = '{TRAIN}', dev = '{DEV}', test = '{TEST}' }}
[models]
small = {{ kind = "pruned", of = "merged", size = 900, history = "gt" }}
merged = {{ kind = "mixture", of = ["gt", "domain"], weights = [0.6, 0.4], merge = true }}
gt = {{ kind = "ngram", smoothing = "good-turing", cutoffs = [1, 1, 2], counts = "train.counts" }}
domain = {{ kind = "file", path = "domain.arpa" }}
jm = {{ kind = "ngram", smoothing = "jelinek-mercer" }}
stupid = {{ kind = "ngram", smoothing = "stupid-backoff" }}
learnt = {{ kind = "class-ngram", classes = 10 }}
listed = {{ kind = "class-ngram", classes = '{DATA / "classes.txt"}' }}
""")
    assert re.search("stupid .* not a probability", cli("train", "tools.toml").out)
    gt = lm.build(TRAIN, smoothing="good-turing", cutoffs=[1, 1, 2])
    expected = {
        "small": lm.prune(lm.merge([gt, lm.load("domain.arpa")], [0.6, 0.4]), size=900, history=gt),
        "jm": lm.build(TRAIN, smoothing="jelinek-mercer", dev=DEV),
        "learnt": lm.build(TRAIN, classes=lm.cluster(TRAIN, 10)),
        "listed": lm.build(TRAIN, classes=DATA / "classes.txt"),
    }
    for name, model in expected.items():
        assert lm.perplexity(lm.load(f"runs/tools/{name}.safetensors"), TEST) == lm.perplexity(
            model, TEST
        )

    lm.build(DEV, order=3).save("domain.arpa")
    assert trained(cli("train", "runs/tools/config.toml")) == ["domain", "merged", "small"]
