"""Reading sound files, and cutting them at their pauses."""

import wave

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from lm.asr.audio.pauses import SpeechDetector, segments_of
from lm.asr.audio.sound import Recording, UnreadableSound, read_sound
from tests.asr.audio.sounds import RATE, LoudnessDetector, silence, tone, write


def samples_of(path, *stretch):
    return np.concatenate(list(read_sound(Recording(str(path), *stretch))))


def pitch(samples):
    return abs(np.fft.rfft(samples)).argmax() * RATE / len(samples)


@pytest.mark.parametrize(
    ("name", "rate", "codec"),
    [
        ("a.wav", 8000, None),
        ("a.wav", 96000, "pcm_s24le"),
        ("a.flac", 44100, None),
        ("a.mp3", 22050, None),
        ("a.m4a", 44100, None),
        ("a.ogg", 48000, "libopus"),
        ("a.opus", 48000, None),
    ],
)
@pytest.mark.parametrize("channels", [1, 2])
def test_every_format_gives_the_same_tone(tmp_path, name, rate, codec, channels):
    samples = samples_of(write(tmp_path / name, [tone(440, 2, rate)] * channels, rate, codec))
    assert len(samples) == pytest.approx(2 * RATE, abs=0.1 * RATE)
    assert pitch(samples) == pytest.approx(440, abs=2)
    assert samples.std() == pytest.approx(0.4 / 2**0.5, rel=0.1)


def test_a_file_of_pythons_wave_module_is_read_exactly(tmp_path):
    left = np.random.default_rng(0).integers(-9000, 9000, 20_000, np.int16)
    with wave.open(str(tmp_path / "a.wav"), "wb") as file:
        file.setparams((2, 2, RATE, 0, "NONE", ""))
        file.writeframes(np.column_stack([left, 0 * left]).tobytes())
    assert np.array_equal(samples_of(tmp_path / "a.wav") * 2 * 32768, left)


def test_a_stretch(tmp_path):
    file = write(tmp_path / "a.wav", np.concatenate([tone(300, 1.5), tone(700, 2), tone(900, 1)]))
    samples = samples_of(file, 1.5, 2)
    assert (len(samples), pitch(samples)) == (2 * RATE, 700)
    with pytest.raises(UnreadableSound, match="ends before 9 seconds"):
        samples_of(file, 9)


@pytest.mark.parametrize("content", [b"", b"no sound at all" * 99, b"RIFF\xff\xff\0\0WAVEfmt "])
def test_a_file_that_is_no_sound(tmp_path, content):
    (tmp_path / "a.wav").write_bytes(content)
    with pytest.raises(UnreadableSound, match=r"a\.wav: cannot be read as sound"):
        samples_of(tmp_path / "a.wav")


def test_a_file_that_is_cut_short(tmp_path):
    file = write(tmp_path / "a.flac", np.random.default_rng(0).uniform(-0.5, 0.5, 10 * RATE))
    file.write_bytes(file.read_bytes()[:100_000])
    with pytest.raises(UnreadableSound, match=r"a\.flac"):
        samples_of(file)


def test_a_playlist_opens_no_other_file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write("other.wav", tone(440, 1))
    (tmp_path / "a.wav").write_text("ffconcat version 1.0\nfile other.wav\n")
    with pytest.raises(UnreadableSound):
        samples_of("a.wav")


def cut(samples, longest=6 * RATE, block=RATE, detector=None):
    blocks = (samples[i : i + block].astype(np.float32) for i in range(0, len(samples), block))
    return list(segments_of(blocks, detector or LoudnessDetector(), longest))


def test_a_short_recording_stays_whole():
    samples = np.concatenate([silence(1), tone(300, 1), silence(2), tone(300, 1)])
    assert [(start, len(part)) for start, part in cut(samples)] == [(0, len(samples))]


def test_a_long_one_is_cut_in_its_pauses():
    parts = silence(20), tone(300, 3), silence(1), tone(300, 4), silence(0.2), tone(300, 4)
    ends = [(start + len(part)) / RATE for start, part in cut(np.concatenate(parts))]
    assert ends == pytest.approx([23.4, 28.1, 32.2], abs=0.15)


@settings(max_examples=40, derandomize=True, deadline=None)
@given(st.lists(st.floats(0.01, 9), min_size=1, max_size=10), st.integers(1000, 200_000))
def test_no_speech_is_lost_or_heard_twice(seconds, block):
    samples = np.concatenate([np.full(round(RATE * s), i % 2) for i, s in enumerate(seconds)])
    heard = np.zeros(len(samples), int)
    for start, part in cut(samples, block=block):
        assert 0 < len(part) <= 6 * RATE
        assert part.any()
        assert np.array_equal(part, samples[start : start + len(part)])
        heard[start : start + len(part)] += 1
    assert heard.max(initial=0) <= 1
    assert heard[samples > 0].all()


def test_silero_finds_no_speech_in_silence_hum_or_noise():
    noise, detector = np.random.default_rng(0).normal(size=3 * RATE), SpeechDetector()
    for samples in silence(3), tone(50, 3), 0.001 * noise, 0.1 * noise:
        assert not cut(samples, detector=detector)


def test_silero_finds_quiet_speech(reference_data):
    samples = samples_of(reference_data / "speech/earnings/dev/sample_000000.opus")
    assert cut(samples / 200, detector=SpeechDetector())
