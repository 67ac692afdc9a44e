"""References and hypotheses in each of their forms, and how the two are paired."""

import json
import re
from itertools import product
from pathlib import Path

import pytest

import lm
from lm.evaluate.error_rates.transcripts import write_transcripts
from tests.support import read_transcripts

REF, HYP = ["the cat sat", "a dog ran"], ["the cat sat", "a dog sat"]
FORMS = {
    "kaldi": lambda n, text: f"u{n} {text}",
    "tabs": lambda n, text: f"u{n}\t{text}",
    "trn": lambda n, text: f"{text} (u{n})",
    "sphinx": lambda n, text: f"{text} (u{n} -1234)",
    "sphinx with markers": lambda n, text: f"<s> {text} </s> (u{n})",
    "manifest": lambda n, text: json.dumps({"audio_filepath": f"/x/u{n}.wav", "text": text}),
    "tight manifest": lambda n, text: f'{{"id":"u{n}","text":"{text}"}}',
    "csv": lambda n, text: "ID,Transcript\n" * (n == 1) + f'u{n},"{text}"',
    "bars": lambda n, text: f"u{n}|{text}",
}


def wer(cli, ref, hyp, *options, status=0):
    for name, rows in ("ref", ref), ("hyp", hyp):
        Path(name).write_text("".join(f"{row}\n" for row in rows))
    outcome = cli("wer", "ref", "hyp", "--json", *options, status=status)
    if status:
        return outcome.err
    result = json.loads(outcome.out)
    return result["errors"], result["words"], outcome.err


def written(form, texts):
    return [FORMS[form](n, text) for n, text in enumerate(texts, 1)]


@pytest.mark.parametrize(("ref", "hyp"), list(product(FORMS, repeat=2)))
def test_any_two_forms_pair_by_id(cli, ref, hyp):
    hypotheses = written(hyp, HYP)[:: 1 if hyp == "csv" else -1]
    errors, words, said = wer(cli, written(ref, REF), hypotheses)
    assert (errors, words) == (1, 6)
    assert "warning" not in said


@pytest.mark.parametrize(
    ("ref", "hyp", "expected"),
    [
        (REF, HYP, (1, 6)),
        (["the cat sat", "the dog ran"], ["the cat sat", "the dog sat"], (1, 6)),
        (["hello world"], ["yellow world"], (1, 2)),
        (["red fox", "blue jay", "grey owl"], ["red fox", "blew jay", "grey owl"], (1, 6)),
        (["yes", "no"], ["no", "no"], (1, 2)),
        (["one two", "", "three"], ["one two", "oh", "three"], (1, 3)),
        (["one two", "three four"], ["", "three four"], (2, 4)),
        (["1 2 3", "4 5 6"], ["1 2 3", "4 5 7"], (1, 6)),
        (["3rd time lucky", "$5 please"], ["third time lucky", "$5 please"], (1, 5)),
        (["我们 在 北京", "他们 在 上海"], ["我们 在 南京", "他们 在 上海"], (1, 6)),
    ],
)
def test_texts_without_ids_pair_by_line_and_that_is_said(cli, ref, hyp, expected):
    *counts, said = wer(cli, ref, hyp)
    assert tuple(counts) == expected
    assert "no utterance ids" in said


def test_a_flag_settles_a_form_that_is_in_doubt(cli):
    assert wer(cli, REF, HYP, "--ref-format=kaldi", "--hyp-format=kaldi") == (1, 4, "")
    assert wer(cli, REF, HYP, "--ref-format=lines", "--hyp-format=lines") == (1, 6, "")
    ids = written("kaldi", REF), written("kaldi", HYP)
    assert wer(cli, *ids, "--ref-format=lines", "--hyp-format=lines") == (1, 8, "")
    assert "did you mean 'trn'" in wer(cli, REF, HYP, "--ref-format=tnr", status=1)


def test_ids_that_look_like_words_are_found_from_the_other_side(cli):
    ref, hyp = ["alpha x y", "beta z"], ["beta z", "alpha x w"]
    errors, words, said = wer(cli, ref, hyp)
    assert (errors, words) == (1, 3)
    assert "each line of ref starts with an utterance id" in said


@pytest.mark.parametrize(
    ("ref", "hyp", "expected"),
    [
        (["good morning all", "please sit down"], ["good evening all", "please sit down"], (1, 6)),
        (["Q4 was good"], ["queue four was good"], (2, 3)),
        (["u1 was good"], ["oh was good"], (1, 2)),
        (["uttb the cat", "utta a dog"], ["the cat", "a frog"], (1, 4)),
        (["007 the cat", "042 a dog"], ["042 a frog", "007 the cat"], (1, 4)),
        (["1 the cat"], ["1 the bat"], (1, 2)),
    ],
)
def test_the_other_side_shows_whether_first_words_are_ids(cli, ref, hyp, expected):
    *counts, said = wer(cli, ref, hyp)
    assert (tuple(counts), "warning" in said) == (expected, False)


@pytest.mark.parametrize(
    ("ref", "hyp"),
    [
        (["12 monkeys ran", "7 dwarfs sat"], ["12 monkeys sat", "7 dwarfs sat"]),
        (["red fox", "blue jay", "grey owl"], ["red fox", "grey owl"]),
        (["ann the cat", "bob a dog", "cy an owl"], ["the cat", "a dog", "an owl"]),
    ],
)
def test_first_words_that_stay_in_doubt_are_asked_about(cli, ref, hyp):
    assert "give --ref-format kaldi if they are" in wer(cli, ref, hyp, status=1)


def test_a_side_without_ids_in_another_order_is_refused(cli):
    assert "not in the order" in wer(cli, written("kaldi", REF), HYP[::-1], status=1)


@pytest.mark.parametrize(
    "layout",
    [
        "u{n}\t{text}\t3.2",
        "u{n}\t0\t{n}\t{text}",
        "u{n}\tann\t{text}\ten",
        'u{n}\t{text}\t["cat", "dog"]\t[]',
        "clips/u{n}.wav\t48000\t{text}",
        "{text}\tu{n}",
        "ann\t{text}",
        '"u{n}"\t"{text}"\t"3.2"',
        "{text}\t3.{n}",
        "0.{n}\t1.{n}\t{text}",
        "u{n} {text}\t3.2",
        "u{n},{text},3.2",
        "u{n}, {text}, 3.2",
        "u{n}|ann|{text}",
    ],
)
def test_extra_columns_are_no_words(cli, layout):
    rows = [layout.format(n=n, text=text) for n, text in enumerate(REF, 1)]
    assert wer(cli, rows, written("tabs", HYP))[:2] == (1, 6)
    assert wer(cli, written("kaldi", HYP), rows)[:2] == (1, 6)


@pytest.mark.parametrize(
    ("layout", "message"),
    [
        ("u{n}\t{text}\t{text}", "which of its 3 columns"),
        ("u{n},{text},{text}", "which of its 3 columns"),
        ("0.{n} 2 {text}", "a field such as '0.1 2'"),
        ("0.{n},2.5,{text}", "a field such as '0.1,2.5'"),
        ("u{n} left ann 0.5 2.0 {text}", "a field such as '0.5 2.0'"),
        ("u{n} {text} 3.2", "a field such as '3.2'"),
        ("u{n} clips/{n}.flac 3.2 {text}", "a field such as 'clips/1.flac'"),
    ],
)
def test_columns_that_could_be_words_are_refused(cli, layout, message):
    rows = [layout.format(n=n, text=text) for n, text in enumerate(REF, 1)]
    assert message in wer(cli, rows, HYP, status=1)


def test_a_header_with_unknown_names_is_no_utterance(cli):
    rows = ["name\tsecs\tsaid", "u1\t3.2\tthe cat sat", "u2\t2\ta dog ran"]
    assert "columns name, secs, said" in wer(cli, rows, written("kaldi", HYP), status=1)


def test_a_no_break_space_parts_words(cli):
    assert wer(cli, ["u1\xa0the\xa0cat sat"], ["u1 the cat\u202fsat"])[:2] == (0, 3)
    assert lm.wer(["the\xa0cat"], ["the cat"]) == lm.ErrorRate(0, 0, 0, 2)


def test_commas_in_a_bare_rows_text_are_no_columns(cli):
    assert wer(cli, ["u1,yes, please", "u2,no, thanks"], ["u1 yes, please", "u2 no"])[:2] == (2, 4)


@pytest.mark.parametrize("field", ["text", "pred_text"])
def test_a_null_in_the_first_object_is_named(cli, field):
    records = [{"text": "a", "pred_text": "b"} | {field: None}, {"text": "a", "pred_text": "b"}]
    rows = list(map(json.dumps, records))
    assert f"line 1: this JSON object has no string '{field}'" in wer(cli, rows, rows, status=1)


@pytest.mark.parametrize("suffix", [".txt", ".trn", ".tsv", ".csv", ".jsonl"])
def test_any_ids_and_texts_are_written_as_text_and_read_back(tmp_path, suffix):
    texts = {"u(3)": "a (b)", "=u4": "=1+1 c", "u5\x1b[2J": "d\x1b[31m\x9b e", "(u6": ""}
    write_transcripts(path := tmp_path / f"best{suffix}", texts)
    assert read_transcripts(path) == texts
    assert not re.search("[\x1b\x9b]", content := path.read_text())
    assert suffix not in (".tsv", ".csv") or not re.search("(?m)(^|[,\t])=", content)


def test_an_id_with_a_space_is_not_written_as_a_word(tmp_path):
    with pytest.raises(lm.LMError, match="'take 2' is not one word"):
        write_transcripts(tmp_path / "best.txt", {"take 2": "a"})


@pytest.mark.parametrize("form", ["kaldi", "trn", "manifest"])
def test_a_side_without_ids_follows_the_others_order(cli, form):
    assert wer(cli, written(form, REF), HYP)[:2] == wer(cli, REF, written(form, HYP))[:2] == (1, 6)


def test_one_manifest_can_hold_both_sides(cli):
    rows = [json.dumps({"text": r, "pred_text": h}) for r, h in zip(REF, HYP, strict=True)]
    assert wer(cli, rows, rows)[:2] == (1, 6)


@pytest.mark.parametrize(
    ("ref", "hyp", "message"),
    [
        (REF, HYP * 2, "equally many lines"),
        (["u1 a", "u1 b"], ["u1 a"], "line 2: the utterance 'u1' appears twice"),
        (["u1 a", "u2 b"], ["v1 a", "v2 b"], "share no utterance id"),
        (["u1 A 0.10 0.30 the", "u1 A 0.40 0.20 cat"], HYP, "CTM or STM"),
        (['{"audio_filepath": "1.wav"}'], HYP, "the one that holds the words to 'text'"),
        (['[{"text": "a"}]'], HYP, "one JSON document"),
        ([], HYP, "empty"),
    ],
)
def test_what_cannot_be_paired_is_explained(cli, ref, hyp, message):
    assert message in wer(cli, ref, hyp, status=1)


def test_lists_pair_by_position():
    assert lm.wer(REF, HYP) == lm.wer(tuple(REF), tuple(HYP)) == lm.ErrorRate(1, 0, 0, 6)
    assert lm.wer(["u1 a"], ["u1 b"]).words == 2
    with pytest.raises(lm.LMError, match=r"has 2 utterance.* 1"):
        lm.wer(REF, HYP[:1])


@pytest.mark.parametrize("separators", [(", ", ": "), (",", ":")])
def test_a_manifest_serves_as_the_references_of_lists(cli, trigram, separators):
    trigram.save("m.arpa")
    records = ({"audio_filepath": f"{n}.wav", "text": text} for n, text in enumerate(REF, 1))
    Path("ref").write_text("".join(f"{json.dumps(r, separators=separators)}\n" for r in records))
    Path("lists").write_text("the cat sat\t-1\nthe cat\t-2\na dog ran\t-1\na dog\t-3\n")
    outcome = cli("rescore", "lists", "--model=m.arpa", "--lm-weight=0", "--ref=ref", "--json")
    assert json.loads(outcome.out)["first_pass_wer"] == 0
