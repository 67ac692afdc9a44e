import json
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

import lm
from lm.text.normalizing.english_numbers import cardinal

# The texts are model-written.
ENGLISH = {
    "Mr. Smith met Dr. Jones. They left!": "mister smith met doctor jones|they left",
    "“Is it?” she asked. “It’s not.” OK": "is it she asked|it's not|ok",
    "the cat sat. the dog ran... and ran": "the cat sat|the dog ran and ran",
    "J. R. Hall lives on Main St. He likes St. Paul.":
        "j r hall lives on main street|he likes saint paul",
    "The U.S. Army, e.g., buys pens etc. Then it stops.":
        "the u s army for example buys pens et cetera|then it stops",
    "So do I. No. 5 said no. Mrs Day agreed": "so do i|number five said no|missus day agreed",
    "In 1998, 1,998 of 21 paid $5.50.":
        "in nineteen ninety eight one thousand nine hundred ninety eight "
        "of twenty one paid five dollars fifty cents",
    "$1 and £0.01 and $2.5 million": "one dollar and one penny and two point five million dollars",
    "the 21st, 40th and 1980s; 2005 or 1905":
        "the twenty first fortieth and nineteen eighties two thousand five or nineteen oh five",
    "-3.14 is 50% of 3/4, not 1½":
        "minus three point one four is fifty percent of three quarters not one and a half",
    "at 9:05 or 10:00, call 007 or B-52":
        "at nine oh five or ten o'clock call zero zero seven or b fifty two",
    "well-known R&D\xa0café <unk> ***": "well known r and d café <unk>",
}  # fmt: skip
CHINESE = {
    "今天天气很好。你去吗？好！": "今天天气很好|你去吗|好",
    "他说：“走吧。”我们★就 走了": "他说走吧|我们就走了",
    "１９９８年有１２３４５人，增长３．５％": "一九九八年有一万二千三百四十五人增长百分之三点五",
    "气温-5度，占1/3，电话13800138000": "气温负五度占三分之一电话一三八零零一三八零零零",
    "有100，200和二〇二〇年": "有一百二百和二零二零年",
    "我用ｉＰｈｏｎｅ15 看\u3000New York": "我用 iPhone15 看 New York",
}


@pytest.mark.parametrize(("raw", "expected"), ENGLISH.items())
def test_english(raw, expected):
    assert "|".join(lm.normalize([raw])) == expected


@pytest.mark.parametrize(("raw", "expected"), CHINESE.items())
def test_chinese(raw, expected):
    assert "|".join(lm.normalize([raw], "zh", segment="none")) == expected


@pytest.mark.parametrize(
    ("arguments", "raw", "expected"),
    [
        ("--case upper", "Mr. <unk> has 2", "MISTER <unk> HAS TWO"),
        ("--case keep --numbers keep", "Mr. Li has 1,000.5", "Mister Li has 1,000.5"),
        ("--numbers digits --no-split", "Room 101. Go!\n\n", "room one zero one go"),
        ("--punctuation keep", "Well, no.", "well , no ."),
        ("--lang zh", "我们在北京大学学习", "我们 在 北京大学 学习"),
        ("--lang zh --numbers digits --segment chars", "共120人", "共 一 二 零 人"),
        ("--lang zh --punctuation keep --case lower", "好，OK。", "好 ， ok 。"),
    ],
)
def test_options(cli, arguments, raw, expected):
    Path("raw").write_text(raw)
    assert cli("normalize", "raw", *arguments.split()).out == f"{expected}\n"


@given(st.integers(0, 10**15 - 1))
def test_numbers_are_named_as_by_num2words(number):
    theirs = pytest.importorskip("num2words").num2words(number)
    assert cardinal(number) == theirs.replace(",", "").replace(" and", "").replace("-", " ")


@given(st.text("aI 1.0,$%-:/'?年人。，\u3000٣½"), st.sampled_from(["en", "zh"]))
def test_no_digit_or_mark_is_left(text, lang):
    for sentence in lm.normalize([text], lang):
        assert sentence.split(" ") == sentence.split()
        assert all(
            w[0].isalpha() if lang == "zh" else w.replace("'", "").isalpha()
            for w in sentence.split()
        )


@pytest.mark.parametrize("name", ["model.arpa", "model.safetensors"])
def test_a_model_reads_text_as_it_was_trained(cli, name):
    Path("raw").write_text("\n".join(ENGLISH))
    cli("normalize", "raw", "-o", "clean")
    cli("build", "raw", "--normalize", "en", "-o", name)
    model, plain = lm.load(name), lm.build("clean")
    raw, clean = lm.perplexity(model, "raw"), lm.perplexity(plain, "clean")
    assert (raw.words, raw.ppl, raw.signature) == (clean.words, clean.ppl, clean.signature)
    assert model.next_words("Yes. Mr.") == plain.next_words("mister")
    parts = plain.score(["mister smith met", "they left", ""]).sentence_log10
    assert model.score(["Mr. Smith met. They left!", "*"]).sentence_log10 == pytest.approx(
        [parts[0] + parts[1], parts[2]]
    )
    assert len(cli("score", name, "raw").out.splitlines()) == len(ENGLISH)
    for derived in (
        lm.prune(model, 1e-3),
        lm.merge([model, plain]),
        lm.Mixture.fit([plain, model], "raw"),
    ):
        derived.save("derived.safetensors")
        assert lm.perplexity(lm.load("derived.safetensors"), "raw").oovs == 0
    lists = {"u": [("Mr. Jones met. Smith", 0), ("Mr. Smith met Dr. Jones.", -1)]}
    best = lm.rerank(lists, {"m": model}, weights=lm.Weights({"m": 1})).best
    assert best == {"u": "Mr. Smith met Dr. Jones."}


def test_models_that_read_differently_are_not_mixed():
    models = [lm.build(["a b"], normalize=how) for how in ("en", {"case": "upper"})]
    with pytest.raises(lm.LMError, match="normalize text differently"):
        lm.Mixture(models)
    with pytest.raises(lm.LMError, match="did you mean 'numbers'"):
        lm.build(["a b"], normalize="en,number=keep")


def test_raw_chinese_trains_from_one_config(cli):
    raw = "我们在北京学习了３年。他们在上海工作！\r\n\r\n　　我们在上海学习。\r\n"
    Path("train").write_bytes((raw * 5).encode("gb18030"))
    Path("dev").write_text("他们在北京工作了3年。", "gb18030")
    Path("test").write_text(test := "我们在北京工作。他们学习。", "gb18030")
    Path("c.toml").write_text("""
        name = "中文"
        [data]
        train = "train"
        dev = "dev"
        test = "test"
        normalize = { lang = "zh" }
        encoding = "gb18030"
        [models]
        kn = { kind = "ngram", smoothing = "jelinek-mercer" }
        lstm = { kind = "lstm", size = 4, train.steps = 2 }
        both = { kind = "mixture", of = ["kn", "lstm"] }
    """)
    results = json.loads(cli("train", "c.toml", "-o", "run", "--json").out)["models"]
    for name, file in [("kn", "kn"), ("both", "both"), ("lstm", "checkpoints/lstm")]:
        result = lm.perplexity(lm.load(f"run/{file}.safetensors"), [test])
        assert (result.sentences, result.words, result.oovs) == (2, 6, 0)
        assert result.ppl == pytest.approx(results[name]["test_ppl"])
    assert "unchanged" in cli("train", "run/config.toml", "-o", "run").err


def test_chinese_is_not_normalized_as_english():
    with pytest.raises(lm.LMError, match="set the language to zh"):
        list(lm.normalize(list(CHINESE)[:1]))
    assert lm.perplexity(lm.build(["a b"], normalize="en"), list(CHINESE)[:1]).oovs


def test_a_word_model_of_unsegmented_chinese_is_refused():
    with pytest.raises(lm.LMError, match="unsegmented"):
        lm.build(list(CHINESE)[:1])
    lm.build(list(CHINESE)[:1], unit="char")


def test_the_remaining_sentences_are_saved_but_never_over_the_input(tmp_path):
    raw, content = tmp_path / "raw.txt", "One. Two!\n\nIt is 3.\n"
    raw.write_text(content)
    sentences = lm.normalize(raw)
    assert next(sentences) == "one"
    sentences.save(tmp_path / "out.txt")
    assert (tmp_path / "out.txt").read_text() == "two\nit is three\n"
    with pytest.raises(lm.LMError, match="also an input"):
        lm.normalize(raw).save(raw)
    assert raw.read_text() == content
