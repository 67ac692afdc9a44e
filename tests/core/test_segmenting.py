"""Chinese models of words and of characters, together."""

import itertools
import math
import random

import numpy as np
import pytest

import lm
from lm.core.segmenting import WordEnds

_PEOPLE, _PLACES = ["我们", "他们", "老师", "学生", "Tom "], ["学校", "北京", "家里", "中国"]
_JOBS = ["学习中文", "看书", "写文章", "讨论问题", "用 GPU 学习"]
TEXTS = [f"{a}在{b}{c}。" for a, b, c in itertools.product(_PEOPLE, _PLACES, _JOBS)]
random.Random(0).shuffle(TEXTS)
TRAIN, TEST = TEXTS[:80], TEXTS[80:]
CHARACTERS = [
    {"normalize": "zh,segment=chars"},
    {"normalize": "zh,segment=none", "unit": "char"},
    {"normalize": "zh,segment=chars", "unit": "char"},
]


def built(**options):
    return lm.build(TRAIN, 3, smoothing="witten-bell", **options)


@pytest.fixture(scope="module")
def words():
    return built(normalize="zh")


@pytest.mark.parametrize("options", CHARACTERS)
def test_each_model_has_its_own_figure_per_character(words, options):
    models = {"words": words, "characters": built(**options)}
    comparison = lm.compare(models, TEST)
    for name, model in models.items():
        row = comparison.results["models"][name]
        assert row["test_char_ppl"] == pytest.approx(lm.perplexity(model, TEST).char_ppl)
        assert row["test_ppl"] is None
    assert "test ppl/char" in comparison.table()
    assert "char 3-gram" in comparison.table()


@pytest.mark.parametrize("options", CHARACTERS)
def test_a_mixture_is_a_model_like_any_other(words, options, tmp_path):
    mixture = lm.Mixture.fit([built(**options), words], TEST)
    assert lm.perplexity(mixture, TEST).char_ppl <= lm.perplexity(words, TEST).char_ppl + 1e-6
    mixture.save(tmp_path / "both.safetensors")
    unseen = ["中文老师在写书", "龘 Ada 在家"]
    expected = mixture.score(unseen).word_log10
    assert lm.load(tmp_path / "both.safetensors").score(unseen).word_log10 == pytest.approx(
        expected
    )
    lm.testing.check_model(mixture, [" ".join(mixture.normalizer(text)) for text in TEST + unseen])
    assert lm.compare([mixture, words, built(**options)], TEST).results["texts"]["test"]["words"]


def test_word_ends_are_a_distribution_over_the_ways_to_cut_a_text(words):
    ends, text = WordEnds(words), "我们在中国学习"
    total = 0.0
    for cuts in itertools.product([False, True], repeat=len(text) - 1):
        *whole, last = "".join(
            c + " " * cut for c, cut in zip(text, [*cuts, 0], strict=True)
        ).split()
        unfinished = 1 - sum(10 ** ends.log10(last[:size]) for size in range(1, len(last)))
        total += 10 ** sum(map(ends.log10, whole)) * unfinished
    assert total == pytest.approx(1)
    assert ends.log10("我们") > math.log10(0.99) > ends.log10("我")


def test_the_characters_never_gain_from_being_told_the_words(words):
    characters = built(**CHARACTERS[0])
    alone = lm.Mixture([characters, words], [1, 0]).score(TEST).sentence_log10
    assert np.all(alone < characters.score(TEST).sentence_log10)


def test_other_differences_are_still_refused(words):
    for options in {"normalize": "zh,segment=chars,punctuation=keep"}, {"unit": "char"}:
        with pytest.raises(lm.LMError, match=r"train (them alike|both with)"):
            lm.compare([words, built(**options)], TEST)


def test_a_config_with_both_units_is_ranked_per_character():
    ngram = {"kind": "ngram", "smoothing": "witten-bell"}
    models = {"words": ngram, "characters": ngram | {"unit": "char"}}
    run = lm.train({"data": {"train": TRAIN, "test": TEST, "normalize": "zh"}, "models": models})
    assert "test ppl/char" in run.table()
    assert f"{run.results['models']['words']['test_char_ppl']:.2f}" in run.table()
