"""The normalizing rules: scripts, spoken expressions, and the versions that models keep."""

import json
import shutil
import unicodedata
from pathlib import Path

import pytest
import regex
from hypothesis import given
from hypothesis import strategies as st

import lm
from tests.support import DATA, lines

# The texts are model-written.
UNHARMED = [
    *("दिन", "สวัสดี", "മലയാളം", "বাংলা", "தமிழ்", "ශ්‍රී", "ភាសាខ្មែរ", "မြန်မာ", "བོད", "น้ำ"),
    *("مَرْحَبًا", "می‌خواهم", "שָׁלוֹם", "ቋንቋ", "한국어", "がんばって", "ẹ̀kọ́", "ъезд", "և"),
]
ENGLISH = {
    "İstanbul": "istanbul",
    "$2.5M": "two point five million dollars",
    "¥500": "five hundred yen",
    "₹500": "five hundred rupees",
    "March 4": "march fourth",
    "2023-07-09": "july ninth twenty twenty three",
    "1½": "one and a half",
    "-5°C": "minus five degrees celsius",
    "$120-$180": "one hundred twenty dollars to one hundred eighty dollars",
    "415-555-0134": "four one five five five five zero one three four",
    "C++": "c plus plus",
    "yes [noise] no": "yes [noise] no",
    "He lives on Main St. Nobody knows.": "he lives on main street|nobody knows",
    "€3bn, £40k or 20€": "three billion euros forty thousand pounds or twenty euros",
    "4 July 1776": "the fourth of july seventeen seventy six",
    "12/25/2020": "december twenty fifth twenty twenty",
    "Sept. 3-5": "september third to fifth",
    "we march 4 miles": "we march four miles",
    "2 3/4 kg": "two and three quarters kilograms",
    "1 km at 98.6°F": "one kilometer at ninety eight point six degrees fahrenheit",
    "10-20%": "ten to twenty percent",
    "1914–1918": "nineteen fourteen to nineteen eighteen",
    "9:30-10:15": "nine thirty to ten fifteen",
    "(212) 555-0199": "two one two five five five zero one nine nine",
    "C# and 1+1": "c sharp and one plus one",
    "<sil> a [door slams] {cough}": "<sil> a [door_slams] {cough}",
    "We flew to St. Louis. It rained.": "we flew to saint louis|it rained",
}
CHINESE = {
    "2023-07-09下午3:05": "二零二三年七月九日下午三点零五分",
    "1000年历史": "一千年历史",
    "2个": "两个",
    "2小时": "两小时",
    "0571-5550123": "零五七一五五五零一二三",
    "气温21~25℃": "气温二十一到二十五摄氏度",
    "第2个在2月2日": "第二个在二月二日",
    "12个": "十二个",
    "距今2000年": "距今两千年",
    "2000年5月": "二零零零年五月",
    "¥3.5万": "三点五万元",
    "5kg和10-20%": "五千克和百分之十到二十",
    "比分3:1": "比分三比一",
    "拨打110": "拨打一一零",
    "好[noise]的": "好 [noise] 的",
}
OLD = DATA / "formats/v3/rules"


def normalized(cli, raw, *options):
    Path("raw").write_text(raw)
    return "|".join(cli("normalize", "raw", *options).out.splitlines())


@pytest.mark.parametrize("lang", ["en", "zh", "tr", "any"])
@pytest.mark.parametrize("word", UNHARMED)
def test_no_script_is_harmed(cli, word, lang):
    assert normalized(cli, f"«{word}»,", "--lang", lang) == unicodedata.normalize("NFC", word)


@given(st.from_regex(r"[क-ह][ा-ौ्]?[ก-ฮ][ัิ-ู]?[่-๋]?[ب-غ][ً-ْ]?", fullmatch=True))
def test_marks_stay_with_their_letters(word):
    assert list(lm.normalize([word])) == [unicodedata.normalize("NFC", word)]


@given(st.text(max_size=30), st.sampled_from(["en", "zh", "any"]))
def test_no_word_starts_with_a_mark(text, lang):
    words = " ".join(lm.normalize([text], lang)).split()
    assert [word for word in words if regex.match(r"\p{M}", word)] == []


@pytest.mark.parametrize(("raw", "expected"), ENGLISH.items())
def test_english_expressions(cli, raw, expected):
    assert normalized(cli, raw) == expected


@pytest.mark.parametrize(("raw", "expected"), CHINESE.items())
def test_chinese_expressions(cli, raw, expected):
    assert normalized(cli, raw, "--lang=zh", "--segment=none") == expected


@pytest.mark.parametrize(
    ("options", "raw", "expected"),
    [
        ("--lang tr", "ISPARTA", "ısparta"),
        ("--lang tr --case upper", "istanbul", "İSTANBUL"),
        ("--lang az", "İki IŞIQ, Bakı'da", "iki ışıq bakı'da"),
        ("--lang any", "Dr. Müller zahlt 3,50 €. Schön!", "dr müller zahlt 3,50|schön"),
        ("--lang any", "ΟΔΟΣ, Москва!", "οδος москва"),
        ("--lang any", "यह दिन है। वह रात है।", "यह दिन है|वह रात है"),
        ("--rules 1", "March 4 [noise] दिन", "march four noise द न"),
    ],
)
def test_other_languages_and_versions(cli, options, raw, expected):
    assert normalized(cli, raw, *options.split()) == expected


def test_an_unknown_language_or_version_names_the_way_out():
    with pytest.raises(lm.LMError, match="or any for rules that suit every language"):
        lm.normalize(["a"], "de")
    with pytest.raises(lm.LMError, match="upgrade wordodds"):
        lm.normalize(["a"], rules=99)


@pytest.mark.parametrize(("name", "then"), json.loads((OLD / "scores.json").read_text()).items())
def test_a_stored_model_keeps_its_rules(tmp_path, name, then):
    lm.load(OLD / name).save(again := tmp_path / Path(name).name)
    for path in OLD / name, again:
        scores = lm.load(path).score(lines(OLD / then["text"]))
        assert scores.sentence_log10 == pytest.approx(then["scores"], abs=1e-5)
        assert not scores.oov.any()


def test_a_new_model_gets_the_latest_rules_and_mixes_with_an_old_one():
    new, old = lm.build(OLD / "train.txt", normalize="en"), lm.load(OLD / "english.arpa")
    assert ("fourth" in new.vocabulary, "fourth" in old.vocabulary) == (True, False)
    with pytest.warns(lm.LMWarning, match="all get version 1"):
        assert lm.Mixture([new, old]).info()["normalize"] == old.info()["normalize"]


@pytest.mark.filterwarnings("ignore:.*all get version 1")
def test_two_versions_are_ranked_only_on_text_that_they_read_alike():
    models = [lm.build(OLD / "train.txt", normalize="en"), lm.load(OLD / "english.arpa")]
    assert lm.compare(models, ["the meeting"]).results["texts"]["test"]["words"] == 2
    with pytest.raises(lm.LMError, match="read this text differently"):
        lm.compare(models, ["on March 4"])


@pytest.mark.parametrize(
    ("setting", "folder", "rules"),
    [
        ('models.new={kind="ngram"}', "run", 1),
        ('models.new={kind="lstm", start_from="run/lstm.safetensors", train.steps=1}', "other", 1),
        ('models.new={kind="ngram"}', "other", 2),
    ],
    ids=["added to an old run", "fine-tuned", "a new run"],
)
def test_a_run_keeps_the_rules_of_the_models_that_it_builds_on(cli, setting, folder, rules):
    shutil.copytree(OLD, ".", dirs_exist_ok=True)
    outcome = cli("train", "run/config.toml", "--set", setting, "-o", folder, "--json")
    assert ("lstm: unchanged" in outcome.err) == (folder == "run")
    for model in json.loads(outcome.out)["models"].values():
        assert model["normalize"].endswith(f"rules={rules}")
