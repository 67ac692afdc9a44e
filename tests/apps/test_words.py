import json
from collections import Counter
from pathlib import Path

import numpy as np
import pytest
from scipy.stats import chisquare

import lm
from tests.support import TRAIN, lines

PETS = ["the cat sat down", "the cat sat up", "the cow ran off", "the dog ran off", "a dog ran"]


@pytest.fixture(scope="module")
def pets():
    return lm.build(PETS, smoothing="witten-bell")


def test_a_prefix_limits_the_words_and_keeps_their_probabilities(pets):
    every = dict(pets.next_words("the", None))
    assert lm.predict(pets, "the", prefix="c") == [(w, every[w]) for w in ("cat", "cow")]
    assert lm.predict(pets, "the", prefix="cats") == []
    assert dict(lm.predict(pets, "the", None)).keys() == every.keys() - {"<unk>"}


def test_a_blank_is_filled_by_what_follows_it_too(pets):
    assert lm.predict(pets, "the", 1, candidates=["dog", "cat"])[0][0] == "cat"
    ranked = lm.predict(pets, "the ___ ran off", candidates=["cat", "dog"])
    dog, cat = 10 ** pets.score(["the dog ran off", "the cat ran off"]).sentence_log10
    assert [word for word, _ in ranked] == ["dog", "cat"]
    assert ranked[0][1] == pytest.approx(dog / (dog + cat))
    assert lm.predict(pets, "the ___ sat up", 1)[0][0] == "cat"
    assert lm.predict(pets, "the ___ off", 1, candidates=["cat sat", "cow ran"])[0][0] == "cow ran"


def test_an_unknown_candidate_cannot_win():
    model = lm.build(["the <unk> ran"] * 9 + ["the dog sat"])
    with pytest.warns(lm.LMWarning, match="probability 0: emu"):
        ranked = lm.predict(model, "the ___ ran", candidates=["emu", "dog"])
    assert ranked == [("dog", 1), ("emu", 0)]
    with pytest.raises(lm.LMError, match="none of the candidates"):
        lm.predict(model, "the", candidates=["emu"])


def test_raw_text_is_normalized_as_in_training():
    model = lm.build(["Mr. Smith left. Mr. Smith came. Dr. Stone came."], normalize="en")
    assert lm.predict(model, "He left. Mr.", 1, prefix="S")[0][0] == "smith"
    assert lm.generate(model, prompt="Dr.", temperature=0) == ["doctor stone came"]


@pytest.mark.parametrize("smoothing", ["modified-kn", "good-turing", "mle", "stupid-backoff"])
@pytest.mark.parametrize(("temperature", "top_k"), [(1, None), (0.5, None), (3, None), (2, 7)])
def test_drawn_words_follow_the_distribution(smoothing, temperature, top_k):
    model = lm.build(lines(TRAIN)[:30], smoothing=smoothing)
    ranked = lm.predict(model, "return the", None)
    words, probs = zip(*(pair for pair in ranked[:top_k] if pair[1]), strict=True)
    options = {"seed": 1, "temperature": temperature, "top_k": top_k, "max_words": 1}
    drawn = lm.generate(model, 2000, prompt="return the", **options)
    counts = Counter([*sentence.split(), "</s>"][2] for sentence in drawn)
    assert counts.keys() <= set(words)
    expected = np.array(probs) ** (1 / temperature)
    groups = np.unique([0, min(1, len(words) - 1), len(words) // 8, len(words) // 2])
    expected = np.add.reduceat(expected, groups) / expected.sum() * len(drawn)
    assert chisquare(np.add.reduceat([counts[w] for w in words], groups), expected).pvalue > 1e-3


@pytest.mark.parametrize("unit", ["word", "char", "subword"])
def test_a_model_of_one_sentence_says_it(unit):
    model = lm.build(["we spell 我们"], 9, smoothing="mle", unit=unit)
    assert lm.generate(model, 2) == ["we spell 我们"] * 2


def test_the_commands(cli, pets):
    pets.save("pets.arpa")
    assert cli("predict", "pets.arpa", "the", "-k", 1).out.startswith("cat\t0.")
    for candidates in ["cat,dog"], ["cat", "dog"]:
        out = cli("predict", "pets.arpa", "the ___ ran", "--candidates", *candidates, "--json").out
        assert [row["word"] for row in json.loads(out)] == ["dog", "cat"]
    cli("generate", "pets.arpa", "-n", 20, "--seed", 3, "--prompt", "a", "-o", "out")
    assert lines("out") == lm.generate(lm.load("pets.arpa"), 20, prompt="a", seed=3)
    assert cli("generate", "pets.arpa", "-n", 20, "--prompt", "a").out != Path("out").read_text()
    for option, value in ("--temperature", -1), ("-k", 0), ("--seed", -1), ("-n", -1):
        assert "or more" in cli("generate", "pets.arpa", option, value, status=1).err
    assert "several blanks" in cli("predict", "pets.arpa", "___ ___", status=1).err


def test_python_takes_a_models_file_and_writes_sentences(cli, pets):
    pets.save("pets.lm")
    model = lm.load("pets.lm")
    assert lm.predict("pets.lm", "the") == lm.predict(model, "the")
    assert lm.generate(Path("pets.lm"), 5, seed=1, output="out.txt") == []
    assert lines("out.txt") == lm.generate(model, 5, seed=1)
    with pytest.raises(lm.LMError, match="also an input"):
        lm.generate("pets.lm", output="pets.lm")
    with pytest.raises(lm.LMError, match=r"^max_words must be"):
        lm.generate(model, max_words=-1)
    assert "--max-words must be" in cli("generate", "pets.lm", "--max-words", -1, status=1).err


RAW = ["我们在北京工作", "他们在北京学习", "我们再也不去了", "他们在上海工作"]
CHINESE_MODELS = {
    "characters": lambda: lm.build(RAW, 4, smoothing="witten-bell", normalize="zh,segment=chars"),
    "spaced by the user": lambda: lm.build(map(" ".join, RAW), 4, smoothing="witten-bell"),
    "unit": lambda: lm.build(RAW, 4, smoothing="witten-bell", unit="char"),
}


@pytest.mark.parametrize("kind", CHINESE_MODELS)
def test_chinese_is_read_and_written_without_spaces(kind):
    model = CHINESE_MODELS[kind]()
    assert lm.generate(model, prompt="我们再", temperature=0) == ["我们再也不去了"]
    assert not any(" " in sentence for sentence in lm.generate(model, 20, seed=1))
    assert lm.predict(model, "他们在上", 1)[0][0] == "海"
    for context, best in ("我们＿＿＿北京工作", "在"), ("我们___也不去了", "再"), ("他们", "在"):
        assert lm.predict(model, context, candidates=["再", "在"])[0][0] == best
    assert lm.predict(model, "他们在上", candidates=["学习", "海工"])[0][0] == "海工"


def test_only_the_spaces_that_the_user_did_not_type_are_removed():
    raw = lm.build(
        ["我们用 Python 写，他们不写"], 9, smoothing="mle", normalize="zh,punctuation=keep"
    )
    assert lm.generate(raw) == ["我们用 Python 写，他们不写"]
    assert lm.generate(lm.build(["我们 在 北京"], smoothing="mle")) == ["我们 在 北京"]


@pytest.mark.parametrize("typed", ["在，再", "在、再", "在,再,", "在， 再", "在 再"])
def test_candidates_may_have_chinese_commas(cli, typed):
    lm.build(RAW, normalize="zh，segment＝chars").save("m.safetensors")
    out = cli("predict", "m.safetensors", "他们", "--candidates", *typed.split(), "--json").out
    assert [row["word"] for row in json.loads(out)] == ["在", "再"]
