"""Against what KenLM's programs once wrote, so that these tests need none of them."""

import gzip
import os
import subprocess
import sys
from pathlib import Path

import pytest

import lm
from tests.compat.kenlm_tools.outputs import assert_same_model, assert_same_report, entries
from tests.support import DATA, TEST, TRAIN

RECORDED = DATA / "kenlm"
BINARIES = {
    "probing": "probing",
    "trie": "trie",
    "quantised": "-q 4 -b 3 trie",
    "array": "-a 255 trie",
    "wordless": "-v -q 5 -a 22 trie",
}
MODEL = RECORDED / "model.arpa.gz"
GBK = "我们 的 人民\n人民 万岁\n".encode("gbk")


def recorded(name):
    return gzip.decompress((RECORDED / f"{name}.gz").read_bytes())


@pytest.mark.parametrize(
    ("name", "flags"),
    [
        ("../lmplz-3gram", "-o 3"),
        ("lmplz-prune", "-o 4 --prune 0 1 1 2"),
        ("lmplz-words", "-o 3 --prune 1 --interpolate_unigrams 0"),
        ("lmplz-limit", "-o 3 --limit_vocab_file words --vocab_pad 100"),
    ],
)
def test_lmplz(lm_kenlm, name, flags):
    Path("words").write_text("the file is of a name return unseen")
    ran = lm_kenlm(f"lmplz --discount_fallback {flags}", TRAIN.read_bytes())
    assert_same_model(ran.out, recorded(f"{name}.arpa"))


def test_lm_build_prunes_by_the_same_rule(tmp_path):
    lm.build(TRAIN, order=4, prune=[0, 1, 1, 2]).save(tmp_path / "model")
    written = (tmp_path / "model").read_bytes().replace(b"-99\t<s>", b"0\t<s>")
    assert_same_model(written, recorded("lmplz-prune.arpa"))


@pytest.mark.parametrize("name", [*BINARIES, "rest"])
def test_query(lm_kenlm, name):
    ran = lm_kenlm(f"query {RECORDED / name}.bin", TEST.read_bytes())
    assert_same_report(ran.out, recorded(f"{name}.out"))


@pytest.mark.parametrize("name", BINARIES)
def test_build_binary(lm_kenlm, name):
    assert "SUCCESS" in lm_kenlm(f"build_binary {BINARIES[name]} {MODEL} model").err
    written, peer = Path("model").read_bytes(), (RECORDED / f"{name}.bin").read_bytes()
    assert len(written) == len(peer)
    assert written == peer or name == "probing"  # There, n-grams may take other buckets.
    assert_same_report(lm_kenlm("query model", TEST.read_bytes()).out, recorded(f"{name}.out"))


def test_a_deepspeech_recipe(lm_kenlm):
    Path("text.gz").write_bytes(gzip.compress(TRAIN.read_bytes()))
    flags = "--order 5 --temp_prefix . --memory 85% --prune 0 0 1 --discount_fallback"
    lm_kenlm(f"lmplz {flags} --text text.gz --arpa all.arpa")
    lm_kenlm("filter single model:all.arpa some.arpa", b"the\nfile\nis\n")
    lm_kenlm("build_binary -a 255 -q 8 -v trie some.arpa lm.binary")
    whole, kept = (entries(Path(name).read_bytes()) for name in ("all.arpa", "some.arpa"))
    words = {b"the", b"file", b"is", b"<s>", b"</s>", b"<unk>"}
    assert kept == {ngram: values for ngram, values in whole.items() if {*ngram.split()} <= words}
    scores = (lm.load(name).score(["the file is"]).word_log10 for name in ("lm.binary", "all.arpa"))
    assert next(scores) == pytest.approx(next(scores), abs=1e-4)


@pytest.mark.parametrize(
    ("command", "words", "expected"),
    [
        ("single", "a b\nc", ["a b", "b c", "c a", "<s> a"]),
        ("union", "a b\nc", ["a b", "<s> a"]),
        ("single context", "c", ["c a", "c d", "<s> a"]),
        ("union phrase", "a b\tc d", ["a b", "b c", "c d", "<s> a"]),
    ],
)
def test_filter_modes(lm_kenlm, command, words, expected):
    Path("counts").write_text("a b\t1\nb c\t1\nc a\t1\nc d\t1\n<s> a\t1\n")
    lm_kenlm(f"filter {command} raw model:counts out", f"{words}\n".encode())
    assert Path("out").read_text() == "".join(f"{ngram}\t1\n" for ngram in expected)


def test_bytes_are_kept(lm_kenlm):
    Path("arpa").write_bytes(lm_kenlm("lmplz -o 2 --discount_fallback", GBK).out)
    assert GBK[:7] in entries(Path("arpa").read_bytes())
    lm_kenlm("filter single model:arpa some", GBK[:7])
    lm_kenlm("build_binary trie some binary")
    report = lm_kenlm("query binary", GBK[:7] + b"\n").out
    assert report.startswith(GBK[:4] + b"=")
    assert b"OOVs:\t0" in report


def test_a_last_line_without_its_end_is_a_sentence(lm_kenlm):
    cut, whole = (lm_kenlm(f"query {MODEL}", text) for text in (b"the file", b"the file\n"))
    assert cut.out == whole.out
    assert "no line feed" in cut.err


@pytest.mark.parametrize(
    ("command", "status", "message"),
    [
        ("lmplz -o 3", 134, "add --discount_fallback"),
        ("lmplz -o 3 --prune 2 1", 1, "must not fall"),
        ("lmplz -o 3 -S lots", 1, "invalid size"),
        ("lmplz -o 3 -T nowhere/", 1, "no such folder"),
        ("lmplz -o 3 --intermediate x", 1, "not supported"),
        ("lmplz -o 3 --text stdin --arpa stdin", 1, "also an input"),
        ("lmplz -o 3 --arpa stdin", 1, "also an input"),
        ("filter copy vocab:positive stdin", 1, "also an input"),
        ("filter single model:positive stdin", 1, "also an input"),
        ("build_binary - stdin", 1, "also an input"),
        ("lmplz -o 3 --arpa out.safetensors", 1, "this output is ARPA"),
        ("lmplz -o 1000000000", 1, "from 1 to 255"),
        ("lmplz", 1, "Example: lm kenlm lmplz"),
        ("build_binary positive out", 1, "give build_binary -i"),
        ("build_binary -i positive out", 1, "give build_binary -s"),
        ("build_binary -i -s -u -7 positive out", 0, "probability -7"),
        ("build_binary -q 8 positive out", 1, "only a trie"),
        ("build_binary -S 200% positive out", 1, "-S cannot be '200%'"),
        ("query -v loud positive", 1, "summary, sentence or word"),
        ("filter single fast model:positive out", 1, "unknown option 'fast'"),
        ("lmpz", 1, "did you mean 'lmplz'"),
    ],
)
def test_faults_are_named(lm_kenlm, command, status, message):
    Path("positive").write_text("\\data\\\nngram 1=1\n\n\\1-grams:\n0.5\ta\n\n\\end\\\n")
    assert message in lm_kenlm(command, b"a b\n", status=status).err


def test_wrappers_run_an_existing_script(lm_kenlm):
    lm_kenlm("install bin")
    script = f"lmplz -o 3 --discount_fallback < {TRAIN} | build_binary /dev/stdin lm && query lm"
    path = {"PATH": f"{Path('bin').resolve()}:{os.environ['PATH']}"}
    text = TEST.read_bytes()
    output = subprocess.check_output(script, shell=True, env=os.environ | path, input=text)
    assert_same_report(output, lm_kenlm(f"query {DATA}/lmplz-3gram.arpa.gz", text).out)


@pytest.mark.parametrize("has_real", [False, True])
def test_import_kenlm_gives_ours_unless_there_is_a_real_one(
    lm_kenlm, monkeypatch, tmp_path, has_real
):
    for folder in "packages", "later", "kenlm":
        Path(folder).mkdir()
    monkeypatch.setattr("sysconfig.get_path", lambda _: str(tmp_path / "packages"))
    lm_kenlm("install --module")
    if has_real:
        Path("later/kenlm.py").write_text("Model = 'the real one'")
    start = (
        "import site, sys, lm.compat.pyctcdecode, lm.compat.kenlm as compatible; "
        "sys.path[:] = [p for p in sys.path if 'site-packages' not in p]; "
    )
    for way in (
        "site.addsitedir('packages'); sys.path += ['later']",
        "sys.path += ['later']; compatible.install()",
    ):
        if "addsitedir" in way:
            Path("kenlm").rename("clone")
        else:
            Path("clone").rename("kenlm")  # As where KenLM has been cloned.
        code = f"{start}{way}; import kenlm; print(kenlm.Model)"
        printed = subprocess.check_output([sys.executable, "-c", code], text=True)
        assert ("the real one" if has_real else "lm.compat.kenlm.Model") in printed
