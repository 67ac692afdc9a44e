"""Which recordings a job has."""

import json

import pytest

import lm
from lm.asr.audio.sources import recordings_of


@pytest.fixture(autouse=True)
def files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "calls" / "old").mkdir(parents=True)
    for name in "a.wav", "my call.MP3", "notes.txt", "._a.wav", "old/c.flac":
        (tmp_path / "calls" / name).touch()


def paths(audio):
    return {utt: recording.path for utt, recording in recordings_of(audio).items()}


def test_a_folder_stands_for_its_sound_files():
    assert paths("calls") == {
        "a": "calls/a.wav",
        "my_call": "calls/my call.MP3",
        "c": "calls/old/c.flac",
    }
    assert list(paths(["calls/*.wav", "calls/old/c.flac"])) == ["a", "c"]
    assert paths({"first": "calls/a.wav"}) == {"first": "calls/a.wav"}


def test_ids_have_as_much_of_the_path_as_is_needed(tmp_path):
    (tmp_path / "calls/old/a.wav").touch()
    assert list(paths("calls")) == ["a", "my_call", "old/a", "old/c"]
    (tmp_path / "calls/old/a.mp3").touch()
    assert list(paths("calls/old")) == ["a.mp3", "a.wav", "c.flac"]


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("wav.scp", "a calls/a.wav\n\nc\tcalls/old/c.flac \n"),
        ("calls/wav.scp", "a a.wav\r\nc old/c.flac\r\n"),
        ("list.txt", "calls/a.wav\ncalls/old/c.flac\n"),
        ("list.txt", "a calls/a.wav\nc calls/old/c.flac\n"),
        (
            "calls/m.jsonl",
            '{"audio_filepath": "a.wav", "duration": 1}\n{"audio_filepath": "old/c.flac"}',
        ),
        ("m.json", '{"key": "a", "wav": "calls/a.wav"}\n{"key": "c", "wav": "calls/old/c.flac"}\n'),
        ("m.csv", "\ufeffID;Audio Path;text\na;calls/a.wav;hi\n;;\nc;calls/old/c.flac;ho\n"),
        ("calls/m.tsv", "path\tsentence\na.wav\thi there\nold/c.flac\tho\n"),
    ],
)
def test_lists_as_people_save_them(tmp_path, name, content):
    (tmp_path / name).write_text(content)
    assert paths(name) == {"a": "calls/a.wav", "c": "calls/old/c.flac"}
    assert all(each.duration is None for each in recordings_of(name).values())


def test_stretches_of_one_file(tmp_path):
    rows = [{"audio_filepath": "calls/a.wav", "offset": at, "duration": 2} for at in (0, 2.5)]
    (tmp_path / "m.jsonl").write_text("\n".join(map(json.dumps, rows)))
    found = {utt: (each.start, each.duration) for utt, each in recordings_of("m.jsonl").items()}
    assert found == {"a_00000000": (0, 2), "a_00002500": (2.5, 2)}


def test_a_command_is_marked_as_unreadable(tmp_path):
    (tmp_path / "wav.scp").write_text("a touch ran |\n")
    assert "never run" in recordings_of("wav.scp")["a"].problem


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("wav.scp", "a calls/a.wav\na calls/old/c.flac\n", "has the id a of another"),
        ("wav.scp", "\n", "is empty"),
        ("m.jsonl", '{"text": "hi"}\n', "expected the path of a sound file"),
        ("m.jsonl", '{"path": "calls/a.wav", "offset": "soon"}\n', "a time in seconds"),
        ("m.jsonl", '{"path": "calls/a.wav", "start": 2, "end": 1}\n', "ends before it starts"),
        ("notes.txt", "these are only notes\n", "expected the path of a sound file"),
    ],
)
def test_bad_lists(tmp_path, name, content, message):
    (tmp_path / name).write_text(content)
    with pytest.raises(lm.LMError, match=message):
        recordings_of(name)


@pytest.mark.parametrize(
    ("audio", "message"),
    [
        ("calls/b.wav", "did you mean calls/a.wav"),
        ("calls/*.txt", "no sound files"),
        ([], "no recordings"),
        ([3], "not int"),
        (["calls/a.wav"] * 2, "list each once"),
    ],
)
def test_bad_arguments(audio, message):
    with pytest.raises(lm.LMError, match=message):
        recordings_of(audio)
