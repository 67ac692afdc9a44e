"""References that do not match the hypotheses stop a tuning run, and others never do."""

import re

import pytest

import lm
from lm.errors import called_from
from lm.evaluate.error_rates.metric import Metric
from lm.evaluate.error_rates.mismatch import check_references
from tests.support import NBEST, read_transcripts

TEXTS = list(read_transcripts(NBEST / "dev.ref").values())[:40]
HEARD = [text.replace("the ", "a ") for text in TEXTS]
CHINESE = ["我们 今天 学习 汉语", "这个 问题 没有 关系", "他们 已经 到 北京 了"]
UNSEGMENTED = [text.replace(" ", "") for text in CHINESE]
OPTIONS = {
    "--cer": {"cer": True},
    "--ignore-case": {"ignore_case": True},
    "--ignore-tags": {"ignore_tags": True},
    "--normalize any": {"normalize": "any"},
    "--normalize en": {"normalize": "en"},
}


def check(references, hypotheses, **options):
    sides = (dict(enumerate(side)) for side in (references, hypotheses))
    check_references(*sides, Metric.of(**options))


@pytest.mark.parametrize(
    ("references", "hypotheses", "flags"),
    [
        (TEXTS, [text.upper() for text in HEARD], ["--ignore-case"]),
        ([text.capitalize() for text in TEXTS], HEARD, ["--ignore-case"]),
        (["the file"], ["THE FILE"], ["--ignore-case"]),
        (TEXTS, [f"{text.capitalize()}." for text in HEARD], ["--normalize any"]),
        (["Hello, world."], ["HELLO WORLD"], ["--normalize any"]),
        (["forty books"], ["40 books."], ["--normalize en"]),
        ([f"[noise] {text}" for text in TEXTS], TEXTS, ["--ignore-tags"]),
        (CHINESE, UNSEGMENTED, ["--cer"]),
        (CHINESE, [" ".join(text) for text in UNSEGMENTED], ["--cer"]),
        (UNSEGMENTED, UNSEGMENTED, ["--cer"]),
        (UNSEGMENTED, [f"{text}。" for text in UNSEGMENTED], ["--cer", "--normalize any"]),
    ],
)
def test_the_options_that_are_named_remove_the_mismatch(references, hypotheses, flags):
    with called_from("command"), pytest.raises(lm.LMError, match=f"; give {' '.join(flags)}$"):
        check(references, hypotheses)
    check(references, hypotheses, **{k: v for flag in flags for k, v in OPTIONS[flag].items()})


@pytest.mark.parametrize(
    ("interface", "advice"),
    [
        ("config", 'set rescore.cer = true and rescore.normalize = "any"'),
        ("python", 'give cer=True, normalize="any"'),
    ],
)
def test_the_options_are_named_as_the_caller_writes_them(interface, advice):
    with called_from(interface), pytest.raises(lm.LMError, match=f"; {re.escape(advice)}$"):
        check(UNSEGMENTED, [f"{text}。" for text in UNSEGMENTED])


def test_a_config_is_told_its_own_keys():
    advice = re.escape("; set rescore.ignore_case = true")
    with called_from("config"), pytest.raises(lm.LMError, match=advice):
        check(["the file"], ["THE FILE"])


@pytest.mark.parametrize(
    ("references", "hypotheses", "cause"),
    [
        (TEXTS[:20], HEARD[20:], "unrelated"),
        (TEXTS[:30], HEARD[:15] + HEARD[16:31], "not in the order of the hypotheses"),
        (["добрый день"], ["dobryj den"], "Cyrillic script, and the hypotheses in Latin"),
        (["这个 问题 没有 关系"], ["這個 問題 沒有 關係"], "only the hypotheses have traditional"),
    ],
)
def test_other_texts_are_refused_whatever_the_options(references, hypotheses, cause):
    with pytest.raises(lm.LMError, match=cause):
        check(references, hypotheses, normalize="any")


@pytest.mark.parametrize(
    ("references", "hypotheses"),
    [
        (TEXTS, HEARD),
        (TEXTS, [re.sub("[aeiou]", "u", text) for text in TEXTS]),
        (["Well, it is Here.", "No. Stop"], ["well it is, here!", "No, stop."]),
        (["the file"], ["the Nile"]),
        (["a"] * 80, ["b"] * 80),
        (CHINESE, [text.replace("今天", "明 天") for text in CHINESE]),
        (["it's the boys' file"], ["its the boys file"]),
    ],
)
def test_a_poor_recogniser_is_no_mismatch(references, hypotheses):
    assert references != hypotheses
    check(references, hypotheses)


@pytest.mark.parametrize("side", ["ref", "tune_ref"])
def test_rescoring_stops_before_it_loads_a_model(tmp_path, side):
    (unloadable := tmp_path / "broken.arpa").write_text("not a model\n")
    lists = {"u": [("THE FILE", 0)]}
    references = {"ref": {"u": "A FILE"}, "tune_ref": {"u": "A FILE"}, side: {"u": "a file"}}
    with pytest.raises(lm.LMError, match=r"differ in letter case.*ignore_case=True"):
        lm.rerank(lists, unloadable, tune=lists, **references)
