"""However a text is cut into tokens, it ends with the model's own score."""

import math
import random
from itertools import pairwise

import pytest

import lm
from lm.asr.fusion.reading import TextReader
from lm.asr.fusion.scorer import PrefixScorer
from lm.text.han_scripts import SIMPLIFIED, TRADITIONAL, in_script

RAW = " The cat sat, and Mr. Smith paid $3.5 million on May 5. Did it rain? Yes -- café 50%."
PLAIN = " close the file if the request is done zyx"
MIXED_SCRIPTS = "我們在北京学习，這個学校有60%的學生。"
CASES = [
    *((name, RAW, RAW) for name in ("normalizing", "characters", "subwords")),
    *((name, RAW, RAW) for name in ("pretrained", "own class")),
    *(
        (name, " Close the file, if the request is done. Zyx!", PLAIN)
        for name in ("words", "classes", "kenlm", "lstm", "document", "mixture", "closed")
    ),
    ("upper case", " The file, 21 files.", "THE FILE TWENTY ONE FILES"),
    ("chinese words", MIXED_SCRIPTS, "我们 在 北京 学习 这 个 学校 有 百分之 六十 的 学生"),
    ("chinese by jieba", MIXED_SCRIPTS, "我们在北京学习，这个学校有60%的学生。"),
    ("chinese characters", MIXED_SCRIPTS, "我们在北京学习，这个学校有60%的学生。"),
    ("chinese lines", MIXED_SCRIPTS, "我们在北京学习这个学校有百分之六十的学生"),
    ("traditional", "我们說这个。", "我 們 說 這 個"),
]


def in_tokens(text, seed):
    data, chance = text.encode(), random.Random(seed)
    cuts = sorted(chance.sample(range(1, len(data)), len(data) // 3))
    return [data[start:end] for start, end in pairwise([0, *cuts, len(data)])]


@pytest.mark.parametrize(("name", "text", "scored"), CASES, ids=[case[0] for case in CASES])
def test_the_total_is_the_models_score(models, name, text, scored):
    model = models(name)
    scores = model.score([scored], independent=True)
    scorer = PrefixScorer(model, 0.0)
    start = scorer.start()
    (total,) = scorer.totals([start], [text], [True])
    assert total.ln == pytest.approx(scores.sentence_log10[0] * math.log(10), rel=1e-4)
    assert math.isfinite(total.guide)

    (unended,) = scorer.totals([start], [text], [False])
    for seed in range(3):
        prefix = start
        for token in *in_tokens(text, seed), b" ":
            (prefix,) = scorer.extended([prefix], [token])
        assert (prefix.guide, prefix.length) == (pytest.approx(unended.guide), unended.length)


def test_nothing_is_scored_twice_and_a_beam_is_one_batch(trigram):
    class Counting(lm.LanguageModel):
        vocabulary = trigram.vocabulary

        def score_words(self, sentences):
            batches.append([tuple(words) for words in sentences])
            return trigram.score_words(sentences)

    batches = []
    scorer = PrefixScorer(Counting(), 0.0, looks_ahead=False)
    start = scorer.start()
    batches.clear()
    beam = scorer.extended([start] * 3, [b" The", b" the", b" A"])
    scorer.extended([beam[0], beam[1], beam[2]], [b" cat", b" cat", b","])
    assert batches == [[("the",), ("a",)], [("the", "cat")]]


def test_an_unfinished_word_expects_the_best_that_it_can_become():
    model = lm.build(["elephant"] * 9 + ["elevator", "cat"], 1, smoothing="witten-bell")
    scorer = PrefixScorer(model, 1.0)
    begun, ended = scorer.extended([scorer.start()] * 2, [b" ele", b" ele,"])
    ln = math.log(10) * model.score(["elephant", "ele"]).word_log10
    assert (begun.guide, begun.unknown) == (pytest.approx(ln[0]), 0)
    assert (ended.guide, ended.unknown) == (pytest.approx(ln[2] - 3), 1)


def test_a_model_that_has_digits_gets_them():
    model = lm.build(["the 1 and 21 of that with this you have are"], smoothing="witten-bell")
    assert TextReader(model).words("The 21.") == ("the", "21")


def test_a_masked_model_is_refused(pretrained):
    with pytest.raises(lm.LMError, match="can only rescore"):
        PrefixScorer(lm.load(pretrained("bert")), 0.0)


def test_a_script_is_converted_character_for_character():
    chance = random.Random(0)
    text = "".join(chr(chance.randrange(0x4E00, 0x9FA6)) for _ in range(20_000)) + "头发 OK"
    assert {len(in_script(text, script)) for script in (SIMPLIFIED, TRADITIONAL)} == {len(text)}
    assert in_script("頭髮和发展", TRADITIONAL) == "頭髮和發展"
    assert in_script("東京の學校", SIMPLIFIED) == "東京の學校"
