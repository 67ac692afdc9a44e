import gzip
import shutil
import struct
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

import lm
from lm.compat import kenlm as drop_in
from lm.ngram.kenlm_binary.hashing import word_hashes
from lm.text.spans import Spans
from tests.ngram.reference import parse_arpa
from tests.support import DATA, DEV, NBEST, TEST, TRAIN, corpora, lines, sentences

KENLMS = DATA / "kenlm"
NAMES = "probing", "rest", "trie", "quantised", "array", "wordless"
STRUCTURES = "probing", "probing,p=1.01", "trie", "trie,a=255", "trie,q=16", "trie,q=16,b=15,a=2"
PROBES = [*lines(TEST), "", "zebra <unk> 斑马 the </s> the"]


def test_word_hashes_are_murmur_hashes():
    hashes = word_hashes(Spans.of(["</s>", "language-model"]))
    assert hashes.tolist() == [0x6BE0737DF1F76C0A, 0xD9AC7C796508BEF7]


@pytest.mark.parametrize("name", NAMES)
def test_kenlms_files_score_as_query_did(name):
    report = gzip.decompress((KENLMS / f"{name}.out.gz").read_bytes()).decode()
    words = [field.split() for field in report.replace("\n", "\t").split("\t") if "=" in field]
    scores = lm.load(KENLMS / f"{name}.bin").score(lines(TEST))
    assert scores.word_log10 == pytest.approx([float(log10) for *_, log10 in words], abs=1e-6)
    assert scores.oov.tolist() == [word.endswith("=0") for word, *_ in words]
    module = drop_in.Model(KENLMS / f"{name}.bin")
    entries = [entry for line in lines(TEST) for entry in module.full_scores(line)]
    assert [length for _, length, _ in entries] == [int(length) for _, length, _ in words]
    assert [log10 for log10, *_ in entries] == scores.word_log10.tolist()


@pytest.mark.parametrize("form", ["whole", "pruned", "closed"])
@pytest.mark.parametrize("order", range(1, 7))
def test_kenlm_scores_our_files_as_we_score_the_model(tmp_path, order, form):
    kenlm = pytest.importorskip("kenlm")
    model = lm.build(TRAIN, order, closed=form == "closed")
    model = lm.prune(model, size=900) if form == "pruned" else model
    for structure in STRUCTURES:
        model.save(path := tmp_path / structure, kenlm=structure)
        peer, module = kenlm.Model(str(path)), drop_in.Model(path)
        expected = [entry for line in PROBES for entry in peer.full_scores(line)]
        assert [entry for line in PROBES for entry in module.full_scores(line)] == expected
        log10 = [entry[0] for line in lines(TEST) for entry in peer.full_scores(line)]
        assert log10 == pytest.approx(model.score(lines(TEST)).word_log10, abs=2e-5)


@given(corpora, st.integers(1, 8), st.sampled_from(STRUCTURES), sentences)
@pytest.mark.filterwarnings("ignore:.*a default KenLM build")
def test_any_model_comes_back(tmp_path_factory, text, order, structure, sentence):
    model, path = lm.build(text, order), tmp_path_factory.getbasetemp() / "any.klm"
    model.save(path, kenlm=structure)
    expected = pytest.approx(model.score([sentence, *text]).word_log10, abs=1e-5)
    assert lm.load(path).score([sentence, *text]).word_log10 == expected
    if "trie" in structure:
        lm.load(path).save(path := path.with_suffix(".safetensors"))
        assert lm.load(path).score([sentence, *text]).word_log10 == expected


@pytest.mark.parametrize("name", ["trie", "array"])
def test_a_trie_converts_to_its_arpa_file(cli, name):
    cli("convert", KENLMS / f"{name}.bin", "converted.arpa")
    cli("convert", KENLMS / "model.arpa.gz", "peer.arpa")
    assert parse_arpa(Path("converted.arpa").read_text()) == parse_arpa(
        Path("peer.arpa").read_text()
    )
    cli("prune", KENLMS / f"{name}.bin", "--size=400", "-o=small.klm")
    cli("mix", KENLMS / f"{name}.bin", "peer.arpa", "--weights=0.5,0.5", "-o=merged.klm")
    assert sum(lm.load("small.klm").info()["ngrams"]) == 400
    assert lm.check("merged.klm").sums_to_one


@pytest.mark.parametrize("name", NAMES)
def test_every_command_that_scores(cli, name):
    shutil.copy(KENLMS / f"{name}.bin", "model")
    Path("packed").write_bytes(gzip.compress(Path("model").read_bytes()))
    assert cli("ppl", "model", TEST).out == cli("ppl", "packed", TEST).out
    assert len(cli("score", "model", TEST).out.splitlines()) == len(lines(TEST))
    assert "kenlm" in cli("info", "model").out
    assert "model" in cli("compare", "model", KENLMS / "model.arpa.gz", "--test", TEST).out
    assert cli("rescore", NBEST / "dev.tsv", "--model=model", "--lm-weight=1").out
    assert "OOVs" in cli("srilm", "ngram", "-lm", "model", "-ppl", TEST).out
    if name != "wordless":
        assert cli("predict", "model", "the").out
        assert cli("generate", "model", "--seed=1").out
        cli("mix", "model", DATA / "lmplz-3gram.arpa.gz", "--dev", DEV, "-o=mix.safetensors")
        parts = lm.load("mix.safetensors").models
        assert lm.perplexity(parts[0], TEST).ppl == pytest.approx(
            lm.perplexity(lm.load("model"), TEST).ppl
        )


@pytest.mark.parametrize("flags", ["-order 4 -unk", "-order 2", "-order 4 -debug 3"])
def test_srilms_report_on_a_probing_file(cli, flags):
    lm.build(TRAIN, 4, vocab=["the", "file", "is"]).save("model.arpa")
    lm.load("model.arpa").save("model.klm")
    of_binary, of_arpa = (
        cli("srilm", "ngram", "-lm", name, "-ppl", TEST, *flags.split()).out.split()
        for name in ("model.klm", "model.arpa")
    )
    unlike = [[float(a), float(b)] for a, b in zip(of_binary, of_arpa, strict=True) if a != b]
    assert all(a == pytest.approx(b, rel=1e-4) for a, b in unlike)


def test_a_run_keeps_a_probing_file(tmp_path):
    models = {"theirs": {"kind": "file", "path": str(KENLMS / "probing.bin")}}
    run = lm.train({"data": {"test": str(TEST)}, "models": models}, out=tmp_path / "run")
    expected = lm.perplexity(lm.load(KENLMS / "probing.bin"), TEST).ppl
    assert lm.perplexity(run.models["theirs"], TEST).ppl == expected


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("convert probing.bin out.arpa", "stores hashes and no n-grams"),
        ("convert probing.bin out.safetensors", "stores hashes and no n-grams"),
        ("prune rest.bin --size=400 -o=out", "stores hashes and no n-grams"),
        ("mix probing.bin trie.bin --weights=0.5,0.5 -o=out", "stores hashes and no n-grams"),
        ("convert wordless.bin out.arpa", "built without its words"),
        ("predict wordless.bin the", "built without its words"),
        ("convert trie.bin out --kenlm=tri", "did you mean 'trie'"),
        ("convert trie.bin out --kenlm=trie,q=30", "1 to 25 bits"),
        ("convert trie.bin out --kenlm=probing,q=8", "expected a structure"),
        ("convert trie.bin out --kenlm=trie,probing", "expected a structure"),
        ("convert trie.bin out --kenlm=q=8", "no structure"),
        ("convert trie.bin out.klm --compact", "only a native model is compact"),
        ("convert trie.bin out.safetensors --kenlm=trie", "name of a native model"),
        (f"build {TRAIN} --normalize=en -o=out.klm", "cannot record normalizing"),
        (f"build {TRAIN} --order=12 --kenlm=trie,q=25 -o=out", "limit of 2 GiB"),
        (f"build {TRAIN} --smoothing=stupid-backoff -o=out.klm", "cannot hold stupid backoff"),
    ],
)
def test_what_cannot_be_done_is_explained(cli, command, message):
    shutil.copytree(KENLMS, ".", dirs_exist_ok=True)
    assert message in cli(*command.split(), status=1).err
    assert not [*Path().glob("out*")]


@pytest.mark.parametrize("name", NAMES)
def test_a_file_that_is_cut_off_anywhere_is_refused(tmp_path, name):
    data = (KENLMS / f"{name}.bin").read_bytes()
    for size in [*range(8, len(data), 61), len(data) - 1]:
        (path := tmp_path / str(size)).write_bytes(data[:size])
        with pytest.raises(lm.LMError, match="damaged or cut off"):
            lm.load(path)


@pytest.mark.parametrize(
    ("at", "new", "message"),
    [
        (34, b"incomplete\n", "never finished"),
        (49, b"4", "format version 4"),
        (60, struct.pack(">f", 1), "another kind of machine"),
        (104, b"\7", "version 7 of its structure"),
        (116, struct.pack("<Q", 2**40), "damaged or cut off"),
        (4000, b"\xff" * 40, "damaged or cut off"),
    ],
)
@pytest.mark.parametrize("name", ["probing", "trie"])
def test_other_faults_are_named(tmp_path, name, at, new, message):
    data = bytearray((KENLMS / f"{name}.bin").read_bytes())
    data[at : at + len(new)] = new
    (tmp_path / "model").write_bytes(data)
    with pytest.raises(lm.LMError, match=message):
        lm.load(tmp_path / "model")


@pytest.mark.parametrize("structure", ["probing", "trie"])
def test_words_that_are_not_utf8_need_their_encoding_named(cli, structure):
    text = "我们 的 人民 是 伟大 的 人民 , 中国 的 发展 需要 世界 的 和平"
    Path("text").write_bytes(f"{text}\n".encode("gbk"))
    cli("kenlm", "lmplz", "-o", 2, "--discount_fallback", "--text", "text", "--arpa", "gbk.arpa")
    cli("kenlm", "build_binary", structure, "gbk.arpa", "gbk.klm")
    expected = drop_in.Model("gbk.klm").score(text.encode("gbk"))
    for options in [], ["--encoding=gbk"]:
        assert "lm convert" in cli("ppl", "gbk.klm", "text", *options, status=1).err
    cli("convert", "gbk.klm", "utf8.klm", "--encoding=gbk")
    lm.Mixture([lm.load("gbk.klm", encoding="gbk")]).save("mixture.safetensors")
    for name in "utf8.klm", "mixture.safetensors":
        with lm.assume_encoding("gbk"):
            assert lm.load(name).score([text]).sentence_log10[0] == pytest.approx(expected)


def test_a_broken_word_is_set_aside_only_on_request(cli):
    Path("text").write_bytes("é b\n".encode() + b"\xff b\n")
    cli("srilm", "ngram-count", "-text", "text", "-wbdiscount", "-lm", "broken.klm")
    assert "NAME is utf-8" in cli("info", "broken.klm", status=1).err
    cli("convert", "broken.klm", "whole.klm", "--encoding=utf-8")
    expected = drop_in.Model("broken.klm").score("é b")
    assert lm.load("whole.klm").score(["é b"]).sentence_log10[0] == pytest.approx(expected)


@pytest.mark.filterwarnings("ignore:.*listed again")
@pytest.mark.parametrize("kind", ["arpa", "trie", "probing"])
def test_repeated_ngrams_score_as_query_did(kind):
    report = gzip.decompress((KENLMS / f"repeats.{kind}.out.gz").read_bytes()).decode()
    fields = [field for field in report.replace("\n", "\t").split("\t") if "=" in field]
    expected = pytest.approx([float(field.split()[-1]) for field in fields], abs=1e-5)
    path, text = KENLMS / f"repeats.{kind}.gz", lines(TRAIN)[:12]
    model, module, stepped = lm.load(path), drop_in.Model(path), []
    assert model.score(text).word_log10 == expected
    assert [entry[0] for line in text for entry in module.full_scores(line)] == expected
    state = model.start_state()
    for word in " </s> ".join([*text, ""]).split():
        log10, state = model.step(state, word)
        stepped.append(log10)
    assert stepped == expected


def test_a_trie_converts_with_the_listing_of_a_repeated_word_that_it_scores_with(tmp_path):
    trie = lm.load(KENLMS / "two-ends.trie.gz")
    trie.save(tmp_path / "model.arpa")
    expected = pytest.approx(trie.score(lines(TRAIN)[:12]).word_log10, abs=1e-5)
    assert lm.load(tmp_path / "model.arpa").score(lines(TRAIN)[:12]).word_log10 == expected
    with pytest.raises(lm.LMError, match="lists some 2-grams twice"):
        lm.load(KENLMS / "repeats.trie.gz").save(tmp_path / "model.arpa")


def test_a_mixture_of_release_0_1_with_a_binary_in_gbk_opens_once_that_is_named(cli):
    path = KENLMS / "gbk-mixture.safetensors"
    assert "lm convert" in cli("info", path, status=1).err
    cli("convert", path, "new.safetensors", "--encoding=gbk")
    assert lm.load("new.safetensors").score(["我们 的 人民"]).sentence_log10[0] == pytest.approx(
        -2.499353
    )
