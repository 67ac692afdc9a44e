"""The real KenLM, Kaldi and PocketSphinx load our files, and `lm check` predicts what they do."""

import gzip
import json
import lzma
import math
import subprocess
import sys
from pathlib import Path

import pytest

import lm
from tests.ngram.arpa.test_arpa import CLEAN, ODDITIES
from tests.support import DATA, DEV, TEST, TRAIN, lines

pytestmark = pytest.mark.filterwarnings("ignore::lm.LMWarning")

# Each load is in a child of its own, because Kaldi aborts the process on a bad file.
LOADER = """
import json, os, sys, kaldilm, kenlm, pocketsphinx
sphinx = pocketsphinx.NGramModel.readfile
loaders = {"kenlm": kenlm.Model, "kaldi": kaldilm.arpa2fst, "pocketsphinx": sphinx}
def loads(loader, path):
    if not (child := os.fork()):
        try:
            os.dup2(2, 1)
            loader(path)
            os._exit(0)
        finally:
            os._exit(1)
    return os.waitpid(child, 0)[1] == 0
print(json.dumps({p: {n: loads(f, p) for n, f in loaders.items()} for p in sys.argv[1:]}))
"""

OURS = {
    "built": lambda: lm.build(TRAIN, 5),
    "closed": lambda: lm.build(TRAIN, 2, smoothing="good-turing", closed=True),
    "mle": lambda: lm.build(TRAIN, smoothing="mle"),
    "stupid": lambda: lm.build(TRAIN, smoothing="stupid-backoff"),
    "cut": lambda: lm.build(TRAIN, 4, cutoffs=[1, 9, 9, 2]),
    "merged": lambda: lm.merge([lm.build(TRAIN, 4), lm.build(DEV, 2, closed=True)]),
    "limited": lambda: lm.merge([lm.build(TRAIN), lm.build(DEV)], vocab=lm.vocab(TEST)),
    **{f"pruned {t}": lambda t=t: lm.prune(lm.build(TRAIN, 5), t) for t in (1e-5, 1e-4, 1e-3, 1)},
    "to size": lambda: lm.prune(lm.build(TRAIN, 5, smoothing="witten-bell"), size=700),
}
EDITS = {
    "bom": ("\\data", "\ufeff\\data"),
    "crlf": ("\n", "\r\n"),
    "comment": ("\\data", "# a note\n\\data"),
    "text before": ("\\data", "a note\n\\data"),
    "text after": ("\\end\\\n", "\\end\\\na note\n"),
    "blank lines after": ("\\end\\\n", "\\end\\\n\n\n"),
    "space after a unigram's probability": ("-3\t", "-3 "),
    "space after a bigram's probability": ("-0.5\t", "-0.5 "),
    "space before a weight": ("\t0.029", " 0.029"),
    "space after a weight": ("0.02913048", "0.02913048 "),
    "space after a word": ("<s> model was", "<s> model was "),
    "space after a heading": ("2-grams:", "2-grams: "),
    "space before a line": ("-0.5\t", " -0.5\t"),
    "tab between words": ("was born", "was\tborn"),
    "no blank line before a heading": ("\n\n\\2", "\n\\2"),
    "zero top-order weight": ("<s> model was", "<s> model was\t0"),
    "count too high": ("2=3", "2=4"),
    "count too low": ("2=3", "2=2"),
    "positive": ("-0.5\t", "0.5\t"),
    "no <s>": ("<s>", "x"),
    "no </s>": ("</s>", "x"),
    "no context": ("<s> model was", "born model was"),
    "no suffix": ("<s> model was", "<s> model born"),
    "infinite weight": ("0.02913048", "-inf"),
    "infinite probability": ("-0.5\t", "-inf\t"),
    "<eps>": ("born", "<eps>"),
}
THEIRS = {
    **{name: change(CLEAN).encode() for name, change in ODDITIES.items()},
    **{name: CLEAN.replace(*edit).encode() for name, edit in EDITS.items()},
    "packed.gz": gzip.compress(CLEAN.encode()),
    "packed.xz": lzma.compress(CLEAN.encode()),
}
ORDERS = [f"order {order}" for order in (1, 6, 7)]


@pytest.fixture(scope="module")
def files(tmp_path_factory):
    folder = tmp_path_factory.mktemp("consumers")
    paths = {
        n: folder / f"{i}.arpa{Path(n).suffix * n.startswith('packed')}"
        for i, n in enumerate([*OURS, *THEIRS, *ORDERS])
    }
    for name, make in OURS.items():
        make().save(paths[name])
    for name, content in THEIRS.items():
        paths[name].write_bytes(content)
    for name in ORDERS:
        lm.build(DEV, int(name[-1])).save(paths[name])
    return paths


@pytest.fixture(scope="module")
def loaded(files):
    for peer in "kenlm", "kaldilm", "pocketsphinx":
        pytest.importorskip(peer)
    command = [sys.executable, "-c", LOADER, *files.values()]
    results = json.loads(subprocess.run(command, capture_output=True, check=True).stdout)
    return {name: results[str(path)] for name, path in files.items()}


@pytest.mark.parametrize("name", OURS)
def test_all_three_load_our_files(loaded, name):
    assert loaded[name] == {"kenlm": True, "kaldi": True, "pocketsphinx": True}


@pytest.mark.parametrize("name", [*OURS, *THEIRS, *ORDERS])
def test_check_predicts_who_loads_a_file(files, loaded, name):
    refusals = lm.check(files[name]).refusals
    assert {peer: not reasons for peer, reasons in refusals.items()} == loaded[name], refusals


@pytest.mark.parametrize("name", ["built", "cut", "merged", "pruned 0.0001", "to size"])
def test_kenlm_and_pocketsphinx_give_our_scores(files, name):
    kenlm, pocketsphinx = pytest.importorskip("kenlm"), pytest.importorskip("pocketsphinx")
    path, text = str(files[name]), lines(TRAIN)[:40]
    scores = lm.load(path).score(text)
    assert scores.sentence_log10 == pytest.approx(
        list(map(kenlm.Model(path).score, text)), abs=1e-4
    )
    sphinx, expected = pocketsphinx.NGramModel.readfile(path), []
    for words in (["<s>", *sentence.split(), "</s>"] for sentence in text):
        expected += [
            sphinx.prob(words[i::-1][:5]) * math.log10(1.0001) for i in range(1, len(words))
        ]
    assert scores.word_log10 == pytest.approx(expected, abs=0.01)


def test_check_finds_the_context_that_does_not_sum_to_one(cli, trigram):
    trigram.save("good.arpa")
    assert "no:" not in cli("check", "good.arpa").out
    rows = [row.split("\t") for row in Path("good.arpa").read_text().split("\n")]
    rows = [[*row[:2], "0.5"] if row[1:2] == ["the file"] else row for row in rows]
    Path("bad.arpa").write_text("\n".join(map("\t".join, rows)))
    result = json.loads(cli("check", "bad.arpa", "--json", status=1).out)
    total = sum(p for _, p in lm.load("bad.arpa").next_words("the file", None))
    assert (result["worst_context"], result["worst_sum"]) == ("the file", pytest.approx(total))


def test_check_names_the_line_and_the_remedy(cli, files, trigram):
    assert (
        "line 20: a backoff weight on the top"
        in cli("check", files["top-order weight"], status=1).out
    )
    trigram.save("model.safetensors")
    assert "`lm convert` writes ARPA" in cli("check", "model.safetensors").out
    assert 'save("model.arpa") writes ARPA' in lm.check("model.safetensors").refusals["kaldi"][0]


def test_other_kinds_are_checked_on_a_sample(lstm):
    for model in lstm, lm.build(TRAIN, classes=DATA / "classes.txt"):
        result = lm.check(model)
        assert (result.sums_to_one, result.exhaustive) == (True, False)
        assert "no ARPA form" in result.refusals["kenlm"][0]


def test_check_agrees_with_the_peers_on_published_models(reference_data):
    pytest.importorskip("kaldilm")
    starts = {path: path.read_bytes()[:100] for path in reference_data.glob("srilm-outputs/*/*")}
    paths = [str(path) for path, start in starts.items() if b"\\data\\" in start]
    command = [sys.executable, "-c", LOADER, *paths]
    loaded = json.loads(subprocess.run(command, capture_output=True, check=True).stdout)
    assert len(paths) == 17
    for path in paths:
        assert {peer: not why for peer, why in lm.check(path).refusals.items()} == loaded[path]


@pytest.mark.parametrize(
    ("ngrams", "count"), [(["</s> model", "was <s>"], 2), (["<s> <s>"], 1), (["<s> </s>"], 0)]
)
def test_check_counts_the_misplaced_markers(tmp_path, ngrams, count):
    added = "".join(f"-1\t{ngram}\t0\n" for ngram in ngrams)
    arpa = CLEAN.replace("2=3", f"2={3 + len(ngrams)}").replace("2-grams:\n", f"2-grams:\n{added}")
    (tmp_path / "m.arpa").write_text(arpa)
    cautions = [
        caution for caution in lm.check(tmp_path / "m.arpa").cautions if "Kaldi skips" in caution
    ]
    assert [caution.split()[0] for caution in cautions] == [str(count)] * bool(count)


def test_check_names_kaldis_disambiguation_symbol():
    assert "#0" in lm.check(lm.build(["a #0"])).refusals["kaldi"][0]
