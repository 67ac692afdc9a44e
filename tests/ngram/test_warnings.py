"""What is doubtful in a model, its counts or its options is said."""

from pathlib import Path

import pytest

import lm
from tests.support import lines

TEXT = "the cat sat\nthe dog ran\na cat ran\na dog sat\n"
BIGRAMS = """\\data\\
ngram 1=3
ngram 2=1
{declared}
\\1-grams:
-0.30103\t</s>
-99\t<s>\t0
-0.30103\ta\t0

\\2-grams:
-0.30103\t<s> a{weight}
{more}
\\end\\
"""
EMPTY_TRIGRAMS = {"declared": "ngram 3=0\n", "more": "\n\\3-grams:\n"}


@pytest.fixture
def build(cli):
    Path("train").write_text(TEXT)

    def run(arguments, status=0):
        return cli("build", *arguments.split(), "-o=m.arpa", status=status).err

    return run


def sizes(path):
    return [int(line.partition("=")[2]) for line in lines(path) if line.startswith("ngram")]


def test_an_order_that_kenlm_will_not_load(cli, build):
    Path("long").write_text("a b c d e f g\n")
    assert "a default KenLM build loads up to order 6" in build("long --order=7")
    assert "KenLM build" in cli("convert", "m.arpa", "again.arpa").err
    assert "KenLM build" in cli("mix", "m.arpa", "-o=merged.arpa").err
    assert "KenLM build" not in cli("convert", "m.arpa", "m.safetensors").err
    assert "KenLM build" not in build("long --order=6")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("--cutoffs=01111", "put commas between numbers"),
        ("--cutoffs=1,02", "put commas between numbers"),
        ("--smoothing=good-turing --gtmax=077", "put commas between numbers"),
        ("--cutoffs=0,1,1,1,1", "give --prune 0,1,1,1,1"),
        ("--smoothing=katz", "did you mean 'good-turing'"),
        ("--smoothing=laplace", "did you mean 'additive'"),
        ("--smoothing=add-k", "did you mean 'additive'"),
        ("--smoothing=WB", "did you mean 'witten-bell'"),
    ],
)
def test_other_toolkits_spellings_are_answered(build, options, message):
    assert message in build(f"train --order=5 {options}", status=1)


def test_cut_offs_without_commas_and_the_orders_that_they_empty(build):
    assert "did you mean 1,2,2?" in build("train --cutoffs=122", status=1)
    build("train --cutoffs=122,122")
    assert "written as a 2-gram model" in build("train --order=5 --cutoffs=1,2,2,2,2")
    assert sizes("m.arpa") == [9, 4]
    five = lm.build("train", 5, cutoffs=[1, 2])
    assert five.info()["ngrams"] == [9, 4, 0, 0, 0]
    assert lm.perplexity(lm.load("m.arpa"), "train") == lm.perplexity(five, "train")


@pytest.mark.parametrize("command", ["ppl m.arpa text", "convert m.arpa m.safetensors"])
def test_a_backoff_weight_on_the_top_order(cli, command):
    Path("text").write_text("a a\n")
    outcomes = []
    for weight in "", "\t0", "\t-0.5":
        Path("m.arpa").write_text(BIGRAMS.format(declared="", more="", weight=weight))
        outcomes.append(cli(*command.split()))
    assert len({outcome.out for outcome in outcomes}) == 1
    assert [outcome.err.count("may have been cut short") for outcome in outcomes] == [0, 0, 1]


@pytest.mark.parametrize(
    ("weight", "expected", "message"),
    [
        ("\t0", [3, 1], "written as a 2-gram model"),
        ("\t-0.5", [3, 1, 0], "would change its scores"),
    ],
)
def test_an_empty_top_order_goes_unless_that_changes_scores(cli, weight, expected, message):
    Path("m.arpa").write_text(BIGRAMS.format(weight=weight, **EMPTY_TRIGRAMS))
    assert message in cli("convert", "m.arpa", "again.arpa").err
    assert sizes("again.arpa") == expected
    before, after = (lm.load(name).score(["a a", "a"]) for name in ("m.arpa", "again.arpa"))
    assert after.word_log10.tolist() == before.word_log10.tolist()


@pytest.mark.parametrize(
    "deleted", [["b </s>"], ["<s> a"], ["b </s>", "a b", "<s> a", "b"], ["<s>"]]
)
def test_missing_counts_come_from_the_longer_ngrams(build, deleted):
    lm.count(text := ["a b", "a b c", "c a b"]).save("counts")
    kept = [line for line in lines("counts") if line.partition("\t")[0] not in deleted]
    Path("counts").write_text("\n".join(kept))
    said = build("--counts=counts --smoothing=witten-bell")
    assert ("have no count" in said) == (deleted != ["<s>"])
    expected = lm.build(text, smoothing="witten-bell").score([*text, "b a"]).word_log10
    assert lm.load("m.arpa").score([*text, "b a"]).word_log10 == pytest.approx(expected)


@pytest.mark.parametrize(
    ("content", "message"), [("", "counts: empty"), ("a " * 256 + "1", "at most 255 words")]
)
def test_bad_counts_name_their_fault(build, content, message):
    Path("counts").write_text(content)
    assert message in build("--counts=counts", status=1)
