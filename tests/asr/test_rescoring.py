import itertools
import json
import math
import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import lm
from lm.asr.hotwords.options import HotwordOptions
from lm.asr.nbest.formats import read_nbest
from lm.asr.nbest.stored_lists import StoredLists
from lm.asr.system_comparison import SystemComparison, error_table
from lm.evaluate.error_rates.metric import Metric
from lm.evaluate.error_rates.pairing import Side
from lm.neural import prefix_tree
from tests.support import DATA, NBEST, TRAIN, lines, unigram_model

TUNING = {"tune": NBEST / "dev.tsv", "tune_ref": NBEST / "dev.ref"}
on_dev = pytest.mark.filterwarnings("ignore:.*also in the tuning lists")


def in_memory(name, change=lambda text, score: (text, score)):
    lists = {}
    for line in lines(NBEST / f"{name}.tsv")[1:]:
        utt, score, text = line.split("\t")
        lists.setdefault(utt, []).append(change(text, float(score)))
    return lists


def winner(pairs, model, *weights):
    return lm.rerank({"u": pairs}, {"m": model}, weights=lm.Weights(*weights)).best["u"]


@pytest.mark.parametrize(
    ("rival", "break_even"),
    [
        ("a", lambda x: ({"m": x / math.log(10)}, 0, 0)),  # One log10 unit better.
        ("b b", lambda x: ({"m": 0}, x, 0)),
        ("zebra", lambda x: ({"m": 0}, 0, -x)),
    ],
)
def test_each_weight_is_in_natural_log_units(tmp_path, rival, break_even):
    model = unigram_model(tmp_path, {"a": -1, "b": -2, "</s>": -1})
    pairs = [("b", -1), (rival, -2)]
    assert [winner(pairs, model, *break_even(x)) for x in (0.99, 1.01)] == ["b", rival]


@pytest.mark.parametrize("word", ["zebra", "never"])
def test_an_unknown_or_impossible_word_is_costly_but_no_veto(tmp_path, word):
    model = unigram_model(tmp_path, {"a": -1, "never": -99, "</s>": -1})
    pairs = [("a", -10), (word, 0)]
    assert [winner(pairs, model, {"m": w}) for w in (0, 0.4, 0.6)] == [word, word, "a"]


def test_interpolating_is_rescoring_with_a_mixture(trigram, lstm):
    weights = lm.Weights({"ngram": 3, "lstm": 1}, combine="interpolate")
    together = lm.rerank(NBEST / "test.tsv", [trigram, lstm], weights=weights)
    mixture = lm.Mixture([trigram, lstm], [0.75, 0.25])
    mixed = lm.rerank(NBEST / "test.tsv", mixture, weights=lm.Weights({"mixture": 4}))
    summed = lm.rerank(NBEST / "test.tsv", [trigram, lstm], weights=weights, combine="sum")
    totals = [
        [s["score"] for h in r.lists.values() for _, s in h] for r in (together, mixed, summed)
    ]
    assert totals[0] == pytest.approx(totals[1], abs=1e-6)
    assert totals[0] != pytest.approx(totals[2], abs=1)


@on_dev
def test_tuning_comes_close_to_a_grid_search(trigram):
    tuned = lm.rerank(NBEST / "dev.tsv", trigram, ref=NBEST / "dev.ref", **TUNING)
    grid = itertools.product([2, 4, 8, 16], [0, 10, 30], [-10, 0, 10, 20])
    graded = tuned.utterances.references.grade(tuned.nbest)
    winners = (tuned.nbest.winners(tuned.features.total(np.array(w))) for w in grid)
    best = min(graded.rate(chosen).errors for chosen in winners)
    assert tuned.rescored.errors <= best + 3 < tuned.first_pass.errors


@pytest.mark.parametrize("combine", ["sum", "interpolate"])
def test_each_hypothesis_is_scored_once_and_a_harmful_model_gets_nothing(monkeypatch, combine):
    good, scored = lm.build(TRAIN), []
    wrong = [text for pairs in in_memory("dev").values() for text, _ in pairs]
    references = {line.partition(" ")[2] for line in lines(NBEST / "dev.ref")}
    harmful = lm.build([text for text in wrong if text not in references], vocab=good.vocabulary)
    score = good.score_batch
    monkeypatch.setattr(good, "score_batch", lambda batch: scored.extend(batch) or score(batch))
    models = {"good": good, "harmful": harmful}
    weights = lm.rerank({"u": [("the file", 0)] * 3}, models, combine=combine, **TUNING).weights
    assert sorted(scored) == sorted({*wrong, "the file"})
    assert weights.lm["harmful"] < 0.25 * weights.lm["good"]


@pytest.mark.filterwarnings("ignore:.*contradicts the listed order")
def test_a_bias_of_the_first_pass_is_subtracted(trigram):
    unigram = lm.build(TRAIN, order=1)

    def biased(text, score):
        return text, score + 20 * math.log(10) * unigram.score([text]).sentence_log10[0]

    options = TUNING | {"tune": in_memory("dev", biased), "ref": NBEST / "test.ref"}
    lists = in_memory("test", biased)
    plain, mended = (lm.rerank(lists, trigram, subtract=s, **options) for s in (None, unigram))
    assert mended.weights.subtract["ngram subtracted"] == pytest.approx(20, abs=8)
    assert mended.rescored.errors < plain.rescored.errors
    assert lm.rerank(lists, trigram, subtract=unigram, weights=mended.weights).best == mended.best
    with pytest.raises(lm.LMError, match="subtract ngram subtracted, not no model"):
        lm.rerank(lists, trigram, weights=mended.weights)


def test_tuning_prefers_a_wide_optimum_to_a_lucky_spike(tmp_path):
    """Each list is right on one side of a threshold. Weights of 1 to 2 win 20; near 5 wins 21."""
    model = unigram_model(tmp_path, {"a": -1, "b": -1 - 1 / math.log(10), "</s>": -1})
    rules = [(1, "a")] * 10 + [(2, "b")] * 10 + [(5, "a")] * 11 + [(5.01, "b")] * 11
    lists = {f"u{i}": [("b", 0), ("a", -threshold)] for i, (threshold, _) in enumerate(rules)}
    references = {f"u{i}": right for i, (_, right) in enumerate(rules)}
    weights = lm.rerank({"v": [("a", 0)]}, model, tune=lists, tune_ref=references).weights
    assert 1.2 < weights.lm["ngram"] < 1.8


def test_tuning_does_not_depend_on_the_first_passs_units(trigram):
    scaled = in_memory("dev", lambda text, score: (text, score / 1000 + 5))
    plain = lm.rerank(NBEST / "test.tsv", trigram, **TUNING).weights
    small = lm.rerank(NBEST / "test.tsv", trigram, **TUNING | {"tune": scaled}).weights
    assert 1000 * small.lm["ngram"] == pytest.approx(plain.lm["ngram"], rel=0.01)
    assert 1000 * small.word_bonus == pytest.approx(plain.word_bonus, rel=0.01)


@pytest.mark.parametrize("pairs", [[("file the", -1), ("the file", -2)], [("file the", -1)]])
def test_a_model_that_cannot_help_gets_weight_zero(trigram, pairs):
    tuned = lm.rerank({"v": pairs}, trigram, tune={"u": pairs}, tune_ref={"u": "file the"})
    assert tuned.weights == lm.Weights({"ngram": 0})


def test_the_word_bonus_is_not_credited_to_a_useless_model(cli, tmp_path):
    """The first pass always drops a word, and the model prefers that."""
    unigram_model(tmp_path, {"a": -1, "b": -3, "</s>": -1}).save("m.arpa")
    for name in "dev", "test":
        rows = (f"{name}{n}\t-1\ta\n{name}{n}\t-2\ta b\n" for n in range(5))
        Path(name).write_text("utt\tscore\ttext\n" + "".join(rows))
        Path(f"{name}.ref").write_text("".join(f"{name}{n} a b\n" for n in range(5)))
    command = "rescore", "test", "--model=m.arpa", "--ref=test.ref"
    tuning = "--tune=dev", "--tune-ref=dev.ref"
    report = json.loads(cli(*command, *tuning, "--json").out)
    assert [report[key] for key in ("first_pass_wer", "without_models_wer", "wer")] == [50, 0, 0]
    assert (report["interval"], report["model_interval"]) == ([-50, -50], [0, 0])
    assert (report["weights"]["lm"], report["weights"]["oov_penalty"]) == ({"m": 0}, 0)
    assert re.search(r"WER without models +0.00%", cli(*command, *tuning).out)
    assert json.loads(cli(*command, "--lm-weight=1", "--json").out)["without_models"] is None


def test_the_table_of_a_run_has_the_row_without_models(trigram):
    dev, test = (
        StoredLists(NBEST / f"{name}.tsv", Side(NBEST / f"{name}.ref", "ref"), Metric())
        for name in ("dev", "test")
    )
    results = {"models": {"kn": {}}}
    SystemComparison.run(
        dev, test, {"kn": trigram}, ["kn"], [], [], (), HotwordOptions(), 0
    ).add_to(results)
    alone = lm.rerank(NBEST / "test.tsv", trigram, ref=NBEST / "test.ref", **TUNING)
    assert alone.rescored.errors < alone.without_models.errors
    label, _, rate, *_ = error_table(results).rows[2]
    assert (label, rate) == ("without models", f"{alone.without_models.wer:.2f}%")
    assert results["models"]["kn"]["test_wer_model_interval"] == alone.model_interval


def as_whisper(text):
    first, _, rest = text.partition(" ")
    return f"{first.capitalize()}, {rest}." if rest else text


@pytest.mark.parametrize(
    "change",
    [
        str.upper,
        as_whisper,
        lambda text: " ".join(f"▁{w[:2]} {w[2:]}".strip() for w in text.split()),
        lambda text: " ".join("@@ ".join(w) for w in text.upper().split()),
    ],
)
@pytest.mark.parametrize("kind", ["ngram", "lstm", "mixture"])
def test_a_model_sees_its_own_form_and_the_output_keeps_the_recognisers(
    trigram, lstm, kind, change
):
    model = {"ngram": trigram, "lstm": lstm, "mixture": lm.Mixture([trigram, lstm])}[kind]
    plain = dict(itertools.islice(in_memory("test").items(), 8))
    changed = {utt: [(change(text), s) for text, s in pairs] for utt, pairs in plain.items()}
    weights = lm.Weights({kind: 5}, 10, 30)
    expected, found = (lm.rerank(lists, model, weights=weights).lists for lists in (plain, changed))
    for utt, pairs in expected.items():
        assert found[utt] == [(change(text), pytest.approx(scores)) for text, scores in pairs]


def test_tuning_on_cased_lists_gives_the_weights_of_plain_ones(trigram):
    dev, test = (in_memory(n, lambda t, s: (as_whisper(t), s)) for n in ("dev", "test"))
    options = {"ref": NBEST / "test.ref", "normalize": "any"} | TUNING
    plain = lm.rerank(NBEST / "test.tsv", trigram, **options)
    cased = lm.rerank(test, trigram, **options | {"tune": dev})
    assert (cased.weights, cased.rescored) == (plain.weights, plain.rescored)
    assert lm.rerank(test, trigram, weights=cased.weights).best == cased.best


def ln(model, text):
    return pytest.approx(model.score([text]).sentence_log10[0] * math.log(10))


def test_each_of_several_models_sees_its_own_form():
    texts = {
        "lower": "but it is well known",
        "upper": "BUT IT IS WELL KNOWN",
        "raw": "But, it is well-known.",
        "split": "but , it is well known .",
    }
    models = {name: lm.build([text], smoothing="witten-bell") for name, text in texts.items()}
    models["normalizing"] = lm.build([texts["raw"]], smoothing="witten-bell", normalize="en")
    lists = {"u": [(texts["raw"], 0), ("But zebra.", -1)]}
    result = lm.rerank(lists, models, weights=lm.Weights(dict.fromkeys(models, 0), 0, 1))
    (text, scores), (_, other) = result.lists["u"]
    assert (text, scores["score"], other["score"]) == (texts["raw"], 0, -2)
    for name, model in models.items():
        assert scores[name] == ln(model, texts.get(name, text))

    weights = lm.Weights({"lower": 0.5, "upper": 0.5}, combine="interpolate")
    mixed = lm.rerank(lists, {name: models[name] for name in weights.lm}, weights=weights)
    assert mixed.lists["u"][0][1]["score"] == ln(models["lower"], texts["lower"])


@pytest.mark.parametrize("convert", [(), "segment"])
@pytest.mark.parametrize(
    ("trained_on", "given"),
    [
        ("我们 今天 学习 python", "我们今天，学习Python。"),
        ("我们 今天 学习 python", "我 们 今 天 学 习 python"),
        ("我 们 今 天 学 习 python", "我们 今天 学习 python"),
    ],
)
def test_chinese_is_segmented_as_the_model_was(trained_on, given, convert):
    model, lists = lm.build([trained_on]), {"u": [("学习我们", 0), (given, -1)]}
    result = lm.rerank(lists, model, weights=lm.Weights({"ngram": 1}), convert=convert)
    ((text, scores), _) = result.lists["u"]
    assert (text, scores["ngram"]) == (given, ln(model, trained_on))


def test_pieces_are_counted_as_words_and_joined_in_the_output_on_request(trigram):
    options = {"weights": lm.Weights({"ngram": 1}), "ref": {"u": "the file"}}
    for convert, text in ((), "▁the ▁fi le"), ("join-pieces", "the file"):
        result = lm.rerank({"u": [("▁the ▁fi le", 0)]}, trigram, convert=convert, **options)
        assert (result.best, result.rescored) == ({"u": text}, lm.ErrorRate(0, 0, 0, 2))


def test_a_model_of_another_language_is_refused():
    with pytest.raises(lm.LMError, match=r"does not know 100% .* their language"):
        lm.rerank(NBEST / "test.tsv", lm.build(["добрый день"]), **TUNING)


def test_a_nan_from_a_users_model_is_named(trigram):
    class Broken(lm.LanguageModel):
        def score_batch(self, batch):
            scores = trigram.score_batch(batch)
            return replace(scores, word_log10=scores.word_log10 * np.nan)

    with pytest.raises(lm.LMError, match=r"score_batch.*NaN"):
        lm.rerank({"u": [("the file", 0)]}, Broken(), weights=lm.Weights({"Broken": 1}))


def test_weights_follow_the_names_that_still_match(trigram):
    weights = lm.Weights({"old": 1, "kept": 2})
    with pytest.warns(lm.LMWarning, match="weights of old are used for new"):
        result = lm.rerank({"u": [("a", 0)]}, {"kept": trigram, "new": trigram}, weights=weights)
    assert result.weights.lm == {"new": 1, "kept": 2}


def test_a_network_reads_each_prefix_once_in_bounded_batches(lstm, monkeypatch):
    texts = read_nbest(NBEST / "test.tsv").texts
    expected = np.concatenate([lstm.score([text]).word_log10 for text in texts[:200]])
    sizes, read = [], lstm.predictor.read
    monkeypatch.setattr(lstm.predictor, "read", lambda i, s: sizes.append(i.numel()) or read(i, s))
    assert lstm.score(texts[:200]).word_log10 == pytest.approx(expected, abs=1e-5)
    known = [[w if w in lstm.vocabulary else "?" for w in text.split()] for text in texts[:200]]
    assert sum(sizes) == len({tuple(words[:n]) for words in known for n in range(len(words) + 1)})

    sizes.clear()
    monkeypatch.setattr(prefix_tree, "_MAX_TOKENS", 300)
    assert lstm.score(texts[:200]).word_log10 == pytest.approx(expected, abs=1e-5)
    assert max(sizes) <= 300


def test_saved_weights_serve_lists_without_references(cli, trigram, lstm):
    trigram.save("kn.arpa")
    lstm.save("lstm.safetensors")
    rescore = "rescore", NBEST / "test.tsv", "--model"
    tuning = "--tune", TUNING["tune"], "--tune-ref", TUNING["tune_ref"], "--combine", "interpolate"
    cli(*rescore, "kn.arpa", "lstm.safetensors", *tuning, "--save-weights", "w.json", "-o", "best")
    assert lm.Weights.read("w.json").combine == "interpolate"
    again = cli(*rescore, "lstm.safetensors", "kn.arpa", "--weights", "w.json")
    assert again.out == Path("best").read_text()
    assert "not kn;" in cli(*rescore, "kn.arpa", "--weights", "w.json", status=1).err
    assert "not a file from" in cli(*rescore, "kn.arpa", "--weights", "best", status=1).err


def test_weights_of_every_version_open():
    weights = lm.Weights({"kn": 0.5, "lstm": 0.25}, -1, 2, {"lm": 3}, "interpolate", ("lower",))
    assert lm.Weights.read(DATA / "weights-v1.json") == weights
    assert lm.Weights.read(DATA / "weights-v2.json") == lm.Weights(
        {"gpt2": 0.5}, 1, subtract={"unigram": 0.25}, adapters={"gpt2": "case=sentence,end=eos"}
    )


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"nbest": {"u": ["the file"]}}, r"expected \(text, score\) pairs"),
        ({"nbest": {"u": [("a", math.nan)]}}, "finite"),
        ({"nbest": {}}, "empty"),
        ({"nbest": [("a", 1)]}, "a mapping"),
        ({"models": []}, "one or more models"),
        ({"combine": "interpolated"}, "did you mean 'interpolate'"),
        ({"format": "kaldy"}, "did you mean 'kaldi'"),
        ({"tune": NBEST / "dev.tsv"}, "go together"),
    ],
)
def test_misuse_is_explained(trigram, arguments, message):
    with pytest.raises(lm.LMError, match=message):
        lm.rerank(**{"nbest": NBEST / "test.tsv", "models": trigram} | arguments)


def test_librispeech_with_a_five_gram(cli, reference_data):
    lists = reference_data / "librispeech-nbest"
    cli("build", reference_data / "books/train.txt.xz", "--order", 5, "-o", "kn5.safetensors")
    tuning = "--tune", lists / "dev_other.tsv", "--tune-ref", lists / "dev_other.ref"
    test = lists / "test_other.tsv", "--ref", lists / "test_other.ref"
    result = json.loads(cli("rescore", *test, "--model", "kn5.safetensors", *tuning, "--json").out)
    assert result["first_pass_wer"] == pytest.approx(100 * 8917 / 52343)
    assert result["oracle_wer"] == pytest.approx(13.21, abs=0.005)
    assert result["wer"] <= 16.15
    assert (
        result["interval"][0] < result["wer"] - result["first_pass_wer"] < result["interval"][1] < 0
    )
