"""References and hypotheses in each of their forms, and how the two are paired."""

import json
from itertools import product
from pathlib import Path

import pytest

import lm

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
    assert "assuming that each line starts with an utterance id" in said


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
        (['{"audio_filepath": "1.wav"}'], HYP, "name the one with the words 'text'"),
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
