"""What `lm train` finds out about its texts before it trains."""

import csv
from pathlib import Path

import pytest

import lm
from lm.io import line_reader
from tests.support import DEV, NBEST, TEST, TRAIN, Cells, lines

MODELS = {"kn": {"kind": "ngram", "order": 2}}
CHINESE = ["我们 在 北京 学习 语言 模型", "他们 在 上海 学习 了 三 年"]
UPPER = [line.upper() for line in lines(TEST)]


@pytest.fixture(autouse=True)
def empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def no_training(monkeypatch):
    monkeypatch.setattr("lm.ngram.from_config.train_ngram", lambda *_: pytest.fail("it trained"))


def unspaced(texts):
    return [text.replace(" ", "") for text in texts]


def test_sentences_that_are_also_in_the_training_text_are_counted(cli, monkeypatch):
    monkeypatch.setattr(line_reader, "BLOCK_BYTES", 500)
    train, unseen = lines(TRAIN), [line for line in lines(TEST) if line not in lines(TRAIN)]
    seen = [train[3], train[-1], train[3]]
    near = [f"{train[5]} a", train[6].replace(" ", "", 1), train[7].partition(" ")[2]]
    test = [*unseen, *near, *(line.replace(" ", "\t ") for line in seen)]
    run = lm.train(
        {"data": {"train": TRAIN, "dev": DEV, "test": test}, "models": MODELS}, out="run"
    )
    assert run.results["in_training"]["test"] == {
        "sentences": 3,
        "words": len(" ".join(seen).split()),
        "of_sentences": len(test),
        "of_words": len(" ".join(test).split()),
        "examples": sorted(set(seen), key=len, reverse=True),
    }
    assert run.results["in_training"]["dev"]["sentences"] == sum(s in train for s in lines(DEV))
    report = "".join(Cells(Path("run/report.html").read_text()).texts)
    for shown in run.table(), report, cli("compare", "run").out:
        assert f"3 of the {len(test)} test sentences" in shown
        assert max(seen, key=len)[:50] in shown
    (row,) = csv.DictReader(run.table("csv").splitlines())
    assert row["test sentences also in training"] == "3"


def test_they_are_compared_as_the_models_see_them():
    data = {"train": ["The cat sat. It ran!"], "test": ["It ran", "It sat."], "normalize": "en"}
    overlap = lm.train({"data": data, "models": MODELS}).results["in_training"]["test"]
    assert (overlap["sentences"], overlap["examples"]) == (1, ["it ran"])


def test_references_in_the_training_text_are_counted(monkeypatch):
    monkeypatch.setattr("lm.experiment.report.plots._image", lambda *_: "")  # It is slow.
    rescore = {
        "dev_nbest": {"d": [("A CAT RAN", -1.0), ("A HAT RAN", -2.0)]},
        "dev_ref": {"d": "A CAT RAN"},
        "test_nbest": {"t": [("THE HAT SAT", -1.0), ("THE CAT SAT", -2.0)]},
        "test_ref": {"t": "THE CAT SAT"},
    }
    config = {"data": {"train": ["the cat sat", "a dog ran"]}, "models": MODELS, "rescore": rescore}
    table = lm.train(config, out="run").table()
    assert "1 of the 1 test references" in table
    assert "dev references" not in table
    assert "without models" in table
    assert "without models" in Path("run/report.html").read_text()


@pytest.mark.parametrize(
    ("data", "message"),
    [
        ({"test": UPPER}, 'data.test: 100% .* to data.train.* data.normalize = "any"'),
        ({"dev": UPPER}, "data.dev: .* letter case"),
        ({"train": UPPER * 2, "test": TEST}, 'data.normalize = "any,case=upper"'),
        ({"vocab": " ".join(UPPER).split() + lm.vocab(map(str.upper, lines(TRAIN)))}, "data.vocab"),
        ({"test": [f"▁{s}".replace(" ", " ▁") for s in lines(TEST)]}, "split into subwords"),
        ({"train": CHINESE, "test": unspaced(CHINESE) * 3}, "segmented differently"),
        ({"train": unspaced(CHINESE)}, 'models.kn: .* unit = "char"'),
    ],
)
def test_a_mismatch_of_texts_is_found_before_training(no_training, data, message):
    with pytest.raises(lm.LMError, match=message):
        lm.train({"data": {"train": TRAIN} | data, "models": MODELS})


def test_the_remedy_works_and_other_domains_need_none():
    data = {"train": TRAIN, "test": UPPER, "normalize": "any"}
    row = lm.train({"data": data, "models": MODELS}).results["models"]["kn"]["test"]
    assert row["oovs"] < row["words"] / 2
    foreign = {"train": TRAIN, "test": [line[::-1] for line in lines(TEST)]}
    with pytest.warns(lm.LMWarning, match="words are unknown"):
        lm.train({"data": foreign, "models": MODELS})


def test_a_model_from_elsewhere_is_checked_before_training(no_training):
    lm.build(map(str.upper, lines(TRAIN))).save("upper.arpa")
    models = MODELS | {"other": {"kind": "file", "path": "upper.arpa"}}
    with pytest.raises(lm.LMError, match=r"models\.other are in upper case"):
        lm.train({"data": {"train": TRAIN, "test": TEST}, "models": models})


def test_a_mismatch_of_references_is_found_before_training(no_training):
    rescore = {f"{part}_nbest": NBEST / f"{part}.tsv" for part in ("dev", "test")}
    rescore["dev_ref"] = NBEST / "dev.ref"
    pairs = (line.split(" ", 1) for line in lines(NBEST / "test.ref"))
    rescore["test_ref"] = {utt: text.upper() for utt, text in pairs}
    with pytest.raises(lm.LMError, match=r"rescore\.test_ref.*rescore\.ignore_case"):
        lm.train({"data": {"train": TRAIN}, "models": MODELS, "rescore": rescore})


def test_lists_in_another_language_are_found_before_training(no_training):
    rescore = {f"{part}_nbest": NBEST / f"{part}.tsv" for part in ("dev", "test")}
    rescore |= {f"{part}_ref": NBEST / f"{part}.ref" for part in ("dev", "test")}
    with pytest.raises(lm.LMError, match=r"rescore\.dev_nbest: data\.train does not know 100%"):
        lm.train({"data": {"train": CHINESE}, "models": MODELS, "rescore": rescore})
