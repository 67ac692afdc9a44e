"""`test_conformance` also compares the search with brute force, for every kind of model."""

import math

import pytest

import lm
from tests.lattice.brute_force import check_choice, random_alternatives
from tests.support import DEV, TRAIN, lines

WORDS = ["the", "file", "is", "a", "of", "name", "return"]
CHINESE = ["我们 在 学校 看书", "他们 在 北京 再 看 一 次", "门 在 学校 里"]


class Lengths(lm.LanguageModel):
    def score_words(self, sentences):
        return [
            [-len(" ".join(s[: i + 1])) % 3 - 3 for i in range(len(s))] + [-1] for s in sentences
        ]


@pytest.mark.parametrize("seed", range(24))
def test_several_weighted_models_equal_brute_force(trigram, lstm, seed):
    models = [[lstm, trigram], [trigram, lm.build(DEV, 2)], [Lengths(), trigram]][seed % 3]
    check_choice(models, random_alternatives(seed, WORDS), [0.3, 1.1])


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("options", [{"unit": "char"}, {"normalize": "zh,segment=chars"}])
def test_models_of_chinese_characters_equal_brute_force(options, seed):
    model = lm.build([line.replace(" ", "") for line in CHINESE], 3, **options)
    alternatives = random_alternatives(seed, ["我们", "在", "再", "学校", "门"])
    check_choice([model], [[lm.Candidate("他")], *alternatives], space="")


def test_a_word_model_and_a_character_model_work_together():
    words, characters = lm.build(CHINESE), lm.build([" ".join(t.replace(" ", "")) for t in CHINESE])
    choice = lm.choose([words, characters], [["我们", "我 门"], ["在", "再"], ["学校"]])
    assert choice.text == "我们在学校"
    scores = words.score(["我们 在 学校"]), characters.score(["我 们 在 学 校"])
    assert choice.log10 == pytest.approx(sum(each.sentence_log10[0] for each in scores) / 2)


def test_an_unknown_word_does_not_win_by_the_probability_of_unk():
    model = lm.build(TRAIN, 1, vocab=["the", "file", *lines(TRAIN)[0].split()])
    unknown, known = model.score(["qqq", "file"]).sentence_log10
    assert unknown > known
    assert lm.choose(model, [["qqq", "file"]]).text == "file"


def test_a_beam_limits_the_hypotheses():
    model, alternatives = (
        lm.build(["a x", "a y", "a z", "b c", "b c"], 2, smoothing="witten-bell"),
        [["a", "b"], ["c"]],
    )
    assert [lm.choose(model, alternatives, beam=beam).text for beam in (1, 2)] == ["a c", "b c"]


def test_a_long_line_and_an_empty_one(trigram):
    choice = lm.choose(trigram, [["the", "a"], ["file", "name"]] * 600, nbest=3)
    assert len(choice.nbest) == 3
    assert choice.log10 == pytest.approx(trigram.score([choice.text]).sentence_log10[0])
    assert [sum(at.values()) for at in choice.posteriors] == pytest.approx([1] * 1200)
    assert lm.choose(trigram, []).nbest == [("", trigram.score([""]).sentence_log10[0])]


def test_a_position_that_a_span_covers_needs_no_candidate(trigram):
    assert lm.choose(trigram, [[("the file", 0, 2), "a"], [], ["is"]]).text == "the file is"


@pytest.mark.parametrize(
    ("alternatives", "options", "message"),
    [
        (["the", "file"], {}, "a list of candidates for each position"),
        ([["the"], []], {}, "position 1 has no candidate"),
        ([["THE", "A"]], {}, "knows none of the candidates"),
        ([[3]], {}, "a candidate is a string"),
        ([[["the"]]], {}, "a candidate is a string"),
        ([[("the", math.nan)]], {}, "is a log10"),
        ([[("the", 0, 2)]], {}, "spans past the last position"),
        ([[("the", 0, 0)]], {}, "span"),
        ([["the"]], {"weights": [1, 2]}, "give one each"),
        ([["the"]], {"weights": [-1]}, "0 or more"),
        ([["the"]], {"nbest": 0}, "nbest"),
    ],
)
def test_bad_input_is_refused(trigram, alternatives, options, message):
    with pytest.raises(lm.LMError, match=message):
        lm.choose(trigram, alternatives, **options)


def test_a_masked_model_is_refused(pretrained):
    with pytest.raises(lm.LMError, match="cannot choose word by word"):
        lm.choose(pretrained("bert"), [["the"]])
