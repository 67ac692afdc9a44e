import json
import lzma
import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest
from pypinyin import Style, lazy_pinyin

import lm
from tests.support import TRAIN

CHINESE = [
    *["我们 在 西安", "他们 先 去 银行", "女儿 喜欢 绿色", "我们 再 看 一 次", "中国 人民 很 好"],
    *["这 本 书 很 长", "策略 很 好", "妈 骂 马", "我们 去 学校 ， 他们 去 银行 。"],
] * 2
ENGLISH = [
    *["I saw Anna in Paris .", "Yes , she is here .", "Is she here ?", "The café is closed ."],
    *["We may go in May .", "She sent the US a letter .", "They told us the story ."],
] * 2


@pytest.fixture(scope="module")
def chinese():
    return [lm.build(CHINESE), lm.build([" ".join(t.replace(" ", "")) for t in CHINESE], 4)]


@pytest.fixture(scope="module")
def pinyin(chinese):
    return lm.Chooser(chinese, pinyin=True)


@pytest.mark.parametrize("style", [Style.NORMAL, Style.TONE, Style.TONE3, Style.FIRST_LETTER])
@pytest.mark.parametrize("space", [" ", "", "'"])
def test_pinyin_as_pypinyin_writes_it(pinyin, style, space):
    texts = ["我们在西安", "他们先去银行", "女儿喜欢绿色", "中国人民很好", "策略很好"]
    assert list(pinyin.texts(space.join(lazy_pinyin(text, style)) for text in texts)) == texts


@pytest.mark.parametrize(
    ("typed", "text"),
    [
        ("Women zai Xi'an", "我们在西安"),
        ("nü'er xihuan lüse", "女儿喜欢绿色"),
        ("celue hen hao", "策略很好"),
        ("tamen xian qv yh", "他们先去银行"),
        ("zh g r m", "中国人民"),
        ("ma3", "马"),
        ("mà", "骂"),
        ("我们 zai xi'an, 2024 iPhone 15 hello world!", "我们在西安, 2024 iPhone 15 hello world!"),
        ("qu http://x.cn/ma kan don't", "去http://x.cn/ma看don't"),
        ("ta men xian qu", "他们先去"),
        ("dia", "dia"),
        ("", ""),
    ],
)
def test_pinyin_as_people_type_it(pinyin, typed, text):
    assert pinyin(typed) == text


def test_a_rare_reading_costs_more():
    chooser = lm.Chooser(lm.build(["行", "行", "行", "航"], 1), pinyin=True)
    assert (chooser("hang"), chooser("xing")) == ("航", "行")


def test_a_line_does_not_depend_on_its_batch(pinyin):
    typed = ["wmzxa", "ta men qu xue xiao", "", "ma", "zhongguo renmin zai kan shu"]
    assert list(pinyin.texts(typed)) == list(map(pinyin, typed))


@pytest.mark.parametrize(
    ("what", "typed", "text"),
    [
        ("case", "we may go in may.", "We may go in May."),
        ("case", "THEY TOLD US THE STORY", "They told us the story"),
        ("case", "bob met McCoy in paris.", "Bob met McCoy in Paris."),
        ("accents", "The cafe is closed", "The café is closed"),
        ("accents", "THE CAFE IS CLOSED", "THE CAFÉ IS CLOSED"),
        ("punctuation", "YES SHE IS HERE", "YES, SHE IS HERE."),
        ("punctuation", "Yes she is here", "Yes, she is here."),
        ("punctuation", "Is she here?", "Is she here?"),
        ("case,punctuation", "is she here yes she is here", "Is she here? Yes, she is here."),
        ("case,accents,punctuation", "the cafe is closed", "The café is closed."),
    ],
)
@pytest.mark.parametrize("attached", [False, True], ids=["marks as words", "raw text"])
def test_restoring(what, typed, text, attached):
    sentences = [re.sub(r" ([.,?])", r"\1", line) if attached else line for line in ENGLISH]
    assert lm.Chooser(lm.build(sentences), restore=what)(typed) == text


def test_chinese_punctuation_is_restored():
    restore = lm.Chooser(lm.build([CHINESE[-1], "他们 去 学校 。"] * 2), restore="punctuation")
    assert restore("我们去学校他们去银行") == "我们去学校，他们去银行。"


@pytest.mark.parametrize("what", ["case", "accents", "punctuation"])
def test_a_model_without_the_forms_is_refused(what):
    with pytest.raises(lm.LMError, match=f"no {what} to restore"):
        lm.Chooser(lm.build(["THE CAT SAT"]), restore=what)


def test_correcting_keeps_case_marks_and_right_words(trigram):
    correct = lm.Chooser(trigram, correct=True)
    assert correct("retrun the nmae of the fiile, 42x.") == "return the name of the file, 42x."
    assert correct("see the/nmae or nmae.txt") == "see the/nmae or nmae.txt"
    assert correct("Return the (name) of the file") == "Return the (name) of the file"
    assert correct("RETURN THE NAME OF TEH FILE") == "RETURN THE NAME OF THE FILE"


def test_correcting_chinese(chinese):
    correct = lm.Chooser(chinese, correct=True, weights=[1, 1])
    assert correct("他们先去因行！ＯＫ") == "他们先去银行！ＯＫ"
    assert correct("我们再看一次") == "我们再看一次"


def test_the_command_tunes_and_reports(cli):
    lm.build(["a x", "b y"] * 3).save("good.arpa")
    lm.build(["a y", "b x"] * 9).save("bad.arpa")
    Path("map").write_text("\ufeff?\tx 0.6 y 0.4\r\n\r\n", newline="")
    Path("in").write_text("a ?\nb ?\n")
    Path("ref").write_text("a x\nb y\n\n")
    command = "choose", "good.arpa", "bad.arpa", "in", "--map", "map"
    assert cli(*command).out == "a y\nb x\n"
    assert json.loads(cli(*command, "--weights", "1,0", "--json").out)["texts"] == ["a x", "b y"]

    tuned = cli(
        *command, "--tune", "in", "--tune-ref", "ref", "--ref", "ref", "--json", "-o", "out"
    )
    report = json.loads(tuned.out)
    assert (report["errors"], report["line_accuracy"], report["baseline"]["errors"]) == (0, 100, 1)
    assert report["weights"]["good"] > report["weights"]["bad"]
    assert Path("out").read_text() == "a x\nb y\n"
    assert "50.00%" in cli(*command, "--ref", "ref").out

    assert "give one correct line" in cli(*command, "--ref", TRAIN, status=1).err
    assert "give one job" in cli(*command, "--correct", status=1).err
    assert "go together" in cli(*command, "--tune", "in", status=1).err
    cli(*command, "-o", "in", status=1)
    assert Path("in").read_text() == "a ?\nb ?\n"


def test_disambig_with_big5(cli):
    """The second byte of 功 is a backslash, and that of 一 is a letter."""
    files = {"train": "成 功 一 次\n工 人\n", "map": "ㄍ\t工 功\nㄧ 一\n成 成\n人 人\n"}
    for name, text in (files | {"text": "成 ㄍ ㄧ\nㄍ 人 啊\n"}).items():
        Path(name).write_bytes(text.encode("big5"))
    cli(*["srilm", "ngram-count", "-text", "train", "-order", "2", "-wbdiscount", "-lm", "lm"])
    command = shlex.split("lm srilm disambig -text text -map map -lm lm -order 2")
    for flags, last in {(): "<unk>", ("-keep-unk",): "啊", ("-fb",): "<unk>"}.items():
        printed = subprocess.check_output([sys.executable, "-m", *command, *flags])
        assert printed.decode("big5") == f"<s> 成 功 一 </s>\n<s> 工 人 {last} </s>\n"


def test_disambigs_weights_and_posteriors(cli):
    lm.build(["x", "x", "x", "y"], 2).save("lm")
    Path("map").write_text("w x -1 y 0\n")
    Path("text").write_text("# w\n<s> W </s>\n")
    command = shlex.split("srilm disambig -text text -map map -lm lm -logmap -tolower -escape #")
    assert cli(*command).out == "# w\n<s> y </s>\n"
    assert cli(*command, "-mapw", "0", "-no-eos").out == "# w\n<s> x\n"
    assert cli(*command, "-lmw", "0", "-posteriors").out == "# w\nw\ty 0.909091 x 0.0909091\n"
    assert "not a probability" in cli(*command[:8], status=1).err


def test_pinyin_on_news(reference_data):
    def runs(part):
        text = lzma.decompress((reference_data / f"chinese/{part}.txt.xz").read_bytes()).decode()
        return list(filter(None, map(str.strip, re.findall("[\u4e00-\u9fff ]+", text))))

    train, test = runs("train"), [run.replace(" ", "") for run in runs("test")]
    models = [lm.build(train), lm.build([" ".join(run.replace(" ", "")) for run in train], 5)]
    test = [run for run in test if len(run) >= 4][:500]
    report = lm.Chooser(models, pinyin=True).test([" ".join(lazy_pinyin(r)) for r in test], test)
    assert report.result.error_rate <= 5.70
