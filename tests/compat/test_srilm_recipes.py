"""The flags and scripts that public recipes use, beyond those with published outputs."""

import gzip
import re
from pathlib import Path

import pytest

import lm
from tests.ngram import reference
from tests.support import DEV, TEST, TRAIN, lines


@pytest.fixture
def srilm(cli):
    for name, path in {"train": TRAIN, "dev": DEV, "test": TEST}.items():
        Path(name).write_text(path.read_text())

    def run(command, **options):
        return cli("srilm", *command.split(), **options)

    run("ngram-count -text train -wbdiscount -unk -lm a")
    return run


def arpa(path):
    return reference.parse_arpa(Path(path).read_text())


def counts(text):
    return {tuple(line.split()[:-1]): int(line.split()[-1]) for line in text.splitlines()}


def low_ngrams(entries):
    def backed_off(ngram):
        return entries[ngram[:-1]][1] + reference.back_off(entries, ngram[-1], ngram[1:-1])

    return [g for g, (log10, _) in entries.items() if g[1:] and log10 < backed_off(g) - 1e-5]


def test_prune_lowprobs(srilm):
    Path("skewed").write_text("a a a a a a a a b\n" * 9 + "b a\n" + "b c\n" * 9)
    srilm("ngram-count -text skewed -wbdiscount -gt3min 1 -lm m")
    srilm("ngram -lm m -prune-lowprobs -write-lm pruned")
    assert ("b", "a") in low_ngrams(arpa("m"))
    assert not low_ngrams(arpa("pruned"))
    assert arpa("pruned")["b", "c"][0] == arpa("m")["b", "c"][0]
    assert lm.check("pruned").sums_to_one


def test_change_lm_vocab_as_kaldi_calls_it(srilm):
    Path("words").write_text("<eps>\n<UNK>\nTHE\nFILE\nUNSEEN\n#0\n<s>\n</s>\n")
    srilm("change-lm-vocab -vocab words -lm a -write-lm m -subset -prune-lowprobs -unk -tolower")
    assert {word for ngram in arpa("m") for word in ngram} == {
        "<UNK>",
        "<s>",
        "</s>",
        "THE",
        "FILE",
    }
    assert arpa("m")["<s>", "THE"][0] == arpa("a")["<s>", "the"][0]
    assert lm.check("m").sums_to_one


def test_change_lm_vocab_gives_new_words_a_probability(srilm):
    Path("words").write_text("the\nfile\nnew\n")
    srilm("change-lm-vocab -vocab words -lm a -write-lm m")
    srilm("ngram -lm a -vocab words -limit-vocab -renorm -write-lm expected")
    assert arpa("m") == arpa("expected")
    assert arpa("m")["new",][0] > -2


@pytest.mark.parametrize("command", ["-", "./join"])
def test_batches_of_counts_give_the_same_model(srilm, command):
    Path("join").write_text('#!/bin/sh\ncat "$@"\n')
    Path("join").chmod(0o755)
    Path("list").write_text("train\ndev\ntest\n")
    Path("all").write_text("".join(path.read_text() for path in (TRAIN, DEV, TEST)))
    srilm(f"make-batch-counts list 2 {command} counts -order 2")
    assert len([*Path("counts").iterdir()]) == 2
    srilm("merge-batch-counts counts")
    (merged,) = Path("counts").iterdir()
    assert counts(gzip.decompress(merged.read_bytes()).decode()) == reference.count(lines("all"), 2)
    srilm(f"make-big-lm -read {merged} -name big -order 2 -kndiscount -interpolate -lm big")
    srilm("ngram-count -text all -order 2 -kndiscount -interpolate -lm direct")
    assert arpa("big") == arpa("direct")


def test_merging_a_list_leaves_files_outside_the_folder(srilm):
    Path("counts").mkdir()
    srilm("ngram-count -text dev -write outside")
    Path("list").write_text("outside\n")
    srilm("merge-batch-counts counts list")
    assert Path("outside").read_bytes() == gzip.decompress(
        next(Path("counts").iterdir()).read_bytes()
    )


@pytest.mark.parametrize(
    ("method", "files"),
    [
        ("-kndiscount", "-kn all"),
        ("", "-kn1 one -kn2 two"),
        ("-ukndiscount", "-kn2 two"),
        ("", "-gt2 two"),
    ],
)
def test_discounts_are_saved_and_read(srilm, method, files):
    common = f"ngram-count -text train -order 2 -gt2min 2 {method}"
    assert not srilm(f"{common} {files}").out
    srilm(f"{common} {files} -lm read")
    srilm(f"{common} {'-kndiscount' * ('-kn1' in files)} -lm direct")
    assert arpa("read") == arpa("direct")
    file = Path(files.split()[-1])
    file.write_text(re.sub(r"(discount ?2|discount1) .*", r"\1 0.25", file.read_text()))
    srilm(f"{common} {files} -lm edited")
    assert arpa("edited") != arpa("direct")


def test_make_big_lm_takes_discounts_from_all_words(srilm):
    Path("words").write_text("the\nfile\nis\n")
    srilm("ngram-count -text train -order 2 -write counts -kn discounts -unk")
    srilm("ngram-count -read counts -order 2 -vocab words -unk -kn discounts -lm expected")
    srilm("make-big-lm -read counts -order 2 -vocab words -unk -kndiscount -lm big")
    assert arpa("big") == arpa("expected")


def test_kn_modify_counts_at_end_takes_discounts_from_plain_counts(srilm):
    flags = "-order 2 -ukndiscount -gt2min 1 -kn-modify-counts-at-end -debug 1"
    report = srilm(f"ngram-count -text train {flags} -lm m").err
    plain = [c for g, c in reference.count(lines(TRAIN), 1).items() if g != ("<s>",)]
    discount = plain.count(1) / (plain.count(1) + 2 * plain.count(2))
    assert f"1-grams (kneser-ney {discount:g})" in report
    assert lm.check("m").sums_to_one


@pytest.mark.parametrize(
    ("flags", "expected"),
    [
        ("-no-sos", ["a b </s>", "<s> b </s>", "c </s>"]),
        ("-no-eos", ["<s> a b", "<s> b", "<s> c </s>"]),
        ("-no-sos -no-eos -vocab words", ["a b", "<s> b", "c </s>"]),
    ],
)
def test_markers_are_not_added_but_are_kept(srilm, flags, expected):
    Path("text").write_text("a b \n\n <s> b\nc </s>\n")
    Path("words").write_text("a\nb\nc\n")
    ngrams = [
        tuple(w[i : i + n])
        for w in map(str.split, expected)
        for n in (1, 2, 3)
        for i in range(len(w) - n + 1)
    ]
    assert counts(srilm(f"ngram-count -text text {flags}").out) == {
        g: ngrams.count(g) for g in ngrams
    }
    srilm(f"ngram-count -text text {flags} -wbdiscount -lm m")
    assert lm.check("m").sums_to_one


def test_scoring_without_markers(srilm):
    Path("text").write_text("the file\n")
    report = srilm("ngram -lm a -unk -ppl text -no-sos -no-eos -debug 2").out
    assert report.startswith("the file\n\tp( the |  ) \t= [1gram]")
    total = float(re.search(r"logprob= (\S+)", report)[1])
    assert total == pytest.approx(arpa("a")["the",][0] + arpa("a")["the", "file"][0], abs=1e-5)
    assert "0 sentences, 2 words, 0 OOVs\n0 zeroprobs" in report


def test_one_order_of_counts(srilm):
    bigrams = srilm("ngram-count -text train -write-order 2 -write - -write1 unigrams").out
    assert counts(Path("unigrams").read_text()) == reference.count(lines(TRAIN), 1)
    assert counts(bigrams) == {g: c for g, c in reference.count(lines(TRAIN), 2).items() if g[1:]}


def test_a_lexicon_is_a_vocabulary(srilm):
    Path("lexicon").write_text("the DH AH\nthe DH IY\nfile F AY L\n")
    assert "first is taken" in srilm("ngram-count -text train -vocab lexicon -write-vocab out").err
    assert lines("out") == ["-pau-", "</s>", "<s>", "<unk>", "file", "the"]


def test_limit_vocab_alone_does_nothing(srilm):
    assert (
        "does nothing" in srilm("ngram-count -text train -wbdiscount -unk -limit-vocab -lm m").err
    )
    srilm("ngram -lm m -unk -limit-vocab -write-lm again")
    assert arpa("m") == arpa("again") == arpa("a")


def test_ngram_writes_its_vocabulary(srilm):
    srilm("ngram-count -text train -write-vocab expected")
    assert "total memory" in srilm("ngram -lm a -write-vocab written -memuse").err
    assert lines("written") == lines("expected")


def test_read_mix_lms(srilm):
    srilm("ngram-count -text dev -wbdiscount -unk -order 2 -lm b")
    Path("list").write_text("a -weight 0.7\n\nb -weight 0.3 -order 2 -type ARPA\n")
    for more in "", "-bayes 0":
        listed = srilm(f"ngram -lm list -read-mix-lms -unk -ppl test {more}").out
        assert listed == srilm(f"ngram -lm a -mix-lm b -lambda 0.7 -unk -ppl test {more}").out
    Path("list").write_text("a -type MAXENT\n")
    assert "line 1" in srilm("ngram -lm list -read-mix-lms -ppl test", status=1).err


def test_debug_3_sums_each_context(srilm):
    report = srilm("ngram -lm a -unk -ppl test -debug 3").out
    assert report.replace("] / 1\n", "]\n") == srilm("ngram -lm a -unk -ppl test -debug 2").out
    Path("words").write_text("the\n")
    cut = srilm("ngram -lm a -unk -vocab words -limit-vocab -ppl test -debug 3")
    assert "] / 0." in cut.out
    assert "do not sum to 1" in cut.err


def test_ngram_class(srilm):
    srilm("ngram-count -text train -order 2 -write counts")
    srilm("ngram-class -text train -numclasses 9 -classes one -class-counts class.counts")
    srilm("ngram-class -counts counts -numclasses 9 -classes two")
    assert lines("one") == lines("two")
    members = lm.Classes.read("one").members
    assert [m.words for m in members] == [m.words for m in lm.cluster(TRAIN, 9).members]
    assert members[0].name == "CLASS-00001"
    srilm("ngram-count -read class.counts -order 2 -wbdiscount -lm m")
    assert "0 OOVs\n0 zeroprobs" in srilm("ngram -lm m -classes one -ppl train").out


def test_version(srilm):
    assert lm.__version__ in srilm("ngram -version").out


@pytest.mark.parametrize("encoding", ["big5", "gbk", "latin-1"])
def test_bytes_are_kept(srilm, encoding):
    words = ("été à Zoë âge" if encoding == "latin-1" else "人民 中文 你好 大小").encode(encoding)
    Path("text").write_bytes(words + b"\n")
    Path("words").write_bytes(words.replace(b" ", b"\n"))
    srilm("ngram-count -text text -vocab words -wbdiscount -lm m -write1 counts -write-vocab out")
    srilm("change-lm-vocab -lm m -vocab words -write-lm m")
    everything = sorted([*words.split(), b"<s>", b"</s>"])
    assert Path("counts").read_bytes() == b"".join(b"%s\t1\n" % word for word in everything)
    assert Path("out").read_bytes().split() == sorted([*everything, b"-pau-", b"<unk>"])
    assert b"\t%s %s\t" % tuple(words.split()[:2]) in Path("m").read_bytes()
    assert "4 words, 0 OOVs" in srilm("ngram -lm m -ppl text").out
