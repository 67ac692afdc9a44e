"""Subtitles, STM and CTM, whose times and markup are no words; and sclite's alternatives."""

import re
import shutil
import subprocess
from itertools import product

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import lm

SUBTITLES = {
    "srt": (
        "1\n00:00:00,500 --> 00:00:02,000\n{\\an8}<i>good @\nall</i>\n\n"
        "2\n00:00:02,000 --> 00:00:04,000\n- please sit\n- down\n"
    ),
    "srt without blank lines": (
        "1\r\n0:00:00.5 --> 0:00:02.0\r\ngood @\r\n2\r\n0:00:02.0 --> 0:00:04.0\r\n"
        "all please sit down\r\n"
    ),
    "vtt": (
        "\ufeffWEBVTT - a talk\nKind: captions\n\nSTYLE\n::cue { color: red }\n\n"
        "first cue\n00:00.500 --> 00:02.000 align:start\n<v Ann Lee>good&nbsp;@</v> all\n\n"
        "NOTE not spoken\n\n00:02.000 --> 00:04.000\n<c.loud>please</c> sit down\n"
    ),
    "rolling vtt": (
        "WEBVTT\n\n00:00.000 --> 00:02.000\n \ngood<00:00.500><c> @</c><00:01.000><c> all</c>\n\n"
        "00:02.000 --> 00:02.010\ngood @ all\n \n\n00:02.010 --> 00:04.000\ngood @ all\n"
        "please<00:03.000><c> sit down</c>\n"
    ),
    "sbv": "0:00:00.500,0:00:02.000\ngood @ all\n\n0:00:02.000,0:00:04.000\nplease sit down\n",
    "ass": (
        "[Script Info]\nTitle: a talk\n\n[Events]\n"
        "Dialogue: 0,0:00:02.00,0:00:04.00,Default,,0,0,0,,please sit\\Ndown\n"
        "Dialogue: 0,0:00:00.50,0:00:02.00,Default,Ann,0,0,0,,{\\i1}good @ all\n"
    ),
    "lrc": "[ti:a talk]\n[00:00.50]good @ all\n[00:02.00]please sit down\n",
    "whisper": "[00:00.000 --> 00:02.000]  good @ all\n[00:02.000 --> 00:04.000]  please sit down",
    "copied": "0:01\ngood @ all\n0:03\nplease sit down\n",
    "microdvd": "{12}{50}good @|all\n{50}{100}please sit down\n",
}
OTHERS = {"lines": "good @ all\nplease sit down\n", "kaldi": "u1 good @ all please sit down\n"}


@pytest.fixture
def wer(tmp_path):
    def run(ref, hyp, **options):
        for name, text in ("ref", ref), ("hyp", hyp):
            (tmp_path / name).write_bytes(text.encode())
        return lm.wer(tmp_path / "ref", tmp_path / "hyp", **options)

    return run


@pytest.mark.parametrize("other", ["srt", *OTHERS])
@pytest.mark.parametrize("form", SUBTITLES)
def test_only_the_spoken_words_of_subtitles_count(wer, form, other):
    first, second = SUBTITLES[form].replace("@", "morning"), (SUBTITLES | OTHERS)[other]
    second = second.replace("@", "evening")
    assert wer(first, second) == wer(second, first) == lm.ErrorRate(1, 0, 0, 6)


def test_a_cue_may_be_a_number_or_a_repeat(wer):
    cues = (f"{n}\n00:00:0{n},000 --> 00:00:0{n},900\n42\n\n" for n in (1, 2))
    assert wer("".join(cues), "42 42\n", hyp_format="lines") == lm.ErrorRate(0, 0, 0, 2)


STM = """;; a comment
rec1 A ann 3 5 <o,f0,female> close { the / a / @ } valve
rec1 A ann 0 2 <o,f0,female> the pump is off
rec1 A gap 5 9.0 <o,,unknown> ignore_time_segment_in_scoring
rec2 A bob 0 1.5 <o,f0,male> it is { all right / alright }
"""
CTM = """rec1 A 0.1 0.2 the 0.9
rec1 A 0.4 0.2 pump 0.9
rec1 A 0.8 0.2 is 0.9
rec1 A 1.2 0.2 on 0.5
rec1 A 3.1 0.4 close 0.9
rec1 A 4 0.5 valve 0.9
rec1 A 6 1 music 0.1
rec2 A 0.1 0.2 is 0.9
rec2 A 0.5 0.5 alright 0.9
"""


def test_stm_is_read_whatever_its_times_look_like(wer):
    rows = "rec1 1 s1 0 2 the pump is {}\nrec2 1 s2 3 5 close the valve\n"
    assert wer(rows.format("off"), rows.format("on")) == lm.ErrorRate(1, 0, 0, 7)
    assert wer(rows.format("off"), "rec2 close the valve\nrec1 the pump is on\n").errors == 1
    assert wer(STM, CTM) == lm.ErrorRate(1, 1, 0, 9)


def test_strings_of_digits_are_no_ctm(wer):
    assert wer("u1 1 2 3 4\nu2 1 5 6 7\n", "u1 1 2 3 4\nu2 1 5 6 8\n") == lm.ErrorRate(1, 0, 0, 8)


@pytest.mark.skipif(not shutil.which("sctk"), reason="sctk, which has sclite, is not installed")
def test_stm_against_ctm_has_sclites_counts(wer, tmp_path):
    comment, second, first, *rest = STM.splitlines(keepends=True)
    rate = wer("".join([comment, first, second, *rest]), CTM)
    command = "sctk sclite -r ref stm -h hyp ctm -o rsum stdout"
    report = subprocess.check_output(command.split(), cwd=tmp_path, text=True)
    _, words, _, *edits = map(int, re.findall(r"\d+", re.search(r"\| Sum .*", report)[0])[:6])
    assert rate == lm.ErrorRate(*edits, words)


@pytest.mark.parametrize(
    ("ref", "hyp", "message"),
    [
        (STM + "rec2 A bob soon\n", CTM, "line 6: expected STM"),
        (STM + "rec1 A bob 0.5 2 no it is not\n", CTM, "speakers overlap in 'rec1'"),
        (STM, "the pump is on\nclose the valve\nit is alright\n", "pairs by recording"),
        (STM, SUBTITLES["srt"], "one recording at a time"),
        (SUBTITLES["srt"] + "\n3\n4s --> 5s\nyes\n", "a\n", "line 12: these times"),
        ('<?xml version="1.0"?>\n<tt><p>a b</p></tt>\n', "a b\n", "this is XML"),
        ("{ a / { b / c } } (u1)\n", "a (u1)\n", "alternatives inside others"),
    ],
)
def test_what_has_no_one_reading_is_refused(wer, ref, hyp, message):
    with pytest.raises(lm.LMError, match=message):
        wer(ref, hyp)


phrases = st.lists(st.sampled_from(["a", "b", "ab"]), max_size=2).map(" ".join)


@pytest.mark.parametrize("unit", ["word", "char"])
@settings(max_examples=30)
@given(st.lists(st.lists(phrases, min_size=2, max_size=3), max_size=3), st.lists(phrases))
def test_alternatives_give_the_fewest_errors_of_any_reading(unit, slots, heard):
    braces = ("{ " + " / ".join(text or "@" for text in slot) + " }" for slot in slots)
    hyp = [" ".join(["x", *heard])]
    readings = (" ".join(["x", *choice]) for choice in product(*slots))
    fewest = min(lm.wer([text], hyp, unit=unit).errors for text in readings)
    assert lm.wer([" ".join(["x", *braces])], hyp, unit=unit).errors == fewest


def test_each_hypothesis_of_a_list_gets_its_closest_reading(trigram):
    lists = {"u": [("it is a file", 0), ("it's the file", -1)]}
    options = {"ref": {"u": "{ it's / it is } the file"}, "weights": lm.Weights({"ngram": 0})}
    result = lm.rerank(lists, trigram, **options)
    assert (result.first_pass, result.oracle.errors) == (lm.ErrorRate(1, 0, 0, 4), 0)
