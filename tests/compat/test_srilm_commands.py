import gzip
import os
import re
import subprocess
from collections import Counter
from pathlib import Path

import pytest

import lm
from tests.ngram.reference import parse_arpa
from tests.support import DEV, TEST, TRAIN, lines


@pytest.fixture
def srilm(cli):
    for name, path in {"train": TRAIN, "dev": DEV, "test": TEST}.items():
        Path(name).write_text(path.read_text())

    def run(command, **options):
        return cli("srilm", *command.split(), **options)

    run("ngram-count -text train -wbdiscount -lm a")
    run("ngram-count -text dev -wbdiscount -order 2 -lm b")
    return run


def arpa(path):
    return parse_arpa(Path(path).read_text())


def ppl(outcome):
    return float(re.findall(r" ppl= (\S+)", outcome.out)[-1])


def test_it_is_the_same_estimator_as_lm_build(srilm):
    built = lm.build(
        TRAIN, smoothing="witten-bell", interpolate=False, cutoffs=[1, 1, 2], closed=True
    )
    assert ppl(srilm("ngram -lm a -ppl test")) == pytest.approx(
        lm.perplexity(built, TEST).ppl, rel=1e-5
    )


def test_a_flag_for_one_order_beats_the_general_one(srilm):
    Path("abc").write_text("a b c a b d a b d\n")
    srilm("ngram-count -text abc -addsmooth 1 -cdiscount2 0.5 -wbdiscount3 -gt3min 1 -lm m")
    probs = {" ".join(ngram): 10 ** values[0] for ngram, values in arpa("m").items()}
    assert [probs["a"], probs["b d"], probs["a b c"]] == pytest.approx([4 / 15, 1.5 / 3, 1 / 5])
    srilm("ngram-count -text abc -order 2 -cdiscount2 0.5 -interpolate2 -lm m")
    assert 10 ** arpa("m")["b", "d"][0] == pytest.approx(1.5 / 3 + 0.5 * 2 / 3 * 0.2)


def test_vocabulary_flags(srilm):
    Path("text").write_text("A -pau- B RARE\nA OOV\n")
    Path("vocab").write_text("a\nB\nunseen\n-pau-\n")
    common = "ngram-count -text text -tolower -vocab vocab -order 2 -wbdiscount"
    srilm(f"{common} -write-vocab written -lm closed")
    assert lines("written") == ["-pau-", "</s>", "<s>", "<unk>", "a", "b", "unseen"]
    assert {g for g in arpa("closed") if g[1:]} == {("<s>", "a"), ("a", "b")}
    assert 10 ** arpa("closed")["a", "b"][0] == pytest.approx(1 / 2)  # `a <unk>` adds nothing.
    srilm(f"{common} -unk -map-unk OOV -lm open")
    assert 10 ** arpa("open")["a", "OOV"][0] == pytest.approx(1 / 4)
    report = srilm("ngram -lm open -unk -map-unk OOV -tolower -ppl text -debug 2").out
    assert "p( OOV | b ...) \t= [2gram] 0.5 [" in report
    assert "2 sentences, 5 words, 0 OOVs" in report


def test_without_unk_unknown_words_are_oovs_but_the_model_keeps_it(srilm):
    srilm("ngram-count -text train -unk -wbdiscount -lm open")
    expected = lm.perplexity(lm.load("open"), TEST)
    assert ppl(srilm("ngram -lm open -unk -ppl test")) == pytest.approx(expected.ppl_with_oovs)
    closed = srilm("ngram -lm open -ppl test -write-lm again")
    assert ppl(closed) == pytest.approx(expected.ppl)
    assert "without -unk" in closed.err
    assert arpa("again") == arpa("open")


def test_counts_are_written_read_limited_and_merged(srilm):
    srilm("ngram-count -text train -sort -write one.gz")
    srilm("ngram-count -text dev -write two")
    assert srilm("ngram-merge one.gz two").out == srilm("ngram-count -read one.gz -text dev").out
    Path("counts").write_text("A\t2\na\t1\nb\t4\na b\t1\n")
    Path("vocab").write_text("a\n")
    read = "ngram-count -read counts -tolower -vocab vocab"
    assert srilm(read).out == "<unk>\t4\na\t3\na <unk>\t1\n"
    assert srilm(f"{read} -limit-vocab").out == "a\t3\n"


def test_order_cuts_a_model_short_with_a_warning(srilm):
    srilm("ngram-count -text train -wbdiscount -order 2 -lm bigram")
    short = srilm("ngram -lm a -order 2 -ppl test")
    assert "has order 3" in short.err
    assert short.out == srilm("ngram -lm bigram -ppl test").out


def test_limit_vocab_and_renorm(srilm):
    Path("vocab").write_text("the\nfile\nnew\n")
    srilm("ngram -lm a -vocab vocab -limit-vocab -write-lm cut")
    srilm("ngram -lm a -vocab vocab -limit-vocab -renorm -write-lm whole")
    assert {word for ngram in arpa("cut") for word in ngram} == {
        "the",
        "file",
        "new",
        "<s>",
        "</s>",
    }
    assert (lm.check("cut").sums_to_one, lm.check("whole").sums_to_one) == (False, True)
    assert arpa("whole")["the", "file"][0] == arpa("a")["the", "file"][0]


def test_mixing_by_merging_and_by_bayes(srilm):
    srilm("ngram-count -text test -wbdiscount -lm c")
    mix = "ngram -lm a -lambda 0.6 -mix-lm b -mix-lm2 c -mix-lambda2 0.1"
    mixture = lm.Mixture(map(lm.load, "abc"), [0.6, 0.3, 0.1])
    assert ppl(srilm(f"{mix} -bayes 0 -ppl test")) == pytest.approx(
        lm.perplexity(mixture, TEST).ppl
    )
    srilm(f"{mix} -write-lm merged")
    assert lm.check("merged").sums_to_one
    assert 10 ** arpa("merged")["<s>", "the"][0] == pytest.approx(dict(mixture.next_words())["the"])


def test_compute_best_mix_approaches_our_weights(srilm):
    for name in "ab":
        Path(f"{name}.ppl").write_text(srilm(f"ngram -lm {name} -ppl test -debug 2").out)
    mixture = lm.Mixture.fit(map(lm.load, "ab"), TEST)
    result, outcome = (
        lm.perplexity(mixture, TEST),
        srilm("compute-best-mix precision=1e-7 a.ppl b.ppl"),
    )
    assert re.match(r"iteration 1, lambda = \(0.5 0.5\), ppl = \d+\.\d+\n", outcome.err)
    form = (
        r"(\d+) non-oov words, best lambda \((\S+) (\S+)\)\npairwise cumulative lambda \(1 \3\)\n"
    )
    events, *weights = map(float, re.fullmatch(form, outcome.out).groups())
    assert events == result.words - result.oovs + result.sentences
    assert weights == pytest.approx(mixture.weights, abs=1e-4)
    Path("b.ppl").write_text(srilm("ngram -lm b -ppl dev -debug 2").out)
    assert "different texts" in srilm("compute-best-mix a.ppl b.ppl", status=1).err


@pytest.mark.parametrize("score", ["-1.51.5", "inf", "nan", "1e999", "-info"])
def test_a_damaged_report_is_refused(cli, score):
    Path("a.ppl").write_text(f"a\n\tp( a | <s> ) \t= [2gram] 0.1 [ {score} ]\n")
    error = cli("srilm", "compute-best-mix", "a.ppl", "a.ppl", status=1).err
    assert f"line 2: {score} is not a log probability" in error


def test_pruning_is_lm_prune_without_the_suffixes(srilm):
    srilm("ngram-count -text train -wbdiscount -gt3min 1 -lm whole")
    srilm("ngram-count -text train -wbdiscount -gt3min 1 -prune 3e-4 -lm early")
    srilm("ngram -lm whole -prune 3e-4 -write-lm late")
    srilm("ngram -lm whole -prune 3e-4 -prune-history-lm b -write-lm other")
    lm.prune(lm.load("whole"), 3e-4).save("ours")
    lm.prune(lm.load("late"), 0).save("completed")
    assert arpa("early").keys() == arpa("late").keys() != arpa("other").keys()
    assert arpa("late").keys() < arpa("completed").keys() == arpa("ours").keys()
    assert "PocketSphinx" in lm.check("late").cautions[0]


def test_classes_expand_a_model_of_class_names(srilm):
    Path("classes").write_text("CITY 0.75 los angeles\nCITY 0.25 paris\n")
    Path("text").write_text("to CITY\n")
    Path("query").write_text("to los angeles\n")
    srilm("ngram-count -text text -addsmooth 0 -lm m")
    assert ppl(srilm("ngram -lm m -classes classes -ppl query")) == pytest.approx(0.75**-0.25)


def test_generated_sentences_follow_the_model(srilm):
    Path("text").write_text("a b\n" * 3 + "c\n")
    srilm("ngram-count -text text -addsmooth 0 -lm m")
    drawn = Counter(srilm("ngram -lm m -gen 400 -seed 1").out.splitlines())
    assert drawn == pytest.approx({"a b": 300, "c": 100}, abs=30)


def test_debug_1_and_an_undefined_perplexity(srilm):
    Path("query").write_text("zebra\n")
    summary = r"1 sentences, 1 words, 1 OOVs\n0 zeroprobs, logprob= \S+ ppl= \S+ ppl1= undefined\n"
    assert re.fullmatch(
        f"zebra\n({summary})\nfile query: \\1", srilm("ngram -lm a -ppl query -debug 1").out
    )


def test_fragments_are_left_out_of_the_second_rate(srilm):
    Path("counts").write_text("a\t6\nb\t2\nth-\t2\n<s>\t5\na b\t1\n")
    Path("vocab").write_text("a\n")
    assert srilm("compute-oov-rate vocab counts").out.startswith(
        "OOV tokens: 4 / 10 (40.00%) excluding fragments: 2 / 8 (25.00%)\n"
    )


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("ngram-count -text train -float-counts", "-float-counts is not supported"),
        ("ngram-count -text train -kndiscont", "did you mean -kndiscount?"),
        ("ngram-count -text train -kndiscount -wbdiscount", "conflict"),
        ("ngram-count -text dev -kndiscount -lm m", "cannot be estimated"),
        ("ngram-count -text train -order", "needs a value"),
        ("ngram-count -text train -order x", "takes a whole number"),
        ("ngram-count -text train -lm train", "also an input"),
        ("ngram-count train", "unexpected argument"),
        ("ngram -lm a -cache 5", "-cache is not supported"),
        ("ngram -lm a -mix-lm b -bayes 2", "-bayes is supported only"),
        ("ngram -lm a -mix-lm b -lambda 1.5", "more than 1"),
        ("ngram -lm a -ppl test -debug 4", "-debug is supported from 0 to 3"),
        ("ngram -ppl test", "give a model"),
        ("ngram -lm - -ppl -", "can be read only once"),
        ("ngram-class -text dev -numclasses 0 -classes c", "number of classes must be from 1"),
        ("ngram-merge -float-counts a b", "-float-counts is not supported"),
        ("compute-best-mix addone=1 a b", "addone= is not supported"),
        ("compute-best-mix a b", "an ARPA model, not text"),
        ("ngram-cont", "did you mean 'ngram-count'?"),
    ],
)
def test_what_is_not_supported_is_named(srilm, command, message):
    (line,) = srilm(command, status=1).err.splitlines()
    assert message in line


def test_wrappers_run_an_existing_script(srilm):
    srilm("install bin")
    srilm("install bin")
    Path("lm.py").write_text("raise SystemExit('the wrong lm')")
    script = "cat train | ngram-count -text - -wbdiscount -lm - | ngram -lm - -ppl test"
    path = {"PATH": f"{Path('bin').resolve()}:{os.environ['PATH']}"}
    output = subprocess.check_output(script, shell=True, env=os.environ | path, text=True)
    assert output == srilm("ngram -lm a -ppl test").out
    Path("bin/ngram").write_text("the real one")
    assert "not one of our wrappers" in srilm("install bin", status=1).err


def test_unk_gets_the_left_over_mass_however_large_the_vocabulary(srilm):
    Path("many").write_text(" ".join(map(str, range(400_000))))
    srilm("ngram-count -text many -order 1 -unk -wbdiscount -lm m")
    assert dict(lm.load("m").next_words(k=1)) == pytest.approx({"<unk>": 0.5}, rel=1e-5)


@pytest.mark.parametrize(
    "command",
    [
        "ngram-count -text - -lm dev",
        "ngram-count -text train -write m -lm ./m",
        "ngram-count -text train -kn3 train",
        "ngram-class -text - -classes dev",
        "ngram-merge -write dev -",
        "ngram -lm a -ppl - -write-vocab dev",
        "ngram -lm a -write-lm ./a",
        "ngram -lm a -write-lm a -write-vocab a",
        "ngram -lm a -mix-lm b -write-lm b",
        "ngram -lm a -prune 1e-5 -prune-history-lm b -write-lm b",
        "ngram -lm a -vocab dev -write-vocab dev",
        "ngram -lm models -read-mix-lms -write-lm models",
        "ngram -lm models -read-mix-lms -write-lm b",
        "make-big-lm -read list-1.ngrams.gz -text test -lm test",
        "make-batch-counts list 1 - .",
    ],
)
def test_no_output_replaces_an_input_or_another_output(srilm, monkeypatch, command):
    Path("models").write_text("a -weight 0.5\nb -weight 0.5\n")
    Path("list").write_text("train\nlist-1.ngrams.gz\n")
    Path("list-1.ngrams.gz").write_bytes(gzip.compress(b"a\t1\n"))
    before = {file: file.read_bytes() for file in Path().iterdir()}
    with Path("dev").open() as stdin:
        monkeypatch.setattr("sys.stdin", stdin)
        assert re.search("also an input|two outputs", srilm(command, status=1).err)
    assert {file: file.read_bytes() for file in Path().iterdir()} == before
