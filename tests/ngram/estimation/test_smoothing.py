import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import minimize

import lm
from lm.ngram.estimation.smoothing import METHODS
from tests.ngram import reference
from tests.support import DEV, TEST, TRAIN, WORDS, corpora, lines, sentences

pytestmark = pytest.mark.filterwarnings("ignore:absolute discounts")

FORMS = [(name, form) for name, method in METHODS.items() for form in method.forms]
DOGS = [
    "dogs chase cats",
    "dogs bark",
    "cats meow",
    "dogs chase birds",
    "cats chase birds",
    "dogs chase the cats",
    "the birds chirp",
]


def after(model, context):
    return dict(model.next_words(context, k=None))


def test_maximum_likelihood_worked_example():
    model = lm.build(["yes no no no no yes", "no no no yes yes yes no"], smoothing="mle")
    assert 10 ** model.score(["yes no no yes"]).word_log10 == pytest.approx([0.5, 1, 0.5, 0.4, 0.5])
    assert after(model, "yes no")["yes"] == 0


def test_witten_bell_worked_example():
    model = lm.build(["a b c a b d a b d"], smoothing="witten-bell", interpolate=False)
    probs = after(model, "a b")
    assert (probs.pop("d"), probs.pop("c"), sum(probs.values())) == pytest.approx((0.4, 0.2, 0.4))


def test_good_turing_counts_worked_example():
    text = ["我们 明年 会 有 全新 的 开始", "我们 彼此 祝福 着 等待 再见 那 一 天"]
    (words,) = lm.count(text, order=1).info()["orders"]
    assert (words["total"], words["counts_of_counts"][:2]) == (16, [14, 1])
    assert (words["adjusted_counts"][0], words["unseen_mass"]) == (2 / 14, 14 / 16)


def test_katz_backoff_worked_example():
    assert lm.count(DOGS, order=2).info()["orders"][1]["counts_of_counts"][:4] == [12, 4, 1, 1]
    model = lm.build(DOGS, order=2, smoothing="good-turing")
    assert model.info()["discounts"][1] == pytest.approx([1 / 2, 1 / 16, 1])
    assert (after(model, "dogs")["bark"], after(model, "dogs")["chase"]) == pytest.approx(
        (1 / 8, 3 / 4)
    )


def test_gtmax_limits_the_discounted_counts():
    model = lm.build(TRAIN, order=2, smoothing="good-turing", gtmax=[0, 2])
    assert list(map(len, model.info()["discounts"])) == [0, 2]


def test_additive_and_absolute_use_their_settings():
    additive = lm.build(DOGS, order=2, smoothing="additive", add=0.5, closed=True)
    assert after(additive, "dogs")["chase"] == pytest.approx((3 + 0.5) / (4 + 0.5 * 9))
    absolute = lm.build(DOGS, order=2, smoothing="absolute", discount=0.75, interpolate=False)
    assert after(absolute, "dogs")["chase"] == pytest.approx((3 - 0.75) / 4)


def frequencies(counts, word, history, order):
    """c(h w) / c(h) for each length of h, longest first; None where h was never seen."""
    for n in reversed(range(min(order, len(history) + 1))):
        context = history[len(history) - n :]
        total = sum(c for g, c in counts.items() if g[:-1] == context and g != ("<s>",))
        yield n, counts[*context, word] / total if total else None


@given(corpora, sentences)
def test_jelinek_mercer_follows_its_formula(text, sentence):
    weights, counts = [0.2, 0.3, 0.5], reference.count(text, 3)
    model = lm.build(text, smoothing="jelinek-mercer", weights=weights)
    expected = []
    for event in reference.events(sentence, model.vocabulary):
        seen = [(weights[n], f) for n, f in frequencies(counts, *event, 3) if f is not None]
        expected.append(sum(w * f for w, f in seen) / sum(w for w, _ in seen))
    scores = model.score([sentence]).word_log10
    assert 10**scores == pytest.approx(expected, abs=1e-6)
    assert np.isfinite(scores).all()


def test_jelinek_mercer_weights_are_the_best_for_dev():
    counts = lm.count(TRAIN)

    def ppl(free):
        weights = np.exp(free) / np.exp(free).sum()
        return lm.perplexity(lm.build(counts, smoothing="jelinek-mercer", weights=weights), DEV).ppl

    learnt = lm.build(TRAIN, smoothing="jelinek-mercer", dev=DEV)
    best = minimize(ppl, np.zeros(4), method="Nelder-Mead", options={"maxfev": 200}).fun
    assert lm.perplexity(learnt, DEV).ppl <= best * 1.0001 < ppl(np.zeros(4))
    assert ppl(np.log(learnt.info()["order_weights"])) == pytest.approx(
        lm.perplexity(learnt, DEV).ppl
    )


@pytest.mark.filterwarnings("ignore:.*no n-grams above order")
@given(corpora, sentences, st.integers(1, 5))
def test_stupid_backoff_pays_for_every_step_down(tmp_path_factory, text, sentence, order):
    counts, model = reference.count(text, order), lm.build(text, order, smoothing="stupid-backoff")
    expected = []
    for event in reference.events(sentence, model.vocabulary):
        steps = [f for _, f in frequencies(counts, *event, order)]
        steps.append(1 / sum(len(line.split(" ")) + 1 for line in text))
        expected.append(next(0.4**down * f for down, f in enumerate(steps) if f))
    folder = tmp_path_factory.mktemp("stupid")
    for name in "model.arpa", "model.safetensors":
        model.save(folder / name)
        loaded = lm.load(folder / name)
        assert 10 ** loaded.score([sentence]).word_log10 == pytest.approx(expected, rel=1e-5)
        assert after(loaded, sentence)["</s>"] == pytest.approx(expected[-1], rel=1e-5)
        assert not loaded.normalised


@pytest.mark.parametrize(
    "use",
    [
        lambda model: lm.perplexity(model, TEST),
        lambda model: lm.Mixture([model]),
        lambda model: lm.merge([model]),
        lambda model: lm.prune(model, 1e-5),
    ],
)
def test_stupid_backoff_is_not_taken_for_a_probability(use):
    with pytest.raises(lm.LMError, match="stupid-backoff"):
        use(lm.build(TRAIN, smoothing="stupid-backoff"))


@pytest.mark.filterwarnings("ignore:no word of the text")
@pytest.mark.parametrize(("smoothing", "interpolate"), FORMS[:-1])
@given(
    text=corpora,
    order=st.integers(1, 5),
    cutoffs=st.lists(st.integers(1, 3), min_size=5, max_size=5),
    vocab=st.none() | st.lists(st.sampled_from([*WORDS, "unseen"])),
    closed=st.booleans(),
    context=sentences,
)
def test_every_method_sums_to_one(
    smoothing, interpolate, text, order, cutoffs, vocab, closed, context
):
    options = {"interpolate": interpolate, "cutoffs": cutoffs[:order], "vocab": vocab}
    model = lm.build(text, order, smoothing=smoothing, closed=closed, **options)
    assert lm.check(model).worst_sum == pytest.approx(1, abs=1e-5)
    assert ("<unk>" in model.vocabulary) != closed
    for history in context, text[0]:
        probs = after(model, history).values()
        assert sum(probs) == pytest.approx(1, abs=1e-5)
        assert min(probs) > 0 or smoothing == "mle"


@pytest.mark.parametrize(("smoothing", "interpolate"), FORMS[:-1])
def test_a_very_repetitive_text_keeps_every_word_possible(smoothing, interpolate):
    text = ["a b c d e f g"] * 20_000 + ["g"]
    for cutoffs in 1, [1, 2]:
        model = lm.build(text, 7, smoothing=smoothing, interpolate=interpolate, cutoffs=cutoffs)
        probs = after(model, "a b c d e f").values()
        assert sum(probs) == pytest.approx(1, abs=1e-5)
        assert min(probs) > 0 or smoothing == "mle"


def test_cutoffs_drop_rare_ngrams(tmp_path):
    lm.build(TRAIN, smoothing="witten-bell", cutoffs=[1, 2, 3]).save(tmp_path / "cut.arpa")
    listed = {g for g in reference.parse_arpa((tmp_path / "cut.arpa").read_text()) if len(g) > 1}
    assert listed == {g for g, c in reference.count(lines(TRAIN), 3).items() if c >= len(g) > 1}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"smoothing": "mle", "interpolate": True}, "no interpolated form"),
        ({"smoothing": "jelinek-mercer", "interpolate": False}, "no backoff form"),
        ({"discount": 0.5}, "a setting of absolute"),
        ({"smoothing": "additive", "add": 0}, "above 0"),
        ({"cutoffs": [1, 1, 1, 1]}, "1 to 3 values"),
        ({"cutoffs": 0}, "1 or more"),
        ({"smoothing": "jelinek-mercer", "weights": [0.5, 0.5]}, "must be 3 numbers"),
        ({"dev": DEV}, "jelinek-mercer"),
    ],
)
def test_settings_that_do_not_fit_are_refused(options, message):
    with pytest.raises(lm.LMError, match=message):
        lm.build(TRAIN, **options)
