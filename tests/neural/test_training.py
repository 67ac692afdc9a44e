import time

import numpy as np
import pytest
import torch
from hypothesis import given
from hypothesis import strategies as st
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

import lm
from lm import storage
from lm.neural import model as neural_model
from lm.neural.batches import MAX_TRAINING_LENGTH, training_batches
from lm.neural.device import choose_device
from lm.text.corpus import read_corpus
from tests.support import DEV, TEST, lines, train_lstm


def curve(folder, tag):
    return EventAccumulator(str(folder / "curves")).Reload().Scalars(tag)


def test_it_learns_what_a_trigram_cannot(tmp_path):
    text = ["a x x x x b", "c x x x x d"] * 20
    settings = {"steps": 300, "learning_rate": 0.02, "patience": 300}
    model = train_lstm(tmp_path, text, text[:2], dropout=0.0, train=settings)
    assert dict(model.next_words("a x x x x"))["b"] > 0.9
    assert dict(model.next_words("c x x x x"))["d"] > 0.9


def test_input_and_output_share_one_matrix(lstm, tmp_path):
    lstm.save(tmp_path / "lstm.safetensors")
    shapes = [array.shape for array in storage.read(tmp_path / "lstm.safetensors").arrays.values()]
    assert shapes.count((len(lstm.vocabulary), 16)) == 1


def test_the_seed_decides_the_model(tmp_path):
    first, again, other = (
        lm.perplexity(train_lstm(tmp_path, seed=seed, train={"steps": 5}), DEV).ppl
        for seed in (1, 1, 2)
    )
    assert first == again != other


def test_a_step_budget_is_exact(tmp_path):
    shares = []
    train_lstm(tmp_path, progress=lambda spent, _: shares.append(spent), train={"steps": 4})
    assert shares[:4] == [0.25, 0.5, 0.75, 1]
    assert curve(tmp_path, "dev/perplexity")[-1].step == 4
    assert len(curve(tmp_path, "train/loss")) == 1


def test_an_epoch_budget_is_exact(tmp_path):
    train_lstm(tmp_path, ["a b c"] * 20, ["a b c"], train={"epochs": 3, "batch_tokens": 16})
    assert curve(tmp_path, "dev/perplexity")[-1].step == 3 * 20 * 4 // 16


def test_a_time_budget_follows_the_clock(tmp_path, monkeypatch):
    steps = []  # Each one takes ten seconds on this clock.
    monkeypatch.setattr(time, "monotonic", lambda: 10.0 * len(steps))
    train_lstm(tmp_path, progress=lambda *_: steps.append(1), train={"minutes": 1, "patience": 99})
    assert curve(tmp_path, "dev/perplexity")[-1].step == 7


def test_it_stops_early_and_keeps_the_best_weights(tmp_path):
    settings = {"epochs": 500, "patience": 2, "learning_rate": 0.03}
    model = train_lstm(tmp_path, size=32, dropout=0.0, train=settings)
    seen = [point.value for point in curve(tmp_path, "dev/perplexity")]
    assert len(seen) < 100
    assert min(seen) == seen[-3]
    for kept in model, lm.load(tmp_path / "best.safetensors"):
        assert lm.perplexity(kept, DEV).ppl == pytest.approx(min(seen), rel=1e-5)


def test_divergence_is_an_error_with_advice(tmp_path):
    with pytest.raises(lm.LMError, match=r"lower train\.learning_rate"):
        train_lstm(tmp_path, train={"steps": 50, "learning_rate": 1e20})


@given(st.lists(st.integers(1, 400), min_size=1, max_size=12), st.integers(1, 600))
def test_an_epoch_predicts_every_token_once_in_bounded_batches(lengths, budget):
    tokens = read_corpus(["a " * length for length in lengths]).tokens
    targets = []
    for rows in training_batches(tokens, budget, np.random.default_rng(0)):
        positions, real = rows.positions()
        assert positions.size <= max(budget, MAX_TRAINING_LENGTH)
        targets += (positions[real] + 1).tolist()
    assert sorted(targets) == np.flatnonzero(tokens.predicted).tolist()


def test_a_sentence_longer_than_a_batch_is_scored_whole(lstm, monkeypatch):
    sentence = " ".join(lines(TEST))
    whole, following = lstm.score([sentence]).word_log10, dict(lstm.next_words(sentence))
    monkeypatch.setattr(neural_model, "_BATCH_TOKENS", 7)
    assert lstm.score([sentence]).word_log10 == pytest.approx(whole, abs=1e-5)
    assert dict(lstm.next_words(sentence)) == pytest.approx(following, rel=1e-4)


@pytest.mark.parametrize(
    ("gpus", "mps", "chosen"), [(2, False, "cuda:0"), (0, True, "mps"), (0, False, "cpu")]
)
def test_auto_prefers_an_accelerator(monkeypatch, gpus, mps, chosen):
    monkeypatch.setattr(torch.cuda, "device_count", lambda: gpus)
    monkeypatch.setattr(torch.backends.mps, "is_available", lambda: mps)
    assert choose_device("auto") == torch.device(chosen)
    with pytest.raises(lm.LMError, match="'cuda:2' is not available"):
        choose_device("cuda:2")
