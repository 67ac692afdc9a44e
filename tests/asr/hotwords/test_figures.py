"""Errors on listed words and on the others."""

import json
from pathlib import Path

import jiwer
import pytest
from hypothesis import given
from hypothesis import strategies as st

import lm

texts = st.lists(st.sampled_from(["a", "b", "c", "d"]), min_size=1, max_size=8).map(" ".join)


def test_an_insertion_counts_for_the_inserted_word_and_other_errors_for_the_reference():
    ref = ["call ada now", "call bob now", "call me now", "ada is here", "it is late"]
    hyp = ["call ada now", "call rob now", "call ada now", "is here", "it is bob late now"]
    found = lm.wer(ref, hyp, hotwords=["Ada", "bob"]).hotwords
    assert (found.listed, found.other) == (lm.ErrorRate(1, 1, 1, 3), lm.ErrorRate(1, 0, 1, 12))
    assert (found.listed_wer, found.other_wer) == (100, pytest.approx(100 * 2 / 12))
    assert (found.recall, found.precision) == pytest.approx((100 / 3, 100 / 3))
    assert found.false_alarms == [("Ada", 1), ("bob", 1)]


def test_a_phrase_counts_only_where_it_stands_in_full():
    found = lm.wer(["new york is new"], ["new fork is few"], hotwords=["new york"]).hotwords
    assert (found.listed_wer, found.other_wer, found.recall, found.precision) == (50, 50, 0, None)


def test_chinese_is_counted_in_characters():
    found = lm.wer(["去青河镇看看"], ["去清河镇看"], cer=True, hotwords=["青河镇"]).hotwords
    assert (found.listed, found.other) == (lm.ErrorRate(1, 0, 0, 3), lm.ErrorRate(0, 1, 0, 3))


def test_each_utterance_is_counted_with_its_own_list():
    ref, hyp = {"u": "ada bob", "v": "ada bob"}, {"u": "ida bob", "v": "ida bob"}
    found = lm.wer(ref, hyp, hotwords={"u": ["ada"], "v": ["bob"]}).hotwords
    assert (found.listed.errors, found.listed.words, found.recall) == (1, 2, 50)
    with pytest.raises(lm.LMError, match="listed for ids such as 'x'"):
        lm.wer(ref, hyp, hotwords={"x": ["ada"]})


@pytest.mark.filterwarnings("ignore::lm.LMWarning")
@given(texts, texts)
def test_the_two_parts_add_up_to_the_whole(ref, hyp):
    found = lm.wer([ref], [hyp], hotwords=["a", "b c"]).hotwords
    assert found.wer == pytest.approx(100 * jiwer.wer(ref, hyp))
    assert found.listed.words == ref.count("a") + 2 * ref.count("b c")


def test_the_command_reports_them(cli):
    for name, text in {"ref": "u call ada now", "hyp": "u call ada ada", "hot": "Ada"}.items():
        Path(name).write_text(text)
    report = " ".join(cli("wer", "ref", "hyp", "--hotwords", "hot").out.split())
    assert "WER on listed words 0.00%" in report
    assert "false alarms 1 Ada (1)" in report
    found = json.loads(cli("wer", "ref", "hyp", "--hotwords", "hot", "--json").out)["hotwords"]
    assert (found["other_wer"], found["recall"], found["precision"]) == (50, 100, 50)
