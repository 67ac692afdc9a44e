import json
from pathlib import Path

import pytest

import lm
from tests.support import lines

TEXT = ["a a a a b b", "<s> d c c <unk> </s>"]


@pytest.mark.parametrize(
    ("limits", "words"),
    [
        ({}, "a b c d"),
        ({"size": 2}, "a b"),
        ({"min_count": 2}, "a b c"),
        ({"coverage": 0.6}, "a b"),
        ({"coverage": 0.61}, "a b c"),
        ({"coverage": 1}, "a b c d"),
        ({"coverage": 0.9, "size": 1}, "a"),
    ],
)
def test_every_limit_holds(limits, words):
    assert lm.vocab(TEXT, **limits) == words.split()


def test_the_commands_agree_on_coverage(cli):
    Path("text").write_text("\n".join(TEXT))
    assert json.loads(cli("vocab", "text", "--size", 2, "-o", "v", "--json").out)["coverage"] == 0.6
    assert cli("oov", "v", "text").out == "OOV tokens: 4 / 10 (40.00%)\nOOV types: 3 / 5 (60.00%)\n"


@pytest.mark.parametrize(
    ("vocabularies", "text", "expected"),
    [
        ("top10k", "dev", (466, 625, 10841, 556, 2872)),
        ("top10k", "test", (261, 258, 5236, 220, 1575)),
        ("top10k", "ami-dev", (2314, 3790, 26473)),
        ("ami-train.min3", "ami-dev", (2314, 1264, 26473)),
        ("top10k ami-train.min3", "ami-dev", (2314, 783, 26473)),
    ],
)
def test_srilms_published_rates(reference_data, vocabularies, text, expected):
    lab = reference_data / "lab"
    words = [word for name in vocabularies.split() for word in lines(lab / f"{name}.vocab")]
    r = lm.oov(words, lab / f"{text}.txt")
    assert (r.sentences, r.oov_tokens, r.tokens, r.oov_types, r.types)[: len(expected)] == expected


def test_a_merged_model_has_the_published_union(reference_data):
    lab = reference_data / "lab"
    parts = [lm.build(["a"], vocab=path, closed=True) for path in lab.glob("*.vocab")]
    merged = lm.merge(parts)
    assert (len(merged.vocabulary), lm.perplexity(merged, lab / "ami-dev.txt").oovs) == (12819, 783)


def test_the_chosen_words_know_their_coverage_and_are_not_saved_over_the_text(tmp_path):
    (text := tmp_path / "text").write_text("\n".join(TEXT))
    words = lm.vocab(text, 2)
    assert (words.types, words.coverage) == (5, 0.6)
    words.save(tmp_path / "words")
    assert lines(tmp_path / "words") == ["a", "b"]
    with pytest.raises(lm.LMError, match="also an input"):
        words.save(text)


def test_a_wrong_limit_is_named_as_the_caller_writes_it(cli):
    with pytest.raises(lm.LMError, match=r"^min_count must be 1 or more"):
        lm.vocab(TEXT, min_count=0)
    Path("text").write_text("a")
    assert "--min-count must be" in cli("vocab", "text", "--min-count=0", "-o=v", status=1).err
