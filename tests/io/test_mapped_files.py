"""A model's file may be written to while the model is open."""

import shutil

import pytest

import lm
from lm.io import mapped_files
from tests.support import DEV, TRAIN, lines

NAMES = "m.safetensors", "m.klm"
SENTENCES = lines(TRAIN)[:5]


@pytest.fixture(params=NAMES)
def files(request, tmp_path, trigram):
    path, smaller = tmp_path / request.param, tmp_path / f"smaller-{request.param}"
    trigram.save(path)
    lm.build(DEV, order=2, smoothing="witten-bell").save(smaller)
    return path, smaller


def scores(model):
    return model.score(SENTENCES).word_log10.tolist()


def test_a_small_model_outlives_its_file(files):
    path, smaller = files
    before = scores(model := lm.load(path))
    shutil.copyfile(smaller, path)
    assert scores(model) == before


def test_a_large_model_notices_that_its_file_was_overwritten(files, monkeypatch):
    monkeypatch.setattr(mapped_files, "MOST_COPIED_BYTES", 0)
    path, smaller = files
    model = lm.load(path)
    shutil.copyfile(smaller, path)
    for use in scores, lm.LanguageModel.next_words, lambda m: m.step(m.start_state(), "the"):
        with pytest.raises(lm.LMError, match="changed while the model was open"):
            use(model)


def test_a_large_model_outlives_a_rename_over_its_file(files, monkeypatch):
    monkeypatch.setattr(mapped_files, "MOST_COPIED_BYTES", 0)
    path, smaller = files
    before = scores(model := lm.load(path))
    smaller.replace(path)
    assert scores(model) == before
