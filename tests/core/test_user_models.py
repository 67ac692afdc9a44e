"""A class with one method works in every tool, and its mistakes are named."""

import pickle
from dataclasses import dataclass
from math import log10
from pathlib import Path

import numpy as np
import pytest
import torch

import lm
from tests.support import DEV, NBEST, TEST, TRAIN, lines


class Flat(lm.LanguageModel):
    def score_words(self, sentences):
        return [[-3.0] * (len(words) + 1) for words in sentences]


@dataclass
class Wrapped(lm.LanguageModel):
    """As a dataclass it has no hash."""

    inner: lm.LanguageModel
    vocabulary: list | None = None

    def score_words(self, sentences):
        return self.inner.score_words(sentences)


def returning(function):
    return type("Mine", (lm.LanguageModel,), {"score_words": lambda _, s: function(s)})()


@pytest.fixture
def twin(trigram):
    return Wrapped(trigram, list(trigram.vocabulary))


def test_a_wrapped_model_equals_the_model_in_every_tool(twin, trigram):
    other, weights = lm.build([TRAIN, DEV], 2), lm.Weights({"m": 5}, 10, 30)
    tools = [
        lambda m: lm.perplexity(m, TEST),
        lambda m: lm.compare({"m": m, "o": other}, TEST).results["models"]["o"]["test_interval"],
        lambda m: lm.Mixture.fit([m, other], TEST).weights,
        lambda m: lm.Mixture([m, other]).next_words("the"),
        lambda m: lm.rerank(NBEST / "dev.tsv", {"m": m}, weights=weights).lists,
        lambda m: lm.Classifier({"m": m, "o": other}).label(lines(TEST)),
        lambda m: m.step(m.step(m.start_state(), "the")[1], "file")[0],
        lambda m: lm.predict(m, "return the", prefix="n"),
        lambda m: lm.predict(m, "the ___ is", 3),
        lambda m: lm.generate(m, prompt="return", temperature=0, max_words=5),
    ]
    for tool in tools:
        assert tool(twin) == tool(trigram)
    assert lm.check(twin).sums_to_one
    assert twin.vocabulary == list(trigram.vocabulary)


def test_without_a_word_list_it_knows_every_word(trigram):
    result = lm.perplexity(Flat(), TEST)
    assert (result.oovs, result.ppl) == (0, pytest.approx(1000))
    table = lm.compare([Flat(), trigram], TEST)
    assert table.results["models"]["Flat"]["bytes"] is None
    assert table.table().splitlines()[2].split()[:4] == ["Flat", "Flat", "sentence", "1000.00"]
    mixed = lm.Mixture([Flat(), trigram], [0.25, 0.75])
    expected = 0.25e-3 + 0.75 * 10 ** trigram.score(["the file"]).word_log10
    assert 10 ** mixed.score(["the file"]).word_log10 == pytest.approx(expected)
    assert not mixed.score(["zebra"]).oov.any()
    assert lm.generate(mixed, seed=1, temperature=0, max_words=1) == ["the"]
    lists = {"u": [("a b", -1.0), ("a", -2.0)]}
    assert lm.rerank(lists, Flat(), weights=lm.Weights({"Flat": 1})).best == {"u": "a"}
    short = returning(lambda s: [[-len(word) for word in words] + [0] for words in s])
    labels = lm.Classifier({"flat": Flat(), "short": short}).label(["a b", "tremendous"])
    assert [result.label for result in labels] == ["short", "flat"]
    assert lm.predict(short, candidates=["bb", "a"]) == [
        ("a", pytest.approx(10 / 11)),
        ("bb", pytest.approx(1 / 11)),
    ]
    assert repr(pickle.loads(pickle.dumps(Flat()))) == "<Flat model>"


@pytest.mark.parametrize(
    ("use", "message"),
    [
        (lambda m: m.next_words("a"), "set its attribute `vocabulary`"),
        (lm.predict, "set its attribute `vocabulary`"),
        (lm.generate, "set its attribute `vocabulary`"),
        (lambda m: m.save("m.safetensors"), "Flat cannot be saved"),
        (lambda m: m.save("m.arpa"), "Flat cannot be saved"),
        (lambda m: lm.Mixture([m, m]).save("m.safetensors"), "Flat cannot be saved"),
        (lambda m: lm.Classifier([m, m]).save("m.safetensors"), "Flat cannot be saved"),
        (lambda m: lm.prune(m, 1), "needs word n-gram models"),
        (lambda m: lm.merge([m]), "needs word n-gram models"),
        (lambda m: lm.compare(Flat, TEST), "an instance of lm.LanguageModel"),
        (lambda m: m.step(5, "a"), "not one of the model's states"),
        (lambda m: lm.LanguageModel().score(["a"]), "must define score_words"),
        (lambda m: type("Mine", (lm.Mixture,), {"score_words": len}), "would never call"),
    ],
)
def test_what_it_cannot_do_is_explained(tmp_path, monkeypatch, use, message):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(lm.LMError, match=message):
        use(Flat())
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("returned", "message"),
    [
        ([[-1, -1], [-1, -1]], r"'b c': got 2 score\(s\), not 3"),
        ([[-1, -1], [-1, np.nan, -1]], "'b c': the score of 'c' is NaN"),
        ([[-1, 0.5], [-1, -1, -1]], "'a': the score of '</s>' is 0.5, which is above 0"),
        ([[-1, -1], [np.inf, -1, -1]], "'b c': the score of 'b' is inf"),
        ([[-1, -1], [-1, None, -1]], "'b c': expected a list of numbers"),
        ([-2.0, -3.0], "'a': expected a list of numbers, not -2.0"),
        ([[-1, -1]], r"1 item\(s\) for 2 sentence"),
        (None, "not None"),
    ],
)
def test_a_wrong_answer_names_its_sentence(returned, message):
    with pytest.raises(lm.LMError, match=f"Mine.score_words.*{message}"):
        returning(lambda _: returned).score(["a", "b c"])


@pytest.mark.parametrize(
    "row",
    [tuple, iter, np.float32, lambda row: torch.tensor(row, requires_grad=True)],
    ids=["tuple", "iterator", "array", "tensor"],
)
def test_any_sequence_of_numbers_serves(row):
    model = returning(lambda s: (row([-np.inf, 1e-7, -0.5]) for _ in s))
    assert model.score(["a b"]).word_log10.tolist() == [-np.inf, 0, -0.5]


def test_its_own_errors_come_through():
    with pytest.raises(ZeroDivisionError):
        returning(lambda _: 1 / 0).step((), "a")


@pytest.mark.parametrize(
    ("name", "value", "message"),
    [
        ("context", 2, "give your attribute another name"),
        ("normalizer", str.lower, "give your attribute another name"),
        ("context", "document", "must define document_scorer"),
        ("vocabulary", 50_000, "words as strings"),
        ("vocabulary", {1: "a"}, "words as strings"),
        ("normalised", False, "the scores of Flat are not probabilities"),
    ],
)
def test_attributes_are_checked(name, value, message):
    setattr(model := Flat(), name, value)
    with pytest.raises(lm.LMError, match=message):
        lm.perplexity(model, TEST)


def test_scores_that_are_no_probabilities_may_be_positive():
    model = returning(lambda s: [[2.0] * (len(words) + 1) for words in s])
    model.normalised = False
    assert model.score(["a"]).sentence_log10.tolist() == [4]


def test_overridden_fast_paths_are_the_ones_that_run():
    class Fast(lm.LanguageModel):
        vocabulary = ("a", "b")

        def score_batch(self, batch):
            sizes = [len(sentence.split()) + 1 for sentence in batch]
            return lm.Scores(
                np.full(sum(sizes), -1.0), np.zeros(sum(sizes), bool), np.cumsum([0, *sizes])
            )

        def next_log10(self, history, candidates):
            return np.array([log10(0.8 if word == history[-1] else 0.1) for word in candidates])

        def start_state(self):
            return 0

        def advance(self, states, words):
            return [-len(word) for word in words], [False] * len(words), [s + 1 for s in states]

    assert Fast().score_words([["a"], []]) == [[-1, -1], [-1]]
    for model in Fast(), lm.Mixture([Fast()]):
        assert model.next_words("b", 1) == [("b", pytest.approx(0.8))]
        assert model.step(model.start_state(), "b")[0] == pytest.approx(-1)
    assert Fast().step(Fast().step(0, "a")[1], "ab") == (-2, 2)
    assert Fast().step(7, "</s>")[1] == 0


def fast(log10=-1.0, **changed):
    """A model whose `score_batch` gives the word 'b' this score, and has these fields changed."""

    def score_batch(_, batch):
        sentences = [[*sentence.split(), "</s>"] for sentence in batch]
        scores = [log10 if word == "b" else -1.0 for words in sentences for word in words]
        offsets = np.cumsum([0, *map(len, sentences)])
        fields = {"word_log10": scores, "oov": [0] * len(scores), "offsets": offsets}
        return lm.Scores(**fields | changed)

    mixin = type("Mixin", (), {"score_batch": score_batch})
    return type("Mine", (mixin, lm.LanguageModel), {"vocabulary": ["a", "b"]})()


def filtered(model):
    Path("in.txt").write_text("a\na b\n")
    return lm.filter("in.txt", model, "out.txt", keep="50%")


@pytest.mark.parametrize(
    "tool",
    [
        lambda m: m.score(["a b"]),
        lambda m: lm.perplexity(m, ["a b"]),
        lambda m: lm.compare(m, ["a b"]),
        lambda m: lm.pairs(m, [("a b", "a a")]),
        lambda m: lm.rerank({"u": [("a b", -1), ("a", -2)]}, m, weights=lm.Weights({"Mine": 1})),
        filtered,
        lambda m: lm.Mixture.fit([m, Flat()], ["a b"]),
        lambda m: lm.perplexity(lm.adapt(m), ["a b"]),
        lambda m: lm.Classifier([m, Flat()]).label(["a b"]),
        lambda m: lm.predict(m, "a"),
        lambda m: lm.generate(m, prompt="a"),
        lambda m: m.step(("a",), "b"),
    ],
)
def test_every_tool_names_a_nan_from_score_batch(tool, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(lm.LMError, match=r"Mine\.score_batch, for .* 'a b': .* of 'b' is NaN"):
        tool(fast(np.nan))
    tool(fast())


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (fast(0.5), "0.5, which is above 0"),
        (fast(word_log10=[-1, -1]), "gave 2 scores, not 3"),
        (fast(word_log10=np.zeros((1, 3))), "scores as a flat list"),
        (fast(oov=None), "OOV flags as a flat list"),
        (fast(offsets=[0, 2]), "offsets that do not follow"),
        (type("Mine", (lm.LanguageModel,), {"score_batch": staticmethod(list)})(), "lm.Scores"),
    ],
)
def test_other_impossible_batches_are_named(model, message):
    with pytest.raises(lm.LMError, match=f"Mine.score_batch.*{message}"):
        model.score(["a b"])
    with pytest.raises(AssertionError, match=r"one_score_for_each_word.*Mine\.score_batch"):
        lm.testing.check_model(model, ["a b"])


@pytest.mark.parametrize(
    ("name", "method", "message"),
    [
        ("next_log10", lambda _, h, c: [np.nan] * len(c), "after 'a': .* is NaN"),
        ("next_log10", lambda _, h, c: [-1], "gave 1 scores, not 3"),
        ("advance", lambda _, s, w: ([np.nan], [False], s), "'a' is NaN"),
        ("advance", lambda _, s, w: ([-1], [False], []), "gave 0 states"),
        ("advance", lambda _, s, w: None, "the scores, the OOV flags and the states"),
        ("document_scorer", lambda _: lambda b: lm.Scores([1, 1], [0, 0], [0, 2]), "above 0"),
        ("document_scorer", lambda _: None, "must return a function"),
    ],
)
def test_the_other_fast_paths_are_checked_too(name, method, message):
    model = type("Mine", (Flat,), {name: method, "vocabulary": ["a", "b"]})()
    uses = {
        "next_log10": lambda: model.next_words("a"),
        "advance": lambda: model.step((), "a"),
        "document_scorer": lambda: model.score(["a"]),
    }
    with pytest.raises(lm.LMError, match=f"Mine.{name}.*{message}"):
        uses[name]()


def test_a_model_may_call_its_fast_paths_in_its_own_way():
    class Mine(lm.LanguageModel):
        def next_log10(self, history, candidates):
            return (-len(word) for word in candidates)

        def score_words(self, sentences):
            return [self.next_log10([], [*words, "</s>"]) for words in sentences]

    assert Mine().score(["a bb"]).word_log10.tolist() == [-1, -2, -4]


@pytest.mark.parametrize(
    "tool",
    [
        lambda m: lm.perplexity(m, TEST),
        lambda m: lm.predict(m, "a"),
        lambda m: lm.predict(m, "a", candidates=["b"]),
        lm.generate,
        lambda m: lm.Mixture([m]),
        lambda m: lm.Mixture.fit([Flat(), m], TEST),
        lm.testing.check_model,
    ],
)
def test_a_class_or_a_missing_file_is_no_model(tool):
    with pytest.raises(lm.LMError, match=r"Flat is a class, so write Flat\(\)"):
        tool(Flat)
    with pytest.raises(lm.LMError, match=r"m\.arpa: no such file"):
        tool("m.arpa")
    with pytest.raises(lm.LMError, match="got NoneType"):
        tool(None)


def test_the_suite_passes_sound_models_and_says_what_it_skips(twin):
    assert set(lm.testing.check_model(twin, lines(TRAIN)[:3]).values()) == {"passed"}
    assert "no vocabulary" in lm.testing.check_model(Flat())["distributions_sum_to_one"]


@pytest.mark.parametrize(
    ("members", "broken"),
    [
        ({"score_words": lambda _, s: [[-len(s)] * (len(w) + 1) for w in s]}, "the_batch_does_not"),
        ({"score_words": lambda _, s: [[-len(w)] * (len(w) + 1) for w in s]}, "later_words_change"),
        ({"vocabulary": ["a", "<unk>"]}, "distributions_sum_to_one: after '', .* 0.003"),
        ({"advance": lambda _, s, w: ([-1] * len(s), [0] * len(s), s)}, "steps_give_the_same"),
        (
            {"vocabulary": ["a"], "next_log10": lambda _, h, c: np.full(len(c), -2.0)},
            "next_words_agr",
        ),
    ],
)
def test_the_suite_finds_each_broken_rule(members, broken):
    with pytest.raises(AssertionError, match=broken):
        lm.testing.check_model(type("Broken", (Flat,), members)())
