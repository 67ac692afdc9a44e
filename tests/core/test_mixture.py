from math import log10

import numpy as np
import pytest
from scipy.optimize import minimize_scalar

import lm
from tests.support import DATA, DEV, TRAIN, lines, unigram_model


def test_scores_are_the_weighted_mean_of_probabilities(trigram, lstm):
    text = ["the file is zebra", "return the value"]
    expected = 0.6 * 10 ** trigram.score(text).word_log10 + 0.4 * 10 ** lstm.score(text).word_log10
    mixed = lm.Mixture([trigram, lstm], weights=[0.6, 0.4]).score(text)
    assert 10**mixed.word_log10 == pytest.approx(expected)


def test_a_model_shares_its_unk_among_the_words_it_lacks(tmp_path):
    def model(probs):
        return unigram_model(tmp_path, {word: log10(p) for word, p in probs.items()})

    small = model({"</s>": 0.2, "a": 0.5, "<unk>": 0.3})
    large = model({"</s>": 0.2, "a": 0.2, "b": 0.4, "c": 0.1, "<unk>": 0.1})
    scores = lm.Mixture([small, large]).score(["a b <unk> zebra"])
    assert 10**scores.word_log10 == pytest.approx([0.35, 0.25, 0.1, 0.1, 0.2])
    assert scores.oov.tolist() == [False, False, False, True, False]


def test_em_finds_what_a_general_optimiser_finds(trigram):
    models = [trigram, lm.build(TRAIN, order=1)]
    best = minimize_scalar(
        lambda w: lm.perplexity(lm.Mixture(models, [w, 1 - w]), DEV).ppl, bounds=(0, 1)
    )
    assert lm.Mixture.fit(models, DEV).weights == pytest.approx([best.x, 1 - best.x], abs=1e-3)


def test_em_passes_over_words_that_no_model_allows(tmp_path):
    first = unigram_model(tmp_path, {"</s>": -0.30103, "a": -0.30103, "b": -99, "c": -99})
    second = unigram_model(tmp_path, {"</s>": -0.30103, "a": -99, "b": -0.30103, "c": -99})
    assert lm.Mixture.fit([first, second], ["a a a b c"]).weights == pytest.approx([0.75, 0.25])


def test_a_weight_of_zero_switches_a_model_off(trigram, lstm):
    mixed = lm.Mixture([trigram, lstm], [1, 0]).score(["the file"])
    assert mixed.word_log10 == pytest.approx(trigram.score(["the file"]).word_log10)


def test_rounded_weights_are_normalised(trigram):
    assert lm.Mixture([trigram] * 3, [0.33] * 3).weights == pytest.approx([1 / 3] * 3)


@pytest.mark.parametrize("weights", [[1], [0.5, 0.6], [1.5, -0.5], [np.nan, 1], [1, np.nan], []])
def test_bad_weights_are_refused(trigram, weights):
    with pytest.raises(lm.LMError, match="weight"):
        lm.Mixture([trigram, trigram], weights)


@pytest.mark.parametrize("models", [[], "model.arpa", None])
def test_only_models_can_be_mixed(models):
    with pytest.raises(lm.LMError, match="one or more models"):
        lm.Mixture(models)


@pytest.mark.parametrize("options", [{}, {"unit": "char"}, {"classes": DATA / "classes.txt"}])
def test_a_compact_mixture_keeps_its_parts_normalizers(tmp_path, options):
    options = options | {"smoothing": "witten-bell", "normalize": "en"}
    parts = [lm.build([text], **options) for text in ("the cat sat", "a dog ran")]
    lm.Mixture([lm.Mixture(parts), parts[0]]).save(tmp_path / "m.safetensors", compact=True)
    inner, alone = lm.load(tmp_path / "m.safetensors").models
    for part in alone, inner.models[0]:
        score = part.score(["The cat sat."]).sentence_log10
        assert score == pytest.approx(parts[0].score(["the cat sat"]).sentence_log10, abs=1e-3)


def test_models_in_different_cases_are_not_mixed_but_a_stored_mixture_opens(trigram, tmp_path):
    models = [trigram, lm.build(map(str.upper, lines(TRAIN)))]
    with pytest.raises(lm.LMError, match="model 2 are in upper case"):
        lm.Mixture(models)
    lm.Mixture.unchecked(models).save(tmp_path / "old.safetensors")
    assert len(lm.load(tmp_path / "old.safetensors").models) == 2
    lm.Mixture([lm.build(["IBM GE"]), lm.build(["the IBM and GE shares rose"])])


def test_weights_are_not_fitted_to_a_text_that_the_models_cannot_read(trigram):
    with pytest.raises(lm.LMError, match="in lower case"):
        lm.Mixture.fit([trigram, trigram], map(str.upper, lines(DEV)))
    with pytest.raises(lm.LMError, match="no model knows any word"):
        lm.Mixture.fit([trigram, trigram], ["zebra"])
