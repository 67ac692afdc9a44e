"""Side by side with KenLM's own programs, where those are on PATH."""

import lzma
import random
import re
from pathlib import Path

import pytest

import lm
from tests.compat.kenlm_tools.outputs import assert_same_model, assert_same_report, entries
from tests.support import DEV, TEST, TRAIN

TEXT, PROBES = TRAIN.read_bytes(), TEST.read_bytes() + b"\n<unk> the <s> zebra </s> the\n"
KINDS = ["probing", "trie", "-q 6 -b 4 trie", "-a 255 trie", "-q 8 -a 3 trie"]
FALLBACK = "--discount_fallback"


def statistics(ran):
    """The counts; and the table of sizes, but for a unigram model, which KenLM cannot hold."""
    report = re.search(r"(?s)Statistics:\n(.*)=== 3/5", ran.err)[1]
    report = report if "\n2 " in report else report.partition("Memory")[0]
    return re.sub(" D1=.*", "", report).split(), re.findall(
        "Unigram tokens.*|Substituting.*", ran.err
    )


def compare_lmplz(lm_kenlm, kenlm, flags, text):
    peer = kenlm(f"lmplz {flags}", text, status=None)
    ran = lm_kenlm(f"lmplz {flags}", text, status=peer.status)
    if not peer.status:
        assert_same_model(ran.out, peer.out)
        assert statistics(ran) == statistics(peer)
    return peer.status


def random_flags(chance, words):
    order = chance.randint(1, 6)
    flags = [f"-o {order}", "--skip_symbols"]
    if chance.random() < 0.6:
        thresholds = sorted(chance.choices([0, 0, 1, 1, 2, 5], k=chance.randint(1, order)))
        flags += ["--prune", *map(str, thresholds)]
    if chance.random() < 0.4:
        Path("words").write_bytes(
            b" \n".join([b"unseen", *chance.choices(words, k=len(words) // 2)])
        )
        flags += ["--limit_vocab_file words"]
    flags += [chance.choice(["", "", "--interpolate_unigrams 0", "--vocab_pad 50000"])]
    flags += [chance.choice(["", FALLBACK, FALLBACK, f"{FALLBACK} 0.3", f"{FALLBACK} 0.6 1.1 2"])]
    return " ".join([*flags, chance.choice(["", "", "--collapse_values"])])


@pytest.mark.parametrize("corpus", ["ptb/valid.txt", "chinese/dev.txt.xz"])
@pytest.mark.parametrize("seed", range(4))
def test_lmplz_with_random_settings(lm_kenlm, kenlm, reference_data, corpus, seed):
    data, chance = (reference_data / corpus).read_bytes(), random.Random(seed)
    lines = (lzma.decompress(data) if corpus.endswith("xz") else data).splitlines(keepends=True)
    statuses = []
    for size in 3, 10, 30, 100, 300:
        text = b"".join(chance.sample([*lines, *[b"\n"] * 30], size))
        statuses.append(compare_lmplz(lm_kenlm, kenlm, random_flags(chance, text.split()), text))
    assert 0 in statuses


@pytest.mark.parametrize(
    ("flags", "text"),
    [
        ("-o 3", b"a b\n"),
        ("-o 3", b""),
        (f"-o 3 {FALLBACK}", b"a <s> b\n"),
        (f"-o 3 {FALLBACK}", b"a <UNK> b\r\nc\rd\ve \xe3\x80\x80f\n\n \n"),
        (f"-o 2 {FALLBACK}", "我们 的 人民\n人民 万岁\n".encode("gbk")),
        (f"-o 3 {FALLBACK} 0 0 0", b"a b a\nb c\n"),
        (f"-o 3 {FALLBACK} 2", b"a b\n"),
        (f"-o 3 {FALLBACK} --prune 1 0", b"a b\n"),
        (f"-o 2 {FALLBACK} --prune 0 0 1", b"a b\n"),
        (f"-o 2 {FALLBACK} --renumber", b"a b\n"),
        (f"--order=2 {FALLBACK} --vocab_pad 9 --interpolate_unigrams 0", b"a b\n"),
        (f"-o2 {FALLBACK} --nonsense", b"a b\n"),
        (FALLBACK, b"a b\n"),
    ],
)
def test_lmplz_at_the_edges(lm_kenlm, kenlm, flags, text):
    compare_lmplz(lm_kenlm, kenlm, flags, text)


def write_arpa(kenlm, order, form):
    flags = f"-o {order} {FALLBACK}" + " --prune 0 1" * (form == "pruned")
    arpa = kenlm(f"lmplz {flags}", TEXT.replace(b" of ", b" <UNK> ", form == "two unks")).out
    if form == "no unk":
        arpa = re.sub(rb"\n.*\t<unk>\t.*", b"", arpa)
        arpa = re.sub(rb"(?<=ngram 1=)\d+", lambda m: b"%d" % (int(m[0]) - 1), arpa)
    Path("arpa").write_bytes(arpa)
    if form == "blanks":
        from lm.cli.main import main

        main(f"srilm ngram -lm arpa -order {order} -unk -prune 3e-6 -write-lm arpa".split())


@pytest.mark.parametrize("form", ["whole", "pruned", "no unk", "blanks", "two unks"])
@pytest.mark.parametrize("order", range(2, 7))
def test_each_reads_the_binaries_of_the_other(lm_kenlm, kenlm, order, form):
    write_arpa(kenlm, order, form)
    for kind in KINDS:
        kenlm(f"build_binary -p 3 {kind} arpa peer")
        lm_kenlm(f"build_binary -p 3 {kind} arpa lm")
        expected = kenlm("query peer", PROBES).out
        assert_same_report(lm_kenlm("query peer", PROBES).out, expected)
        if form != "two unks" and (form != "blanks" or "-q" not in kind):
            assert_same_report(kenlm("query lm", PROBES).out, expected)
        if "trie" in kind and form in ("whole", "pruned"):
            assert Path("lm").read_bytes() == Path("peer").read_bytes()
        ppl = float(kenlm("query -v summary peer", TEST.read_bytes()).out.split()[3])
        assert lm.perplexity(lm.load("peer"), TEST).ppl_with_oovs == pytest.approx(ppl, rel=1e-5)


def test_rest_costs(lm_kenlm, kenlm):
    for order in 1, 2, 3:
        Path(str(order)).write_bytes(kenlm(f"lmplz -o {order} {FALLBACK}", TEXT).out)
    for run, name in (lm_kenlm, "lm"), (kenlm, "peer"):
        run("build_binary", more=["-r", "1 2", "3", name])
    written, peer = (lm.load(name).binary.file for name in ("lm", "peer"))
    for section in written.layout.sections[:2]:
        rows = [
            f.data[section["offset"] : section["end"]].reshape(section["rows"], -1)
            for f in (written, peer)
        ]
        buckets = ({bytes(row[:-4]): row[-4:].view("<f4").item() for row in each} for each in rows)
        assert next(buckets) == next(buckets)
    assert_same_report(lm_kenlm("query peer", PROBES).out, kenlm("query lm", PROBES).out)


@pytest.mark.parametrize(
    "flags", ["", "-n", "-v word", "-v sentence -v summary", "-b -v 1 -l lazy"]
)
@pytest.mark.parametrize("text", [PROBES, b"", b"\n\n", b"the\vfile \xff\xfe\r\n"])
def test_query_of_arpa(lm_kenlm, kenlm, flags, text):
    write_arpa(kenlm, 3, "whole")
    assert_same_report(*(run(f"query {flags} arpa", text).out for run in (lm_kenlm, kenlm)))


@pytest.mark.parametrize(
    "command",
    [
        "build_binary arpa",
        "build_binary -q 4 -a 3 -p 2 arpa",
        "build_binary -q 8 arpa out",
        "build_binary -b 8 trie arpa out",
        "build_binary -q 30 trie arpa out",
        "build_binary -p 0.5 arpa out",
        "build_binary -a 8 arpa out",
        "build_binary missing out",
        "build_binary heap arpa out",
        "build_binary",
        "query -s arpa",
        "query missing",
        "filter single phrase model:arpa out",
        "filter model:arpa out",
    ],
)
def test_statuses_and_estimates(lm_kenlm, kenlm, command):
    write_arpa(kenlm, 4, "whole")
    peer = kenlm(command, b"a\n", status=None)
    ran = lm_kenlm(command, b"a\n", status=peer.status)
    assert ran.out == peer.out
    assert (
        ran.err.partition("Memory estimate for")[2] == peer.err.partition("Memory estimate for")[2]
    )


@pytest.mark.parametrize("mode", ["copy", "single", "multiple", "union"])
@pytest.mark.parametrize("options", ["", "context", "phrase", "phrase context", "raw"])
def test_filter(lm_kenlm, kenlm, mode, options):
    if "phrase" in options and mode in ("copy", "single"):
        options = options.replace("phrase", "arpa")
    Path("model").write_bytes(kenlm(f"lmplz -o 4 {FALLBACK}", TEXT + b"the <b> file is\n").out)
    if options == "raw":
        lm.count(TRAIN, 3).save("model")
    chance, lines = random.Random(1), [*DEV.read_bytes().splitlines()[:9], b"", b"the <b> file is"]
    lines = [b" ".join(chance.sample(lines, 5) + TEXT.splitlines()[n : n + 9]) for n in range(4)]
    words = b"\n\n".join(
        re.sub(b" ", lambda _: chance.choice([b" ", b"\t"]), line) for line in lines
    )
    for run, name in (lm_kenlm, "lm"), (kenlm, "peer"):
        run(f"filter {mode} {options} threads:1 model:model {name}", words + b"\n")
    names = sorted(path.name[4:] for path in Path().glob("peer*"))
    assert sorted(path.name[2:] for path in Path().glob("lm*")) == names
    for name in names:
        kept, peer = (Path(who + name).read_bytes() for who in ("lm", "peer"))
        assert [*filter(None, kept.split(b"\n"))] == [*filter(None, peer.split(b"\n"))]
        assert options == "raw" or len(entries(kept)) > 50
