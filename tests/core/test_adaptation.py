import json
import math
from pathlib import Path

import numpy as np
import pytest

import lm
from lm.core.adaptation.options import Adaptation
from lm.core.scores import concatenate
from lm.neural.adaptation.dynamic import has_fallen_behind
from lm.text.batch import Batch
from tests.support import DEV, TEST, TRAIN, lines, train_network

BOTH = "cache,dynamic,rate=0.003"
CASES = [
    ("trigram", "cache,span=20"),
    ("document", "cache,span=30"),
    ("document", "dynamic,rate=0.003"),
    ("document", BOTH),
    ("pointer", BOTH),
    ("sentence", BOTH),
    ("transformer", BOTH),
]


@pytest.fixture(scope="module")
def models(tmp_path_factory):
    def network(name, **settings):
        return train_network(
            tmp_path_factory.mktemp(name), FEW, FEW, train={"steps": 40}, **settings
        )

    return {
        "trigram": lm.build(FEW, smoothing="witten-bell"),
        "document": network("document", context="document"),
        "pointer": network("pointer", context="document", copy_window=30),
        "sentence": network("sentence", output="class", classes=3),
        "transformer": network("transformer", kind="transformer", context="document", window=8),
    }


WORDS = ["a", "b", "c", "d", "e"]
FEW = [" ".join(np.random.default_rng(i).choice(WORDS, 6)) for i in range(60)]
REPETITIVE = ["e e d e zebra e e"] * 12


@pytest.mark.parametrize(("name", "how"), CASES)
def test_a_later_word_never_changes_an_earlier_score(models, name, how):
    model, words = lm.adapt(models[name], how), " ".join(FEW[:8]).split()
    before = model.score([*FEW[:3], " ".join(words)]).word_log10
    for place in 0, 18, 19, 30, 47:
        changed = [*words[:place], "a" if words[place] != "a" else "b", *words[place + 1 :]]
        after = model.score([*FEW[:3], " ".join(changed)]).word_log10
        np.testing.assert_allclose(after[: 21 + place], before[: 21 + place], atol=1e-6)
        assert after[21 + place] != before[21 + place]


@pytest.mark.parametrize(("name", "how"), CASES)
@pytest.mark.parametrize("earlier", [0, 1, 7])
def test_adapted_distributions_sum_to_one(models, name, how, earlier):
    model, start = lm.adapt(models[name], how), REPETITIVE[:earlier]
    place = 8 * earlier
    texts = [*WORDS, "zebra", ""]
    total = sum(10 ** model.score([*start, text]).word_log10[place] for text in texts)
    assert total == pytest.approx(1, abs=1e-5)


@pytest.mark.parametrize(("name", "how"), CASES)
def test_it_learns_the_text_in_any_batches_and_leaves_the_model_alone(models, name, how):
    plain, model = models[name].score(REPETITIVE).word_log10, lm.adapt(models[name], how)
    whole, score = model.score(REPETITIVE).word_log10, model.document_scorer()
    assert whole[-8:].sum() > plain[-8:].sum() + 0.1
    parts = concatenate([score(Batch.from_sentences([line])) for line in REPETITIVE])
    np.testing.assert_allclose(parts.word_log10, whole, atol=1e-4)
    assert np.array_equal(models[name].score(REPETITIVE).word_log10, plain)
    alone = model.score(REPETITIVE, independent=True).word_log10
    assert np.array_equal(alone, models[name].score(REPETITIVE, independent=True).word_log10)


@pytest.mark.parametrize("name", ["document", "pointer", "sentence", "transformer"])
def test_reading_segments_again_at_rate_zero_gives_the_plain_scores(models, name):
    text = [*FEW[:5], " ".join(FEW[:40]), *FEW[:5]]
    found = lm.adapt(models[name], "dynamic,rate=0").score(text).word_log10
    np.testing.assert_allclose(found, models[name].score(text).word_log10, atol=1e-5)


@pytest.mark.parametrize("closed", [False, True])
def test_the_word_cache_equals_the_obvious_sum(closed):
    plain = lm.build(TRAIN, closed=closed)
    scores, seen, expected = plain.score(lines(TEST)), [], []
    tokens = " </s> ".join([*lines(TEST), ""]).split()
    for word, log10, is_oov in zip(tokens, scores.word_log10, scores.oov, strict=True):
        word = "<unk>" if is_oov else word
        fading = [math.exp(-age / 40) for age in range(len(seen))][::-1]
        count = sum(weight for weight, old in zip(fading, seen, strict=True) if old == word)
        expected.append(math.log10(0.8 * 10**log10 + 0.2 * count / sum(fading)) if seen else log10)
        seen += [] if closed and is_oov else [word]
    found = lm.adapt(plain, "cache,weight=0.2,span=40").score(lines(TEST)).word_log10
    np.testing.assert_allclose(found, expected, atol=1e-9)


def test_a_rate_that_is_far_too_high_does_little_harm(models):
    plain = lm.perplexity(models["document"], FEW * 8).ppl
    assert lm.perplexity(lm.adapt(models["document"], "dynamic,rate=1"), FEW * 8).ppl < 1.15 * plain


def test_the_guard_says_when_it_lowers_the_rate(models, caplog):
    with caplog.at_level("INFO", "lm"):
        lm.perplexity(lm.adapt(models["document"], "dynamic"), FEW * 8)
        assert "fell behind" not in caplog.text
        lm.perplexity(lm.adapt(models["document"], "dynamic,rate=0.9"), FEW * 8)
    assert "starting again at rate 0.3" in caplog.text


@pytest.mark.parametrize(
    ("lead", "best_lead", "is_behind"),
    [
        (-30, 0, False),
        (-50, 0, True),
        (20, 100, False),
        (-10, 100, True),
        (4900, 5000, False),
        (4800, 5000, True),
        (-math.inf, 5000, True),
    ],
)
def test_a_copy_that_has_gained_may_lose_more(lead, best_lead, is_behind):
    assert has_fallen_behind(lead, best_lead) == is_behind


def test_tuning_forgets_slowly_on_a_text_that_repeats(models):
    def decay(how):
        tuned = lm.adapt(models["document"], how, tune=REPETITIVE * 12)
        return Adaptation.parse(tuned.info()["adapt"]).decay

    assert decay("dynamic,rate=0.001") < Adaptation.decay
    assert decay("dynamic,rate=0.001,decay=0.05") == 0.05


def test_tuning_keeps_given_numbers_and_beats_the_defaults(models):
    def ppl(model):
        return lm.perplexity(model, REPETITIVE * 4).ppl

    tuned = lm.adapt(models["document"], "cache,dynamic,span=77", tune=REPETITIVE * 4)
    assert "span=77," in tuned.info()["adapt"]
    assert ppl(tuned) < ppl(lm.adapt(models["document"], "cache,dynamic,span=77"))
    assert ppl(lm.adapt(models["document"], tuned.info()["adapt"])) == pytest.approx(ppl(tuned))


def test_a_network_of_characters_adapts_and_is_saved(tmp_path):
    plain = train_network(tmp_path, unit="char", context="document", train={"steps": 20})
    text = ["quixotic zebra"] * 20
    lm.adapt(plain, BOTH, tune=text).save(tmp_path / "adapted.safetensors")
    result = lm.perplexity(lm.load(tmp_path / "adapted.safetensors"), text)
    assert "|adapt:cache+dynamic|" in result.signature
    assert result.bits_per_char < 0.8 * lm.perplexity(plain, text).bits_per_char


def test_commands_say_that_a_figure_is_adapted(cli, trigram, lstm):
    trigram.save("kn.arpa")
    lstm.save("net.safetensors")
    options = "--adapt", "cache", "--tune", DEV, "--save", "cached.safetensors"
    tuned = json.loads(cli("ppl", "kn.arpa", TEST, *options, "--json").out)
    assert "|context:document|adapt:cache|" in tuned["signature"]
    assert json.loads(cli("ppl", "cached.safetensors", TEST, "--json").out) == tuned
    assert (
        f"adapts to the text, with {tuned['adapt']}" in cli("ppl", "cached.safetensors", TEST).out
    )
    both = "--adapt", "cache", "--adapt", "dynamic"
    table = cli("compare", "kn.arpa", "net.safetensors", "--test", TEST, *both)
    assert "kn is not a built-in neural model" in table.err
    for said in "adapted 3-gram", "adapted word lstm", "net adapts to the text, with cache,dynamic":
        assert said in table.out
    assert "optimistic" in cli("ppl", "kn.arpa", TEST, "--adapt", "cache", "--tune", TEST).err


def test_a_config_adapts_a_model_and_mixes_it(tmp_path):
    models = {
        "kn": {"kind": "ngram"},
        "cached": {"kind": "adapted", "of": "kn", "adapt": "cache,weight=0.05"},
        "both": {"kind": "mixture", "of": ["kn", "cached"], "weights": [0.5, 0.5]},
    }
    data = {"train": str(TRAIN), "dev": str(DEV), "test": str(TEST)}
    rows = lm.train({"data": data, "models": models}, out=Path(tmp_path, "run")).results["models"]
    assert ["adapt:cache" in rows[name]["test"]["signature"] for name in models] == [
        False,
        True,
        True,
    ]
    models["cached"]["adapt"] = "dynamic"
    with pytest.raises(lm.LMError, match="needs a network"):
        lm.train({"data": data, "models": models})


@pytest.mark.parametrize(
    ("how", "message"),
    [
        ("cash", "did you mean 'cache'"),
        ("weight=0.1", "choose from cache, dynamic"),
        ("cache,weight=1", "from 0 to 0.99"),
        ("cache,span=x", "must be a number"),
        ("cache,rate=0.1", "a parameter of 'dynamic'"),
        ("dynamic", "a built-in neural model"),
    ],
)
def test_bad_options_are_refused(trigram, how, message):
    with pytest.raises(lm.LMError, match=message):
        lm.adapt(trigram, how)
