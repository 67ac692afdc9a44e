"""Hotwords in `lm decode`, `lm rescore` and configs."""

import json
from pathlib import Path

import numpy as np
import pytest

import lm
from tests.asr.ctc.speech import LETTERS, spoken, unsure
from tests.support import DATA, TEST, TRAIN

NAMES = ["zanzibar", "morvelle", "quillon", "hexham", "tarquin", "wexford"]
LISTS = {"u": [("call ida", -1.0), ("call ada", -2.0), ("call ada, ada's friend", -9.0)]}


def misheard(part):
    """Lists in which each name is second, and their references."""
    ref = {f"{part}{i}": f"return the {name}" for i, name in enumerate(NAMES)}
    return {utt: [(text[:-1] + "x", -1.0), (text, -1.5)] for utt, text in ref.items()}, ref


def test_a_weight_is_added_for_each_occurrence():
    result = lm.rerank(LISTS, hotwords={"Ada": 3})
    assert [(text, scores["score"]) for text, scores in result.lists["u"]] == [
        ("call ada", 1),
        ("call ida", -1),
        ("call ada, ada's friend", -3),
    ]
    assert lm.rerank(LISTS, hotwords={"Ada": 3}, respell=True).best == {"u": "call Ada"}


def test_the_model_scores_what_was_said_and_not_what_is_written(trigram):
    lists, options = {"u": [("the file", -1.0), ("the value", -1.1)]}, {"lm_weight": 1}
    plain = lm.rerank(lists, trigram, **options)
    respelt = lm.rerank(lists, trigram, hotwords={"file => Phyle": 0}, **options)
    assert [s["score"] for _, s in respelt.lists["u"]] == [s["score"] for _, s in plain.lists["u"]]
    assert {text for text, _ in respelt.lists["u"]} == {"the Phyle", "the value"}


@pytest.mark.parametrize("has_model", [False, True])
def test_rescoring_reports_the_change_on_listed_words(trigram, has_model, tmp_path):
    (dev, dev_ref), (test, ref) = misheard("dev"), misheard("test")
    model, saved = trigram if has_model else None, tmp_path / "w.json"
    options = {"tune": dev, "tune_ref": dev_ref, "save_weights": saved}
    result = lm.rerank(test, model, ref=ref, hotwords=NAMES, **options)
    report = result.results["hotwords"]
    assert (report["without"]["listed_wer"], report["listed_wer"]) == (100, 0)
    assert report["listed_interval"] == (-100, -100)
    assert "change on listed words" in result.table()
    assert lm.Weights.read(saved).hotword_scale == result.weights.hotword_scale > 0
    assert lm.rerank(test, model, hotwords=NAMES, weights=saved).best == ref


def test_tuning_lowers_the_scale_of_hotwords_that_do_harm():
    (dev, _), (test, _) = misheard("dev"), misheard("test")
    ref = {utt: hypotheses[0][0] for utt, hypotheses in dev.items()}
    with pytest.warns(lm.LMWarning, match="only do harm"):
        result = lm.rerank(test, hotwords=NAMES, tune=dev, tune_ref=ref)
    assert result.weights.hotword_scale == 0
    assert all(text.endswith("x") for text in result.best.values())


def test_a_test_utterance_s_list_is_never_tuned_on():
    (dev, dev_ref), (test, _) = misheard("dev"), misheard("test")
    options = {"hotwords": dict.fromkeys(test, NAMES), "tune": dev, "tune_ref": dev_ref}
    assert lm.rerank(test, **options).weights.hotword_scale is None
    assert lm.rerank(test, **options, tune_hotwords=NAMES).weights.hotword_scale > 0


def test_only_lists_that_differ_by_utterance_get_a_higher_scale():
    lists, _ = misheard("u")

    def bonus(hotwords, **options):
        return lm.rerank(lists, hotwords=hotwords, **options).lists["u0"][0][1]["hotwords"]

    specific = {f"u{i}": [name, "kelp"] for i, name in enumerate(NAMES)}
    shared = bonus(specific["u0"])
    assert bonus(dict.fromkeys(lists, specific["u0"])) == bonus(specific, hotword_scale=1) == shared
    assert bonus(specific) == pytest.approx(1.4 * shared)


def test_decoding_takes_a_list_for_each_utterance(cli):
    Path("labels").write_text("\n".join(LETTERS))
    np.savez("test", **dict.fromkeys("uv", unsure("a k", "a", "e", "lp")))
    Path("ref").write_text("u a kelp\nv a kalp\n")
    Path("hot.jsonl").write_text('{"id": "u", "hotwords": ["Kelp"]}\n{"id": "v", "hotwords": []}\n')
    decode = "decode", "test.npz", "--labels", "labels", "--hotwords", "hot.jsonl"
    assert cli(*decode, "--respell").out == "u a Kelp\nv a kalp\n"
    report = json.loads(cli(*decode, "--ref", "ref", "--json").out)["hotwords"]
    assert (report["without"]["recall"], report["recall"]) == (0, 100)
    assert "hot.jsonl" in cli(*decode, "-o", "hot.jsonl", status=1).err


def test_decoding_tunes_the_scale_and_keeps_it(trigram, tmp_path):
    def heard(name):  # The last letter is wrong by more than the automatic bonus.
        return spoken(LETTERS, [*name[:-1], {"x": 28, name[-1]: 20}], margin=30)

    (dev, test), saved = ({part + name: heard(name) for name in NAMES} for part in "dt"), "w.json"
    options = {"tune": dev, "tune_ref": {utt: utt[1:] for utt in dev}, "hotwords": NAMES}
    result = lm.decode(test, LETTERS, **options, save_weights=tmp_path / saved)
    assert lm.decode(test, LETTERS, hotwords=NAMES).best != result.best
    assert result.weights.hotword_scale > 1
    assert lm.decode(test, LETTERS, hotwords=NAMES, weights=tmp_path / saved).best == result.best


def test_a_config_rescores_with_hotwords(tmp_path):
    (dev, dev_ref), (test, ref) = misheard("dev"), misheard("test")
    (path := tmp_path / "names.txt").write_text("\n".join(NAMES))
    lists = {"dev_nbest": dev, "dev_ref": dev_ref, "test_nbest": test, "test_ref": ref}
    config = {"data": {"train": TRAIN, "test": TEST}, "models": {"kn": {"kind": "ngram"}}}
    run = lm.train(config | {"rescore": lists | {"hotwords": path}}, out=tmp_path / "run")
    found = json.loads((tmp_path / "run/results.json").read_text())["models"]["kn"]
    assert (found["test_wer"], found["test_hotwords"]["without"]["recall"]) == (0, 0)
    assert "on listed words from 100.00% to 0.00%" in run.table()


def test_weights_of_format_version_3_open():
    assert lm.Weights.read(DATA / "weights-v3.json") == lm.Weights(
        {"gpt2": 0.5}, 1, context=3, hotword_scale=0.7
    )
    weights = lm.Weights.read(DATA / "two-pass-weights-v3.json")
    assert (weights.search.lm_weight, weights.lm["knows"], weights.hotword_scale) == (
        0.625,
        0.25,
        1.4,
    )


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "or only hotwords"),
        ({"hotwords": ["a"], "lm_weight": 1}, "one or more models"),
        ({"hotwords": ["a"], "hotword_scale": -1}, "0 or more"),
        ({"hotwords": ["a"], "tune_hotwords": ["a"]}, "is for the utterances of tune"),
        ({"hotwords": {"v": ["a"]}}, "listed for ids such as 'v'"),
    ],
)
def test_misuse_is_explained(options, message):
    with pytest.raises(lm.LMError, match=message):
        lm.rerank(LISTS, **options)
