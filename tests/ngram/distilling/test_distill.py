import json
from itertools import pairwise

import numpy as np
import pytest

import lm
from lm.ngram.distilling import drawing, teachers
from lm.text.vocabulary import BOS
from tests.support import DATA, DEV, TEST, TRAIN, lines


class Disguised(lm.LanguageModel):
    """An n-gram model that distilling must learn from like any other."""

    def __init__(self, model):
        self.model, self.vocabulary = model, model.vocabulary
        self.score_words, self.next_log10 = model.score_words, model.next_log10


def divergence(model, student):
    """Per word, on text that the model writes."""
    text = lm.generate(model, 400, seed=5)
    return (model.score(text).word_log10 - student.score(text).word_log10).mean()


def test_more_words_bring_the_student_to_the_teacher():
    teacher = lm.build(lines(TRAIN)[:30], 2)
    few, many = (
        lm.distill(Disguised(teacher), lines(DEV)[:9], size=3000, order=2, words=n)
        for n in (60, 20_000)
    )
    assert abs(divergence(teacher, many)) < 0.04 < 0.06 < divergence(teacher, few)


@pytest.mark.parametrize("dev", [None, DEV])
def test_the_text_makes_up_for_what_the_teacher_forgot(dev):
    teacher = lm.build(TRAIN, 1)
    student = lm.distill(Disguised(teacher), TRAIN, size=3000, order=2, dev=dev, words=3000)
    assert lm.perplexity(student, TEST).ppl < 0.8 * lm.perplexity(teacher, TEST).ppl


def test_draws_are_spread_evenly():
    probs, drawn = (
        np.array([[0.5, 0, 0.26, 0.24, 0]] * 1000, np.float32),
        np.empty((1000, 8), np.int32),
    )
    drawing._draw_evenly(probs, probs.sum(axis=1), np.linspace(0, 1, 1000, endpoint=False), drawn)
    assert np.bincount(drawn.ravel(), minlength=5) / drawn.size == pytest.approx(probs[0], abs=1e-3)
    assert ((drawn == 0).sum(axis=1) == 4).all()


def test_a_teacher_gives_the_mixtures_own_probabilities(lstm):
    mixture = lm.Mixture(
        [lstm, lm.build(DEV), lm.build(TEST, classes=DATA / "classes.txt")], [0.5, 0.3, 0.2]
    )
    teacher, words = teachers.teacher_of(mixture, 1), mixture.vocabulary
    for sentence in lines(DEV)[0], lines(TEST)[0]:
        ids = [BOS, *(words.ids[word] for word in [*sentence.split(), "</s>"])]
        probs = [teacher(np.array([a], np.int32))[0, b] for a, b in pairwise(ids)]
        assert np.log10(probs) == pytest.approx(mixture.score([sentence]).word_log10, abs=1e-4)


@pytest.mark.parametrize("name", ["lstm", "mixture", "ngrams", "char", "pretrained", "tokens"])
def test_any_model_gives_a_model_of_that_size_that_sums_to_one(request, cli, trigram, name):
    get = request.getfixturevalue
    {
        "lstm": lambda: get("lstm"),
        "mixture": lambda: lm.Mixture([get("lstm"), lm.build(DEV)]),
        "ngrams": lambda: lm.Mixture([lm.build(TRAIN, 5, normalize="en"), lm.build(DEV, 2)]),
        "char": lambda: lm.build(TRAIN, 5, unit="char"),
        "pretrained": lambda: lm.load(get("pretrained")("gpt2")),
        "tokens": lambda: get("token_lstm"),
    }[name]().save("teacher.safetensors")
    output = "small.safetensors" if name == "tokens" else "small.arpa"
    options = (
        "--text",
        TRAIN,
        "--size",
        "9e2",
        "--order",
        3,
        "--words",
        2 if name == "pretrained" else 1500,
    )
    facts = json.loads(cli("distill", "teacher.safetensors", *options, "-o", output, "--json").out)
    assert (sum(facts["ngrams"]), facts["order"]) == (900, 3)
    assert ("unit" in facts, "normalize" in facts) == (name == "tokens", name == "ngrams")
    assert lm.check(output).sums_to_one


def test_an_ngram_model_needs_no_text_and_may_lose_orders():
    teacher = lm.build(TRAIN, 4)
    bigram, unigram = (lm.distill(teacher, size=10**6, order=order) for order in (2, 1))
    assert bigram.info()["ngrams"] == teacher.info()["ngrams"][:2]
    assert (
        divergence(teacher, bigram)
        < divergence(teacher, lm.build(TRAIN, 2))
        < divergence(teacher, unigram)
    )


def test_the_seed_fixes_the_result(lstm):
    first, again, other = (
        lm.distill(lstm, TRAIN, size=800, words=500, seed=s).score(TEST).word_log10
        for s in (1, 1, 2)
    )
    assert first.tolist() == again.tolist() != other.tolist()


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        (["--size", 900, "-o", "x.arpa"], "--text"),
        (["--size", 9, "--text", TRAIN, "-o", "x.arpa"], "at least"),
        (["--size", "1,500", "--text", TRAIN, "-o", "x.arpa"], "one number"),
        (["--size", 900, "--text", TRAIN, "--words", "1e12", "-o", "x.arpa"], "--words must be"),
        (["--size", 900, "--text", TRAIN, "-o", "x.onnx"], "lm export"),
        (["--size", 900, "--text", TRAIN, "-o", "m.safetensors"], "also an input"),
    ],
)
def test_misuse_is_refused_before_the_work(cli, lstm, monkeypatch, options, cause):
    lstm.save("m.safetensors")
    monkeypatch.delattr(drawing, "teacher_of")
    assert cause in cli("distill", "m.safetensors", *options, status=1).err
