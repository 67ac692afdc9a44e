import numpy as np
import pytest

from lm.asr.audio import transcriber
from lm.asr.audio.ctc_search import CtcSearch
from tests.asr.audio import sounds


@pytest.fixture(scope="session")
def whisper(tmp_path_factory):
    return sounds.save_whisper(tmp_path_factory.mktemp("whisper"))


@pytest.fixture(scope="session")
def wav2vec2(tmp_path_factory):
    return sounds.save_wav2vec2(tmp_path_factory.mktemp("wav2vec2"))


@pytest.fixture
def loudness(monkeypatch):
    monkeypatch.setattr(transcriber, "SpeechDetector", sounds.LoudnessDetector)


@pytest.fixture
def listened(monkeypatch, loudness):
    """A CTC model then hears hummed letters. This has the size of each segment that it heard."""
    sizes = []

    def emissions(_, batch):
        sizes.extend(map(len, batch))
        return list(map(sounds.emissions_of_tones, batch))

    monkeypatch.setattr(CtcSearch, "emissions", emissions)
    return sizes


@pytest.fixture(scope="session")
def chirps(tmp_path_factory):
    """A folder of sounds that all differ."""
    folder, chance = tmp_path_factory.mktemp("chirps"), np.random.default_rng(0)
    for number in range(6):
        tones = [sounds.tone(hertz, 0.2) for hertz in chance.uniform(200, 6000, 6 + 2 * number)]
        sounds.write(folder / f"c{number}.wav", np.concatenate(tones))
    return folder
