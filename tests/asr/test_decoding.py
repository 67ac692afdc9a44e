import inspect
import json
import shutil
from dataclasses import astuple
from pathlib import Path

import numpy as np
import pytest
from safetensors.numpy import save_file

import lm
from lm.asr.ctc.first_pass import BeamSearch
from lm.asr.nbest.stored_lists import StoredLists
from lm.asr.second_pass.scoring import HypothesisScorer
from lm.cli import recognition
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
    assert "rescore" not in cli(*DECODE, "--model", "all.safetensors", "--beam", "4").err
    # With weights from when a network could only rescore, it still does.
    lm.Weights({"all": 0.3}, search=decoder.weights).save("w.json")
    outcome = cli(*DECODE, "--model", "all.safetensors", "--nbest", "1", "--weights", "w.json")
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


def test_weights_with_a_second_pass_of_every_version_open():
    for version in 1, 2:
        weights = lm.Weights.read(DATA / f"two-pass-weights-v{version}.json")
        assert astuple(weights.search) == (0.625, 0.5, 0, 0)
        assert (weights.lm, weights.first_pass) == ({"knows": 0.25}, {"acoustic": 0.5, "lm": -1})


def test_weights_of_format_version_4_open():
    weights = lm.Weights.read(DATA / "two-pass-weights-v4.json")
    assert astuple(weights.search) == (0.4, 0.5, 0, 0.2)
    assert (weights.lm, weights.recogniser) == ({"knows": 0.25}, "whisper")


@pytest.mark.parametrize(
    ("command", "function"),
    [
        (recognition.decode, "decode"),
        (recognition.rescore, "rerank"),
        (recognition.transcribe, "transcribe"),
    ],
)
def test_every_option_is_a_keyword_with_the_same_default(command, function):
    options, keywords = (inspect.signature(f).parameters for f in (command, getattr(lm, function)))
    for name in options.keys() - {"json"}:
        assert (options[name].default or None) == (keywords[name].default or None), name


def test_python_writes_and_reports_what_the_command_does(cli, arrays, trigram):
    lm.build(TEST, 2).save("knows.arpa")
    files = {"output": "best.trn", "lists": "l.tsv", "ctm": "w.ctm", "save_weights": "w.json"}
    flags = [f"--{key.replace('_', '-')}={name}" for key, name in files.items()]
    command = *DECODE, "--model", "kn.arpa", "knows.arpa", "--beam=8", *TUNE, *flags
    report, table = json.loads(cli(*command, "--json").out), cli(*command).out
    jobs = []
    result = lm.decode(
        arrays,
        LETTERS,
        {"kn": trigram, "knows": Path("knows.arpa")},
        beam=8,
        tune=dict(np.load("dev.npz")),
        tune_ref="dev.ref",
        ref=dict(line.split(" ", 1) for line in lines("test.ref")),
        progress=lambda job, share, status: jobs.append(job),
        **{key: f"py-{name}" for key, name in files.items()},
    )
    assert json.loads(json.dumps(result.results)) == report
    assert result.table() + "\n" == table
    assert [lines(f"py-{name}") for name in files.values()] == list(map(lines, files.values()))
    assert result.oracle.wer <= result.rescored.wer < result.baseline.wer == report["greedy_wer"]
    spoken = {utt: " ".join(word.text for word in words) for utt, words in result.words.items()}
    assert spoken == result.best == {utt: pairs[0][0] for utt, pairs in result.lists.items()}
    assert jobs.count("decoding") == len(arrays)
    models = ["kn.arpa", "knows.arpa"]
    assert lm.decode("test.npz", "labels", models, beam=8, weights="w.json").best == result.best
    with pytest.raises(lm.LMError, match=r"for the search of lm\.decode"):
        lm.rerank("l.tsv", "knows.arpa", weights=result.weights)


def test_emissions_and_lists_pass_each_stage_once_and_in_order(cli, arrays, monkeypatch):
    stages = []

    def record(owner, name, describe):
        method = getattr(owner, name)

        def recorded(self, *arguments):
            stages.append(describe(*arguments))
            return method(self, *arguments)

        monkeypatch.setattr(owner, name, recorded)

    for first_pass in BeamSearch, StoredLists:
        record(first_pass, "lists", lambda weights, job, size=None: job.partition(",")[0])
    record(HypothesisScorer, "__init__", lambda *_: "scoring")
    shutil.copy("kn.arpa", "second.arpa")
    tuning = {"tune_ref": "dev.ref", "ref": "test.ref"}
    both_passes = ["listing for the second pass", "scoring", "decoding", "scoring"]
    both_passes += ["decoding without the models"]
    lm.decode("test.npz", "labels", ["kn.arpa", "second.arpa"], beam=8, tune="dev.npz", **tuning)
    assert [stage for stage in stages if stage != "tuning"] == both_passes
    assert stages[0] == "tuning" not in stages[stages.index("decoding") :]
    dev, test = (lm.decode(f"{name}.npz", "labels", nbest=5).lists for name in ("dev", "test"))
    stages.clear()
    lm.rerank(test, "kn.arpa", tune=dev, **tuning)
    assert stages == both_passes


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"tune": "dev.npz"}, "^tune and tune_ref go together"),
        ({"lm_weight": -1}, "^lm_weight must be 0 or more"),
        ({"frame_rate": 0}, "^frame_rate is frames a second"),
        ({"weights": "labels", "word_bonus": 1}, "^weights holds all"),
        ({"output": "test.ref", "ref": "test.ref"}, "also an input"),
        ({"lists": "a.txt", "output": "a.txt"}, "the same name"),
        ({"emissions": [said("a")]}, "a mapping from utterance ids"),
        ({"emissions": {1: said("a")}}, "the utterance id 1 "),
        ({"emissions": {"u": "text"}}, "an array or a tensor"),
    ],
)
def test_python_is_told_the_keyword(cli, arrays, options, message):
    with pytest.raises(lm.LMError, match=message):
        lm.decode(**{"emissions": "test.npz", "labels": LETTERS} | options)


def test_every_container_gives_the_same(cli, arrays):
    import torch
    from safetensors.torch import save_file as save_tensors

    rounded = {utt: torch.tensor(array).bfloat16() for utt, array in arrays.items()}
    plain = {utt: tensor.float().numpy() for utt, tensor in rounded.items()}
    save_tensors(rounded, "bf16")
    save_file(plain, "f32")
    np.savez_compressed("zipped", **plain)
    Path("folder").mkdir()
    for utt, array in plain.items():
        np.save(f"folder/{utt}", array)
    found = {
        cli("decode", source, "--labels", "labels").out
        for source in ("bf16", "f32", "zipped.npz", "folder")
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
        ("test.npz --tune dev.npz", "--tune and --tune-ref go together"),
        ("test.npz --lm-weight -1", "--lm-weight must be 0 or more"),
        ("test.npz --tune dev.npz --tune-ref dev.ref --lm-weight 1", "chooses the weights"),
        ("test.npz --weights labels", "not a file from --save-weights"),
        (f"test.npz --weights {DATA}/weights-v2.json", "for the stored lists of lm rescore"),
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
