"""A run loses no file, keeps private ones private, and sees when an input has changed."""

import json
import os
import shutil
import stat
from pathlib import Path

import pytest

import lm
from lm.experiment import runner
from tests.support import DEV, TEST, TRAIN, lines

MODELS = {"kn": {"kind": "ngram", "order": 2}}
LISTS = {
    "dev_nbest": {"d": [("the fill is", -1.0), ("the file is", -2.0)]},
    "dev_ref": {"d": "the file is"},
    "test_nbest": {"t": [("return the valley", -1.0), ("return the value", -2.0)]},
    "test_ref": {"t": "return the value"},
}
CONFIG = {"data": {"train": TRAIN, "test": TEST}, "models": MODELS, "rescore": LISTS}
RUN = Path("run")


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("lm.experiment.report.plots._image", lambda *_: "")  # It is slow.
    umask = os.umask(0o022)
    yield
    os.umask(umask)


def put(path, text="mine"):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(text)
    return path


def mode(path):
    return stat.S_IMODE(path.stat().st_mode)


@pytest.mark.parametrize(
    "name", ["rescored/kn.txt", "rescored/kn.json", "settings/kn.toml", "tensorboard/kn/events"]
)
def test_a_file_in_a_new_runs_way_stops_it(name):
    file = put(RUN / name)
    with pytest.raises(lm.LMError, match="the run would replace this"):
        lm.train(CONFIG, out=RUN)
    assert [path for path in RUN.rglob("*") if path.is_file()] == [file]
    assert file.read_text() == "mine"


@pytest.mark.parametrize("name", ["rescored/kn.txt", "report.html"])
def test_an_edited_result_is_kept_and_other_files_stay(name):
    notes = put(RUN / "rescored/notes.txt")
    lm.train(CONFIG, out=RUN)
    lm.train(CONFIG, out=RUN)
    assert not (RUN / "previous").exists()
    put(RUN / name)
    lm.train(CONFIG, out=RUN)
    assert (RUN / "previous/1" / name).read_text() == notes.read_text() == "mine"
    assert (RUN / name).read_text() != "mine"


def test_a_link_in_the_way_is_not_written_through():
    lm.train(CONFIG, out=RUN)
    (link := RUN / "rescored/kn.txt").unlink()
    link.symlink_to(Path("../..", mine := put(Path("mine.txt"))))
    lm.train(CONFIG, out=RUN)
    assert mine.read_text() == (RUN / "previous/1/rescored/kn.txt").read_text() == "mine"


def test_the_results_of_another_test_text_are_kept():
    config = {"data": {"train": TRAIN, "test": shutil.copy(TEST, "test.txt")}, "models": MODELS}
    first = lm.train(config, out=RUN).results
    shutil.copy(DEV, "test.txt")
    assert lm.train(config, out=RUN).results["texts"] != first["texts"]
    assert json.loads((RUN / "previous/1/results.json").read_text()) == first


def test_a_run_neither_replaces_nor_reads_its_own_output():
    lm.train(CONFIG, out=RUN)
    with pytest.raises(lm.LMError, match=r"data\.dev: this run would replace"):
        lm.train(CONFIG | {"data": {"train": TRAIN, "dev": RUN / "rescored/kn.txt"}}, out=RUN)
    put(Path("texts/a.txt"), TRAIN.read_text())
    with pytest.raises(lm.LMError, match="would be read as data"):
        lm.train({"data": {"train": "texts"}, "models": MODELS}, out="texts/run")


def test_private_files_stay_private():
    lm.train(CONFIG, out=RUN)
    assert {mode(file) for file in RUN.glob("data/*")} == {0o600}
    names = "kn.safetensors", "config.toml", "results.json", "report.html", "rescored/kn.txt"
    for name in names:
        (RUN / name).chmod(0o600)
    (RUN / "rescored").chmod(0o700)
    lm.train(CONFIG | {"models": {"kn": {"kind": "ngram"}}}, out=RUN)
    assert {mode(folder / n) for folder in (RUN, RUN / "previous/1") for n in names} == {0o600}
    assert mode(RUN / "previous/1/rescored") == 0o700


@pytest.mark.parametrize(
    ("data_mode", "expected"), [(0o600, 0o700), (0o640, 0o750), (0o644, 0o755)]
)
def test_a_new_folder_is_as_private_as_the_data(data_mode, expected):
    put(text := Path("train.txt"), "a b").chmod(data_mode)
    lm.train({"data": {"train": text}, "models": MODELS}, out=RUN)
    assert mode(RUN) == expected


@pytest.fixture
def of_pretrained(pretrained):
    pytest.importorskip("transformers")
    shutil.copytree(pretrained("gpt2"), "m")
    models = {"g": {"kind": "pretrained", "path": "hf:m,case=lower"}}
    return {"data": {"test": lines(TEST)[:2]}, "models": models}


def change_weights():
    from safetensors.numpy import load_file, save_file

    weights = load_file("m/model.safetensors")
    save_file({k: v * 2 for k, v in weights.items()}, "m/model.safetensors", {"format": "pt"})


def ppl(run):
    return run.results["models"]["g"]["test_ppl"]


def test_a_changed_pretrained_folder_is_read_again(of_pretrained):
    first = ppl(lm.train(of_pretrained, out=RUN))
    assert ppl(lm.train(of_pretrained, out=RUN)) == first
    assert not (RUN / "previous").exists()
    change_weights()
    assert ppl(lm.train(of_pretrained, out=RUN)) == ppl(lm.train(of_pretrained)) != first


@pytest.mark.parametrize("is_changed", [False, True])
def test_a_run_that_knew_only_the_folders_name(of_pretrained, monkeypatch, is_changed):
    with monkeypatch.context() as earlier:
        earlier.setattr("lm.experiment.fingerprints.identity", str)
        first = ppl(lm.train(of_pretrained, out=RUN))
    if is_changed:
        change_weights()
    assert (ppl(lm.train(of_pretrained, out=RUN)) != first) == is_changed
    assert (RUN / "previous/1/g.safetensors").exists() == is_changed


def test_the_encoding_is_that_of_the_users_files_alone(cli):
    Path("train").write_text("我们 在 北京\n他们 在 上海\n", "gbk")
    lm.count(["我们 在 北京"]).save("counts")
    models = MODELS | {"计数": {"kind": "ngram", "counts": "counts"}}
    data = {"train": "train", "test": ["我们 在 上海"]}
    with pytest.raises(lm.LMError, match=r"train, line 1: not valid UTF-8.*data\.encoding"):
        lm.train({"data": data, "models": models})
    with lm.assume_encoding("gbk"):
        first = lm.train({"data": data, "models": models}, out=RUN).results["models"]
    assert [row["test"]["oovs"] for row in first.values()] == [0, 0]
    for command in "train run/config.toml -o run --encoding gbk", "compare run":
        again = json.loads(cli(*command.split(), "--json").out)["models"]
        assert {n: row["test"] for n, row in again.items()} == {
            n: row["test"] for n, row in first.items()
        }


def test_two_runs_cannot_use_one_folder_at_once(monkeypatch):
    def evaluate_and_start_another(*arguments):
        with pytest.raises(lm.LMError, match="another run is using it"):
            lm.train(CONFIG, out=RUN)
        evaluate(*arguments)

    evaluate = runner._evaluate
    with monkeypatch.context() as patch:
        patch.setattr(runner, "_evaluate", evaluate_and_start_another)
        first = lm.train(CONFIG, out=RUN)
    assert lm.train(CONFIG, out=RUN).table() == first.table()
