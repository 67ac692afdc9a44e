import json
from contextlib import suppress

import numpy as np
import pytest
from safetensors.numpy import load_file, save_file

import lm
from lm.io import native_file
from tests.support import DATA, TEST

OLD_RUNS = sorted((DATA / "formats").glob("v*/run"))


def test_every_format_version_has_a_sample():
    versions = [run.parent.name for run in OLD_RUNS]
    assert versions == [f"v{n}" for n in range(1, native_file.FORMAT_VERSION + 1)]


@pytest.mark.parametrize(
    "path",
    [path for run in OLD_RUNS for path in sorted(run.glob("*.safetensors"))],
    ids=lambda path: f"{path.parts[-3]} {path.stem}",
)
def test_models_of_every_version_score_as_they_did(path):
    then = json.loads((path.parent / "results.json").read_text())["models"][path.stem]["test"]
    now = lm.perplexity(lm.load(path), path.parent.parent / "test.txt")
    assert now.ppl == pytest.approx(then["ppl"], rel=1e-5)
    assert now.signature == then["signature"]


@pytest.mark.parametrize("listing", sorted(DATA.glob("formats/*/others.json")), ids=str)
def test_other_files_of_every_version_answer_as_they_did(listing):
    then = json.loads(listing.read_text())
    texts, file = then["texts"], lambda name: listing.with_name(f"{name}.safetensors")
    assert lm.load(file("normalizing")).score(texts).sentence_log10 == pytest.approx(then["scores"])
    answers = lm.Classifier.read(file("classifier")).label(texts)
    assert [answer.posteriors for answer in answers] == list(map(pytest.approx, then["posteriors"]))
    for method, strangeness in then["strangeness"].items():
        answers = lm.LanguageIdentifier.read(file(f"langid-{method}")).label(texts)
        assert [answer.strangeness for answer in answers] == pytest.approx(strangeness)
    for name in then.keys() & {"pretrained", "kenlm", "characters"}:
        scores = lm.load(file(name)).score(texts).sentence_log10
        assert scores == pytest.approx(then[name], abs=1e-3)


@pytest.mark.parametrize("version", [3, 4, 5])
def test_compact_files_of_every_version_score_as_release_0_3_scored_them(tmp_path, version):
    texts = ["raise an error if the file does not exist", "the timeout is given in seconds"]
    lm.convert(
        path := DATA / f"formats/v{version}/compact.safetensors", again := tmp_path / path.name
    )
    for file in path, again:
        scores = lm.load(file).score(texts).sentence_log10
        assert scores == pytest.approx([-3.100179336965084, -2.2330696135759354], abs=1e-12)


def test_a_model_of_tokens_scores_as_it_did():
    scores = lm.load(DATA / "formats/v5/tokens.safetensors").score(["the file", "zebra 斑"])
    then = [-0.9159, -4.8339, -1.2912, -15.4594, -9.2334, -0.8919]
    assert scores.word_log10 == pytest.approx(then, abs=1e-4)


@pytest.fixture
def saved(trigram, tmp_path):
    trigram.save(tmp_path / "model.safetensors")
    return tmp_path / "model.safetensors"


def test_the_safetensors_library_reads_the_same_arrays(saved):
    expected, arrays = load_file(saved), native_file.read(saved).arrays
    assert expected.keys() == arrays.keys()
    assert all(np.array_equal(expected[name], arrays[name]) for name in arrays)


def test_a_loaded_model_can_be_saved_over_its_own_file(saved, trigram):
    model = lm.load(saved)
    model.save(saved)
    assert lm.perplexity(model, TEST) == lm.perplexity(lm.load(saved), TEST)


def test_a_newer_format_asks_for_an_upgrade(trigram, tmp_path, monkeypatch):
    with monkeypatch.context() as newer:
        newer.setattr(native_file, "FORMAT_VERSION", native_file.FORMAT_VERSION + 1)
        trigram.save(tmp_path / "new.safetensors")
    with pytest.raises(lm.LMError, match="upgrade wordodds"):
        lm.load(tmp_path / "new.safetensors")


def test_someone_elses_safetensors_file_is_named_as_such(tmp_path):
    save_file({"weight": np.zeros(3)}, tmp_path / "other.safetensors")
    with pytest.raises(lm.LMError, match="not a wordodds model"):
        lm.load(tmp_path / "other.safetensors")


@pytest.mark.parametrize("size", [12, 100, -1])
def test_a_cut_off_file_is_refused(saved, size):
    saved.write_bytes(saved.read_bytes()[:size])
    with pytest.raises(lm.LMError, match="damaged or cut off"):
        lm.load(saved)


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("2/starts", 10**9),
        ("3/starts", -1),
        ("2/words", 10**6),
        ("3/words", -1),
        ("2/words", 0),
        ("2/log10_prob", np.nan),
        ("vocabulary", 0xFF),
    ],
)
def test_numbers_that_would_mislead_a_kernel_are_refused(saved, name, value):
    stored = native_file.read(saved)
    stored.arrays[name][5] = value
    native_file.write(saved, stored)
    with pytest.raises(lm.LMError, match="damaged"):
        lm.load(saved)


@pytest.mark.parametrize("compact", [False, True])
def test_no_changed_byte_changes_a_score_unnoticed(tmp_path, compact):
    path = tmp_path / "model.safetensors"
    lm.build(["a b c", "a c"], 2).save(path, compact=compact)
    whole, expected = path.read_bytes(), lm.load(path).score(["a b d"]).word_log10.tolist()
    for at in range(0, len(whole), 3):
        path.unlink()
        path.write_bytes(whole[:at] + bytes([whole[at] ^ 1 << at % 8]) + whole[at + 1 :])
        with suppress(lm.LMError):
            assert lm.load(path).score(["a b d"]).word_log10.tolist() == expected, at


@pytest.mark.parametrize("key", ["size", "layers", "embedding_size", "ngram_vectors"])
def test_a_header_cannot_ask_for_more_memory_than_the_file_has(lstm, saved, key):
    stored = lstm.to_stored()
    stored.header["settings"][key] = 10**9
    if key == "ngram_vectors":
        stored.header["settings"]["unit"] = "char"
    native_file.write(saved, stored)
    with pytest.raises(lm.LMError, match="weights are missing"):
        lm.load(saved)


@pytest.mark.parametrize("value", [np.nan, 3e37])
def test_a_weight_that_would_give_nan_is_refused(lstm, saved, value):
    lstm.save(saved)
    stored = native_file.read(saved)
    stored.arrays["weights/norm.bias"][0] = value
    native_file.write(saved, stored)
    with pytest.raises(lm.LMError, match="a weight is absurd"):
        lm.load(saved)


def test_names_that_promise_another_format_are_refused(trigram, lstm, tmp_path):
    with pytest.raises(lm.LMError, match="cannot be written as ARPA"):
        lstm.save(tmp_path / "lstm.arpa")
    with pytest.raises(lm.LMError, match="not compressed"):
        trigram.save(tmp_path / "model.safetensors.gz")
    assert not list(tmp_path.iterdir())
