import json
import lzma
import math
from pathlib import Path

import pytest

import lm
from lm.io import line_reader
from tests.support import DEV, TEST, TRAIN, lines, unigram_model


def test_worked_example_of_one_sentence(tmp_path):
    model = unigram_model(tmp_path, {"a": -2.5, "</s>": -1.58567})
    result = lm.perplexity(model, ["a a a a"])
    assert (result.ppl, result.ppl1) == pytest.approx((207.555, 787.80), rel=1e-5)


def test_worked_example_with_oovs(tmp_path):
    each = -21939 / (10841 - 625 + 466)
    model = unigram_model(tmp_path, {"a": each, "</s>": each})
    result = lm.perplexity(model, ["a"] * 465 + ["a " * (10841 - 625 - 465) + "zebra " * 625])
    assert (result.sentences, result.words, result.oovs) == (466, 10841, 625)
    assert (result.ppl, result.ppl1) == pytest.approx((113.2, 140.4), abs=0.05)


def test_each_convention_counts_what_it_says(tmp_path):
    model = unigram_model(tmp_path, {"猫": -1, "never": -99, "<unk>": -3, "</s>": -2})
    result = lm.perplexity(model, ["猫  <unk>", "", "zebra never"])
    assert (result.sentences, result.words, result.oovs, result.zeroprobs) == (2, 4, 1, 1)
    assert result.log10_prob == -8
    assert (result.ppl, result.ppl1) == pytest.approx((10 ** (8 / 4), 10 ** (8 / 2)))
    assert result.ppl_with_oovs == pytest.approx(10 ** (11 / 5))
    assert result.bits_per_char == pytest.approx(11 * math.log2(10) / len("猫 <unk> zebra never "))


def test_nothing_to_average_over_is_none(trigram):
    assert lm.perplexity(trigram, ["zebra"]).ppl1 is None


def test_the_signature_follows_vocabulary_and_text_only(trigram, lstm, monkeypatch):
    signature = lm.perplexity(trigram, TEST).signature
    monkeypatch.setattr(line_reader, "BLOCK_BYTES", 50)
    assert lm.perplexity(lstm, ["", *(f" {line}\t" for line in lines(TEST))]).signature == signature
    assert lm.perplexity(trigram, DEV).signature != signature
    assert lm.perplexity(lm.build(TEST), TEST).signature != signature


def test_text_in_the_wrong_case_is_diagnosed(trigram):
    with pytest.warns(lm.LMWarning, match="100% of the words are unknown.*lower case"):
        lm.perplexity(trigram, [line.upper() for line in lines(TEST)])


@pytest.mark.parametrize(("text", "expected"), [("dev", (466, 625)), ("ami-dev", (2314, 3790))])
def test_srilms_published_oov_counts(reference_data, text, expected):
    model = lm.build(TRAIN, vocab=reference_data / "lab/top10k.vocab")
    result = lm.perplexity(model, reference_data / f"lab/{text}.txt")
    assert (result.sentences, result.oovs) == expected


@pytest.mark.parametrize(
    "text",
    [
        ["我们在北京学习语言模型", "他们在上海学习了三年"],
        ["わたしはとうきょうでべんきょうしています", "かれはおおさかではたらいています"],
        ["ฉันเรียนภาษาไทยที่กรุงเทพมหานคร", "เขาทำงานอยู่ที่เชียงใหม่มาสามปีแล้ว"],
    ],
)
def test_unsegmented_text_leads_with_the_figure_for_each_character(cli, text):
    lm.build(text[:1], 4, unit="char").save("m.safetensors")
    Path("text").write_text("\n".join(text))
    result = json.loads(cli("ppl", "m.safetensors", "text", "--json").out)
    compared = lm.compare("m.safetensors", "text").results["models"]["m"]["test_char_ppl"]
    assert result["unsegmented"]
    assert result["char_ppl"] == pytest.approx(compared) == 2 ** result["bits_per_char"]
    assert cli("ppl", "m.safetensors", "text").out.split()[:2] == ["char_ppl", f"{compared:.3f}"]


def test_raw_chinese_has_the_perplexity_per_character_that_compare_gives(cli, reference_data):
    for name in "train", "test":
        text = lzma.decompress((reference_data / f"chinese/{name}.txt.xz").read_bytes())
        Path(name).write_bytes(text.replace(b" ", b""))
    cli("build", "train", "--unit=char", "--order=4", "-o=c.safetensors")
    result = json.loads(cli("ppl", "c.safetensors", "test", "--json").out)
    assert result["char_ppl"] == pytest.approx(67.93, abs=0.005)


@pytest.mark.parametrize(
    ("normalize", "text", "counted"),
    [
        ("zh,segment=chars", "我们在北京工作\n他们有30个人\n", None),
        ("zh,punctuation=keep", "我们在北京工作。他们，也在。\n", None),
        ("en,punctuation=keep", "It cost $1,250. Who paid?\n", None),
        ("en", "we'll pay 1,250.5 or 30%\n", None),
        ("zh", "“我们”在北京，工作。他们也在。\n", "我们在北京工作。他们也在\n"),
        ("en", '* * *\n"Stop!"  He paid - 12.\n\n...', "Stop He paid 12\n"),
    ],
)
def test_characters_are_those_that_the_user_gave_and_the_model_scored(
    cli, normalize, text, counted
):
    Path("text").write_text(text)
    lm.build("text", normalize=normalize).save("m.safetensors")
    characters = len(counted or text)
    alone = json.loads(cli("ppl", "m.safetensors", "text", "--json").out)
    bits = -alone["log10_prob"] * math.log2(10) / characters
    row = lm.compare("m.safetensors", "text").results["models"]["m"]
    assert [alone["bits_per_char"], row["test"]["bits_per_char"]] == pytest.approx([bits] * 2)
    assert [alone["char_ppl"], row["test_char_ppl"]] == pytest.approx([2**bits] * 2)


def test_an_unknown_word_takes_only_its_share_of_the_given_characters():
    model = lm.build(["我们在北京"], normalize="zh,segment=chars")
    result = lm.perplexity(model, ["我们在南京"])
    assert result.oovs == 1
    assert result.char_ppl == pytest.approx(10 ** (-result.log10_prob / (6 * 4 / 5)))
    row = lm.compare({"m": model}, ["我们在南京"]).results["models"]["m"]
    assert row["test_char_ppl"] == pytest.approx(result.char_ppl)


def test_a_model_without_unk_has_no_bits_for_an_unknown_word(tmp_path):
    model = unigram_model(tmp_path, {"a": -1, "</s>": -1})
    assert lm.perplexity(model, ["a"]).bits_per_char == pytest.approx(math.log2(10))
    assert lm.perplexity(model, ["a zebra"]).bits_per_char is None
    assert "undefined" in lm.compare(model, ["a zebra"]).table()


def test_per_word_gets_the_words_that_were_scored():
    model, batches = lm.build(["The cat sat."], smoothing="witten-bell", normalize="en"), []
    result = lm.perplexity(model, ["The cat. Sat!"], per_word=lambda *batch: batches.append(batch))
    ((sentences, scores),) = batches
    assert sentences == [["the", "cat"], ["sat"]]
    assert scores.word_log10.sum() == pytest.approx(result.log10_prob)


def test_score_answers_every_line_and_then_warns_of_a_mismatch(trigram):
    text = ["", *["RETURN THE VALUE"] * 10]
    batches = lm.score(trigram, text)
    assert next(batches).sentence_log10.tolist() == trigram.score(text).sentence_log10.tolist()
    with pytest.warns(lm.LMWarning, match=r'use lm\.normalize\(text, case="lower"\)'):
        assert not list(batches)
