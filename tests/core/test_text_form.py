"""A recogniser's text, as each kind of vocabulary has it."""

import pytest

import lm
from lm.core.forms.text_form import TextForm
from tests.support import DATA

PLAIN = ["but it's here and we don't know", "mr. lee of the u.s. got 'em by e-mail", "well known"]
CASED = ["we went to Paris with Bill", "I paid the bill"]
RAW = ["But it is here.", "Well, we know", "it is"]
TOKENIZED = ["but we do n't know , do we ?", "it 's here ."]


@pytest.mark.parametrize(
    ("trained_on", "given", "expected"),
    [
        (PLAIN, "But it’s here, and we DON'T know.", "but it's here and we don't know"),
        (PLAIN, '"Mr. Lee" (of the U.S.), got \'em', "mr. lee of the u.s. got 'em"),
        (PLAIN, "Well-known — by E-mail...", "well known by e-mail"),
        (PLAIN, "'Here,' Zebra's 3.5% <unk> [Noise].", "here zebra's 3.5% <unk> [noise]"),
        (PLAIN, "Here\xa0but\u202f!", "here but"),
        (PLAIN, "here,but", "here but"),
        (PLAIN, "▁But ▁it ' s ▁he re .", "but it's here"),
        (PLAIN, "kn@@ own he ##re", "known here"),
        (PLAIN, "?!", ""),
        ([text.upper() for text in PLAIN], "But it's <unk>, Zebra.", "BUT IT'S <unk> ZEBRA"),
        (["we dont know email"], "We don't know e-mail.", "we dont know email"),
        (["its well"], "It's well, we'll", "it's well we'll"),
        (["we don t know"], "We don't know.", "we don t know"),
        (["l' eau est là"], "L’eau est là !", "l' eau est là"),
        (["ısparta ve izmir"], "ISPARTA ve İzmir", "ısparta ve izmir"),
        (
            TOKENIZED,
            "But we don't know, do we? It's here!",
            "but we do n't know , do we ? it 's here",
        ),
        (CASED, "We paid Bill the bill. The Paid paris", "we paid Bill the bill the Paid paris"),
        (CASED, "I WENT TO PARIS", "I went to Paris"),
        (CASED, "i went to paris", "I went to Paris"),
        (RAW, "Well, it is here. But here, “we” know.", "Well, it is here. But here, we know."),
        (["▁the ▁fi le"], "▁The ▁fi le .", "▁the ▁fi le"),
        (["我们 今天 学习 python"], "我们今天，学习Python。", "我们 今天 学习 python"),
        (["我们 今天 学习"], "我 们 今 天 学 习", "我们 今天 学习"),
        (["我们 今天 ， 学习 。"], "我们今天，学习。", "我们 今天 ， 学习 。"),
        (["研究 生命", "研究生 命"], "研究 生命", "研究 生命"),
        (["我 们 学 习"], "我们 学习了。", "我 们 学 习 了"),
        (["ฉัน กิน ข้าว"], "ฉันกินปลาข้าว", "ฉัน กิน ปลา ข้าว"),
        (["나 는 사 과"], "나는 사과.", "나 는 사 과"),
    ],
)
def test_a_text_is_written_as_the_vocabulary_is(trained_on, given, expected):
    form = TextForm(lm.build(trained_on, order=1, smoothing="witten-bell"))
    assert form.texts([given]) == [expected]
    assert form.texts(trained_on) == trained_on


@pytest.mark.parametrize(
    ("trained_on", "given", "expected"),
    [
        (PLAIN, "But it's here, Zed.", "but it's here zed"),
        (RAW, "But well, we sit.", "But well, we sit."),
        (["我们在北京工作", "他们在上海学习"], "我们 在 上海，工作。", "我们在上海工作"),
        (["今天下雨", "明天下雪", "你好"] * 3, "今天 下雪", "今天下雪"),
        (["我们在北京，工作。"], "我们 在 北京 ， 工作 ！", "我们在北京，工作"),
        (["我们 在 北京 工作", "他们 在 上海 学习"], "我们在上海工作。", "我们 在 上海 工作"),
    ],
)
def test_a_model_of_characters_has_a_form_too(trained_on, given, expected):
    form = TextForm(lm.build(trained_on, unit="char", order=4, smoothing="witten-bell"))
    assert form.texts([given]) == [expected]


def test_a_binary_file_without_its_word_list_is_asked_about_each_word():
    form = TextForm(lm.load(DATA / "kenlm/wordless.bin"))
    assert form.texts(["The FILE, is -- it's 'the' end."]) == ["the file is it's the end"]


def test_a_normalizer_and_explicit_conversions_are_left_to_do_their_work():
    assert TextForm(lm.build(PLAIN, normalize="en")).text("Mr. Lee, $5.") == "Mr. Lee, $5."
    model = lm.build(["我们 学习 python"])
    assert TextForm(model, ["split-chars", "upper"]).text("我 们 PYTHON 。") == "我 们 PYTHON"
