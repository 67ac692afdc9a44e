"""Whole jobs, with a CTC model that hears hummed letters."""

import json
import os
from pathlib import Path

import av
import numpy as np
import pytest
import torch
import transformers as hf

import lm
from lm.asr.audio.ctc_search import CtcSearch
from lm.asr.audio.sound import Recording, read_sound
from lm.pretrained.names import parse_name
from lm.pretrained.speech import fetch_recogniser
from tests.asr.audio.sounds import hummed, save_wav2vec2, silence, write

SAID = {"a": "the {kc}at sat", "b": "a dog ran", "c": "the dog sa{dt}"}
HEARD = {"a": "the kat sat", "b": "a dog ran", "c": "the dog sad"}
RIGHT = {"a": "the cat sat", "b": "a dog ran", "c": "the dog sat"}
TEXT = "The cat sat.\nA dog ran!\nThe dog sat.\nThe cat ran.\n"


@pytest.fixture
def job(cli, listened, wav2vec2):
    Path("calls").mkdir()
    for utt, text in SAID.items():
        write(f"calls/{utt}.wav", hummed(text))
    Path("domain.txt").write_text(TEXT)
    Path("test.ref").write_text("a The cat sat.\nb A dog ran.\nc The dog sat.\n")
    return lambda *options, **status: cli("transcribe", *options, "--asr", wav2vec2, **status)


def long_recording(texts, pause=1.0):
    return np.concatenate([part for text in texts for part in (hummed(text), silence(pause))])


def test_the_transcripts_go_to_stdout(job):
    assert job("calls").out == "".join(f"{utt} {text}\n" for utt, text in HEARD.items())


def test_a_text_lowers_the_error_rate(job):
    report = json.loads(job("calls", "--text", "domain.txt", "--ref", "test.ref", "--json").out)
    assert (report["baseline_wer"], report["wer"]) == (pytest.approx(200 / 9), 0)
    assert report["interval"][0] < 0
    assert report["normalize"].startswith("en,case=lower")
    assert "errors are counted" in job("calls", "--ref", "test.ref").out


def test_the_saved_model_gives_the_same(job):
    first = job("calls", "--text", "domain.txt", "--save-model", "domain.arpa", "-o", "-").out
    assert job("calls", "--model", "domain.arpa").out == first != job("calls").out


def test_a_text_and_a_model_are_interpolated(job, lstm):
    lstm.save("lstm.safetensors")
    job(
        "calls",
        "--text",
        "domain.txt",
        "--model",
        "lstm.safetensors",
        "--save-model",
        "m.safetensors",
    )
    assert [model.kind for model in lm.load("m.safetensors").models] == ["ngram", "lstm"]


def test_tuning_runs_the_network_once(job, listened):
    write("d.wav", hummed("the {kc}at ran"))
    Path("d.ref").write_text("d the cat ran\n")
    tuning = "--tune", "calls", "--tune-ref", "test.ref", "--save-weights", "w.json"
    report = json.loads(
        job("d.wav", "--text", "domain.txt", *tuning, "--ref", "d.ref", "--json").out
    )
    assert (len(listened), report["wer"]) == (4, 0)
    assert job("d.wav", "--text", "domain.txt", "--weights", "w.json").out == "d the cat ran\n"


def test_further_models_rescore(job):
    lm.build(["the cat sat", "the dog sat", "a dog ran"], smoothing="witten-bell").save("b.arpa")
    lm.build(["the kat cat sad sat dog a ran"], 1, smoothing="additive").save("a.arpa")
    outcome = job("calls", "--model", "a.arpa", "b.arpa")
    assert "b will rescore" in outcome.err
    assert outcome.out == "".join(f"{utt} {text}\n" for utt, text in RIGHT.items())


def test_hotwords_are_respelt_and_counted(job):
    Path("names.txt").write_text("Cat\n")
    options = "--hotwords", "names.txt", "--respell", "--ref", "test.ref", "--json", "-o", "out.txt"
    report = json.loads(job("calls", *options).out)
    assert report["hotwords"]["listed_wer"] == 0
    assert Path("out.txt").read_text().startswith("a the Cat sat\n")


def test_a_long_recording_has_segments_with_times(job):
    write("long.wav", long_recording([*SAID.values()] * 5))
    Path("long.ref").write_text("long " + " ".join([*RIGHT.values()] * 5))
    outputs = "-o", "out.jsonl", "--ctm", "out.ctm", "--lists", "lists.tsv"
    report = json.loads(job("long.wav", "--ref", "long.ref", "--json", *outputs).out)
    (record,) = map(json.loads, Path("out.jsonl").read_text().splitlines())
    assert [segment["text"] for segment in record["segments"]] == [*HEARD.values()] * 5
    starts = np.cumsum([0, *(0.12 * len(text) + 1 for text in [*HEARD.values()] * 5)])
    assert [word["start"] for word in record["words"][::3]] == pytest.approx(starts[:-1], abs=0.05)
    assert report["wer"] == lm.wer("long.ref", "out.jsonl").wer == lm.wer("long.ref", "out.ctm").wer
    rescored = lm.rerank("lists.tsv", hotwords=["cat"])
    assert [text.replace("cat", "kat") for text in rescored.best.values()] == [*HEARD.values()] * 5


@pytest.mark.parametrize("is_delayed", [False, True])
def test_the_model_reads_on_across_a_cut(job, wav2vec2, is_delayed):
    write("long.wav", long_recording(["one red", "{hc}at", "two blue", "{ch}at"], 9))
    model = lm.build(["one red cat", "two blue hat"] * 3, smoothing="witten-bell")
    options = {"subtract": model, "subtract_weight": 0} if is_delayed else {}
    result = lm.transcribe("long.wav", wav2vec2, model, **options)
    assert len(result.segments["long"]) == 4
    assert result.best == {"long": "one red cat two blue hat"}


def test_a_long_recording_serves_for_tuning(job):
    write("long.wav", long_recording([*SAID.values()] * 5))
    Path("long.ref").write_text("long " + " ".join([*RIGHT.values()] * 5))
    tuning = "--tune", "long.wav", "--tune-ref", "long.ref"
    assert "dev WER is 0.00%" in job("calls", "--text", "domain.txt", *tuning).err


@pytest.mark.parametrize("suffix", ["srt", "vtt"])
def test_subtitles(job, suffix):
    write("long.wav", long_recording(["the cat sat and the dog ran " * 4 + "off", "a dog"], 9))
    job("long.wav", "-o", f"long.{suffix}")
    text = Path(f"long.{suffix}").read_text()
    assert text.startswith("WEBVTT\n\n00:00:00.0" if suffix == "vtt" else "1\n00:00:00,0")
    assert max(map(len, text.splitlines())) <= 42
    with av.open(f"long.{suffix}") as file:  # FFmpeg, as players use it.
        cues = [(p.pts, p.pts + p.duration, bytes(p).decode()) for p in file.demux() if p.size]
    assert " ".join(cue[2] for cue in cues).split() == job("long.wav").out.split()[1:]
    times = [time for cue in cues for time in cue[:2]]
    assert times == sorted(times)
    assert all(0 < end - start <= 7000 for start, end, _ in cues)


def test_subtitles_of_several_recordings_need_a_pattern(job):
    assert "subtitles/{id}.srt" in job("calls", "-o", "all.srt", status=1).err
    Path("names.txt").write_text("dog => <b>dog --> x\n")
    job("calls", "-o", "{id}.srt", "--hotwords", "names.txt")
    assert sorted(map(str, Path().glob("*.srt"))) == ["a.srt", "b.srt", "c.srt"]
    assert "&lt;b&gt;dog --&gt; x" in Path("b.srt").read_text()


def test_silence_gives_no_text(job, listened):
    write("calls/quiet.wav", silence(3))
    write("calls/long.wav", silence(70))
    write("calls/none.wav", silence(0.001))
    assert job("calls", "--text", "domain.txt").out.splitlines()[3:] == ["long", "none", "quiet"]
    assert len(listened) == 3


def test_an_unreadable_file_is_named_and_the_rest_are_done(job, listened):
    Path("calls/b.wav").write_text("broken")
    outcome = job("calls", "-o", "out.txt", status=1)
    assert "calls/b.wav: cannot be read as sound" in outcome.err
    assert Path("out.txt").read_text() == "a the kat sat\nc the dog sad\n"
    write("calls/b.wav", hummed("a dog"))
    job("calls", "-o", "out.txt")
    assert len(listened) == 3
    assert "b a dog\n" in Path("out.txt").read_text()
    assert not [*Path().glob(".*")]


def test_a_command_in_a_list_is_never_run(job):
    Path("wav.scp").write_text("a calls/a.wav\nb touch ran |\nc calls/gone.wav\n")
    outcome = job("wav.scp", status=1)
    assert outcome.out == "a the kat sat\n"
    assert "2 recording(s) could not be read" in outcome.err
    assert not Path("ran").exists()


def test_a_stopped_job_goes_on_unless_its_inputs_have_changed(job, listened, monkeypatch):
    def stopped(*options):
        def search_until_c(self, turns):
            if len(listened) == 3:
                raise KeyboardInterrupt
            return search(self, turns)

        listened.clear()
        with monkeypatch.context() as patch:
            patch.setattr(CtcSearch, "search", search_until_c)
            job(*options, status=130)
        listened.clear()

    search, options = CtcSearch.search, ("calls", "--text", "domain.txt", "-o", "out.txt")
    stopped(*options, "--batch-size", "1")
    assert Path(".out.txt.work").stat().st_mode & 0o77 == 0
    assert "going on after 2 recording(s)" in job(*options).err
    assert len(listened) == 1
    assert Path("out.txt").read_text() == "".join(f"{u} {text}\n" for u, text in RIGHT.items())

    stopped(*options, "--batch-size", "1")
    Path("domain.txt").write_text("the kat sat\n")
    job(*options)
    assert len(listened) == 3
    assert sorted(os.listdir()) == ["calls", "domain.txt", "out.txt", "test.ref"]  # noqa: PTH208


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (["-o", "calls/a.wav"], "stands for sound"),
        (["--text", "domain.txt", "-o", "domain.txt"], "also an input"),
        (["-o", "x.jsonl", "--lists", "x.jsonl"], "same name"),
        (["--save-model", "m.arpa"], "the model that --text builds"),
        (["--tune", "calls"], "go together"),
        (["--batch-size", "0"], "--batch-size must be 1 or more"),
        (["--subtract", "domain.txt"], "domain.txt"),
    ],
)
def test_bad_options_are_found_before_any_work(job, listened, options, message):
    assert message in job("calls", *options, status=1).err
    assert not listened


def test_a_manifest_is_not_overwritten(job):
    Path("m.jsonl").write_text('{"audio_filepath": "calls/a.wav"}\n')
    assert "also an input" in job("m.jsonl", "-o", "m.jsonl", status=1).err


def test_what_is_no_recogniser(cli, chirps, tmp_path):
    assert (
        "write hf:openai/whisper-base" in cli("transcribe", chirps, "--asr", "base", status=1).err
    )
    hf.GPT2Config().save_pretrained(tmp_path / "gpt2")
    error = cli("transcribe", chirps, "--asr", "gpt2", status=1).err
    assert "neither Whisper nor a CTC model" in error


@pytest.mark.usefixtures("loudness")
def test_a_real_ctc_network_gives_the_text_of_its_processor(wav2vec2, chirps):
    samples = np.concatenate(list(read_sound(Recording(str(chirps / "c0.wav")))))
    processor = hf.Wav2Vec2Processor.from_pretrained(wav2vec2)
    with torch.inference_mode():
        inputs = processor(audio=samples, sampling_rate=16000, return_tensors="pt")
        logits = hf.Wav2Vec2ForCTC.from_pretrained(wav2vec2)(**inputs).logits
    expected = " ".join(processor.decode(logits[0].argmax(-1)).split())
    assert lm.transcribe(chirps / "c0.wav", wav2vec2, beam=1).best == {"c0": expected}
    assert expected


def test_padding_a_batch_changes_no_emission(tmp_path):
    speech = fetch_recogniser(parse_name(save_wav2vec2(tmp_path, takes_mask=True)), "cpu")
    search, sounds = (
        CtcSearch(speech, beam=4),
        [hummed("ab").astype("f4"), hummed("cdef").astype("f4")],
    )
    for together, sound in zip(search.emissions(sounds), sounds, strict=True):
        np.testing.assert_allclose(together, search.emissions([sound])[0], atol=0.002)
