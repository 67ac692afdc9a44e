import json
import shutil
from pathlib import Path

import numpy as np
import pytest
from safetensors.numpy import save_file

import lm
from tests.asr.ctc.speech import LETTERS, said
from tests.support import DATA, DEV, TEST, lines

DECODE = "decode", "test.npz", "--labels", "labels"
TUNE = "--tune", "dev.npz", "--tune-ref", "dev.ref", "--ref", "test.ref"


@pytest.fixture
def arrays(cli, trigram):
    trigram.save("kn.arpa")
    Path("labels").write_text("\n".join(LETTERS))
    for name, path in {"dev": DEV, "test": TEST}.items():
        texts = {f"{name}{i}": text for i, text in enumerate(lines(path)[:8])}
        found = {utt: said(text, seed=utt, noise=2.2) for utt, text in texts.items()}
        np.savez(name, **found)
        Path(f"{name}.ref").write_text("".join(f"{utt} {text}\n" for utt, text in texts.items()))
    return found


def test_tuned_weights_beat_greedy_decoding_and_can_be_used_again(cli, arrays):
    outputs = "-o", "best", "--lists", "lists.tsv", "--ctm", "ctm", "--save-weights", "w.json"
    result = json.loads(cli(*DECODE, "--model", "kn.arpa", *TUNE, *outputs, "--json").out)
    assert result["wer"] == lm.wer("test.ref", "best").wer < result["greedy_wer"]
    assert result["wer"] < result["without_models_wer"] == result["without_models"]["wer"]
    assert result["model_interval"][1] < 0
    assert result["interval"][0] < result["wer"] - result["greedy_wer"] < result["interval"][1] < 0
    again = cli(*DECODE, "--model", "kn.arpa", "--weights", "w.json").out
    assert again == Path("best").read_text()
    decoder = lm.Decoder(LETTERS, "kn.arpa", **result["weights"])
    first = decoder.decode(arrays["test0"]).words[0]
    times = f"{first.start / 50:.3f} {(first.end - first.start) / 50:.3f}"
    assert lines("ctm")[0] == f"test0 1 {times} {first.text} {first.confidence:.3f}"
    rescored = cli("rescore", "lists.tsv", "--model", "kn.arpa", "--lm-weight", "0")
    assert rescored.out == again


def test_a_second_pass_in_the_same_command(cli, arrays):
    lm.build(TEST, 4, unit="subword", subwords=60).save("knows.safetensors")
    models = "--model", "knows.safetensors", "kn.arpa", "--beam", "16"
    outcome = cli(*DECODE, *models, *TUNE, "--save-weights", "w.json", "-o", "best")
    assert "the search uses kn, and knows will rescore it" in outcome.err
    assert "first-pass WER" in outcome.out
    assert cli(*DECODE, *models, "--weights", "w.json").out == Path("best").read_text()
    assert "two passes" in cli(*DECODE, "--model", "kn.arpa", "--weights", "w.json", status=1).err

    saved = json.loads(Path("w.json").read_text())
    saved["second_pass"]["lm"]["knows"] = 50
    Path("w.json").write_text(json.dumps(saved))
    found = cli(*DECODE, *models, "--weights", "w.json", "--ref", "test.ref", "--json").out
    assert json.loads(found)["wer"] < json.loads(found)["first_pass_wer"]


def test_a_mixture_guides_the_search(cli, arrays, trigram, lstm):
    mixture = lm.Mixture([trigram, lm.build(DEV, 2)])
    mixture.save("mix.safetensors")
    decoder = lm.Decoder(LETTERS, mixture)
    expected = "".join(f"{utt} {decoder.decode(frames).text}\n" for utt, frames in arrays.items())
    assert cli(*DECODE, "--model", "mix.safetensors").out == expected != cli(*DECODE).out
    lm.Mixture([lstm, mixture]).save("all.safetensors")
    outcome = cli(*DECODE, "--model", "all.safetensors", "--nbest", "1")
    assert "the search uses the n-grams of all, and all will rescore it" in outcome.err
    assert outcome.out == expected


def test_references_in_another_case_stop_the_tuning_before_it_starts(cli, arrays):
    Path("labels").write_text("\n".join(LETTERS).upper())
    error = cli(*DECODE, "--model", "kn.arpa", *TUNE, "--save-weights", "w.json", status=1).err
    assert "differ in letter case" in error
    assert "--ignore-case" in error
    assert "trial" not in error
    assert not Path("w.json").exists()


def test_a_blank_is_found_over_many_short_utterances(cli):
    Path("labels").write_text("a\nb\nc\n")
    np.savez("test", **{f"u{i}": np.eye(4)[[2, 0, 1]] for i in range(30)})
    assert cli(*DECODE).out == "".join(f"u{i} ba\n" for i in range(30))


def test_a_folder_s_arrays_are_found_at_any_depth_and_in_any_case(cli, arrays):
    Path("folder/inner").mkdir(parents=True)
    np.save("folder/inner/u1", said("a"))
    np.save("u2", said("b"))
    Path("u2.npy").rename("folder/u2.NPY")
    Path("folder/._u2.npy").write_bytes(b"\0\5\26\7")
    assert cli("decode", "folder", "--labels", "labels").out == "u1 a\nu2 b\n"


def test_weights_of_format_version_1_still_open(cli, arrays):
    shutil.copy(DATA / "decoder-weights-v1.json", "w.json")
    found = cli(*DECODE, "--model", "kn.arpa", "--weights", "w.json", "--json").out
    assert json.loads(found)["weights"] == {"lm_weight": 0.625, "word_bonus": 0.5, "oov_penalty": 0}


def test_every_container_gives_the_same(cli, arrays):
    import torch
    from safetensors.torch import save_file as save_tensors

    rounded = {utt: torch.tensor(own).bfloat16() for utt, own in arrays.items()}
    plain = {utt: own.float().numpy() for utt, own in rounded.items()}
    save_tensors(rounded, "bf16")
    save_file(plain, "f32")
    np.savez_compressed("zipped", **plain)
    Path("folder").mkdir()
    for utt, own in plain.items():
        np.save(f"folder/{utt}", own)
    found = {
        cli("decode", own, "--labels", "labels").out
        for own in ("bf16", "f32", "zipped.npz", "folder")
    }
    assert len(found) == 1
    assert found.pop().startswith(cli("decode", "folder/test0.npy", "--labels", "labels").out)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("labels", "no emissions found"),
        ("cut.npz", "cannot be read"),
        ("objects.npz", "cannot be read"),
        ("nan.npz", "nan.npz, utterance u: frame 0"),
        ("test.npz --tune dev.npz", "go together"),
        ("test.npz --tune dev.npz --tune-ref dev.ref --lm-weight 1", "chooses the weights"),
        ("test.npz --weights labels", "--save-weights of lm decode"),
        (f"test.npz --weights {DATA}/weights-v2.json", "--save-weights of lm decode"),
        ("test.npz -o test.npz", "test.npz"),
        ("test.npz --ctm words.json", "this output is CTM"),
        ("comment.npz --ctm words.ctm", "would start a comment"),
        ("escape.npz", r"'u\x1b[2J' is not one printable word"),
        ("padded.npz", "save an array for each utterance"),
        ("empty", "empty/a.npy: the emissions cannot be read"),
        ("flipped", "flipped/a.npy: the emissions cannot be read"),
        ("twice", "a.npy and b/a.npy have the same utterance id"),
    ],
)
def test_bad_input_gets_one_line(cli, arrays, arguments, message):
    Path("cut.npz").write_bytes(Path("test.npz").read_bytes()[:5000])
    np.savez("objects", u=np.array([{}]))
    np.savez("nan", u=np.full((3, len(LETTERS)), np.nan))
    np.savez("comment", **{";;u": said("a")})
    np.savez("escape", **{"u\x1b[2J": said("a")})
    np.savez("padded", batch=np.stack([said("a")] * 2))
    for folder in "empty", "flipped", "twice", "twice/b":
        Path(folder).mkdir()
        np.save(f"{folder}/a", said("a"))
    Path("empty/a.npy").write_bytes(b"")
    Path("flipped/a.npy").write_bytes(Path("twice/a.npy").read_bytes().replace(b"), }", b"(, }"))
    error = cli("decode", *arguments.split(), "--labels", "labels", status=1).err
    assert message in error
    assert error.count("\n") == 1


def test_real_emissions(cli, reference_data):
    lm.build(reference_data / "books/train.txt.xz", 4).save("books.safetensors")
    ctc = reference_data / "ctc"
    tuning = "--tune", ctc / "dev.safetensors", "--tune-ref", ctc / "dev.ref"
    inputs = ctc / "test.safetensors", "--labels", ctc / "labels.txt", "--ref", ctc / "test.ref"
    result = json.loads(
        cli("decode", *inputs, *tuning, "--model", "books.safetensors", "--json").out
    )
    assert round(result["greedy_wer"], 2) == 6.75
    assert result["wer"] <= 5.70  # pyctcdecode's.
