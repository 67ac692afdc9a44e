import tempfile
import time
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
import torch
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

import lm
from lm.io import native_file
from lm.neural.settings import LstmSettings, TrainSettings
from lm.neural.training import loop
from lm.neural.training.initialization import Job, prepare
from lm.neural.training.schedule import Progress
from tests.support import DEV, NETWORKS, OUTPUTS, TRAIN, train_network

NO_DROPOUT = {"dropout": 0.0, "word_dropout": 0.0}


def curve(folder, tag):
    return EventAccumulator(str(folder / "curves")).Reload().Scalars(tag)


def weights(model):
    return torch.cat([weight.flatten() for weight in model.predictor.parameters()])


@pytest.mark.parametrize(
    "settings",
    [
        *({"kind": kind} for kind in ("rnn", "lstm", "gru", "transformer")),
        {"kind": "feedforward"},
        {"kind": "rnn", "activation": "sigmoid", "size": 64},
        {"output": "class"},
        {"output": "adaptive"},
        {"unit": "char", "kind": "transformer"},
    ],
    ids=str,
)
def test_it_learns_what_a_trigram_cannot(tmp_path, settings):
    text = ["a x x b", "c x x d"] * 1000
    steps = 400 if "unit" in settings else 200  # In characters, the cue is twice as far back.
    train = {"steps": steps, "learning_rate": 0.01, "patience": 99, "batch_tokens": 64}
    model = train_network(tmp_path, text, text[:2], train=train, **settings, **NO_DROPOUT)
    assert dict(model.next_words("a x x"))["b"] > 0.8
    assert dict(model.next_words("c x x"))["d"] > 0.8


@pytest.mark.parametrize("kind", NETWORKS)
def test_document_context_reaches_into_the_sentence_before(tmp_path, kind):
    text = ["a", "b", "c"] * 2000
    train = {"steps": 80, "learning_rate": 0.03, "batch_tokens": 64, "bptt": 8}
    model = train_network(tmp_path, text, text[:30], kind=kind, context="document", train=train)
    assert lm.perplexity(model, text[:30]).ppl < 1.2
    assert "context:document" in lm.perplexity(lm.Mixture([model, lm.build(text)]), text).signature
    assert model.score(text[:30], independent=True).sentence_log10.mean() < np.log10(1 / 3)


def test_sampling_trains_about_as_well_as_the_whole_softmax(tmp_path):
    ppl = [
        lm.perplexity(train_network(tmp_path / f"{len(more)}", train=train | more), DEV).ppl
        for train in [{"steps": 60, "learning_rate": 0.01}]
        for more in ({}, {"samples": 100})
    ]
    assert ppl[0] != ppl[1] == pytest.approx(ppl[0], rel=0.05)


def test_input_and_output_share_one_matrix(lstm, tmp_path):
    lstm.save(tmp_path / "lstm.safetensors")
    shapes = [
        array.shape for array in native_file.read(tmp_path / "lstm.safetensors").arrays.values()
    ]
    assert shapes.count((len(lstm.vocabulary), 16)) == 1


def test_the_seed_decides_the_model(tmp_path):
    first, again, other = (
        weights(train_network(tmp_path / str(run), seed=seed, train={"steps": 5}))
        for run, seed in enumerate([1, 1, 2])
    )
    assert torch.equal(first, again)
    assert not torch.equal(first, other)


def test_a_step_budget_is_exact(tmp_path):
    shares = []
    train_network(tmp_path, progress=lambda spent, _: shares.append(spent), train={"steps": 4})
    assert shares[:4] == [0.25, 0.5, 0.75, 1]
    assert curve(tmp_path, "dev/perplexity")[-1].step == 4
    assert len(curve(tmp_path, "train/loss")) == 4


def test_an_epoch_budget_is_exact(tmp_path):
    train_network(tmp_path, ["a b c"] * 20, ["a b c"], train={"epochs": 3, "batch_tokens": 16})
    assert curve(tmp_path, "dev/perplexity")[-1].step == 3 * 20 * 4 // 16


def test_a_time_budget_follows_the_clock(tmp_path, monkeypatch):
    steps = []  # Each one takes ten seconds on this clock.
    monkeypatch.setattr(time, "monotonic", lambda: 10.0 * len(steps))
    train = {"minutes": 1, "patience": 99}
    train_network(tmp_path, progress=lambda *_: steps.append(1), train=train)
    assert curve(tmp_path, "dev/perplexity")[-1].step == 7


def test_it_anneals_before_it_stops_early_and_keeps_the_best_weights(tmp_path):
    train = {"epochs": 500, "patience": 2, "learning_rate": 0.03, "batch_tokens": 128}
    train |= {"precision": "float32"}
    model = train_network(tmp_path, size=32, train=train, **NO_DROPOUT)
    seen = [point.value for point in curve(tmp_path, "dev/perplexity")]
    assert len(seen) < 100
    assert 1.01 * min(seen) < min(seen[-3:])
    rates = [point.value for point in curve(tmp_path, "train/learning_rate")]
    assert rates[-1] < max(rates) * 0.9
    for kept in model, lm.load(tmp_path / "best.safetensors"):
        assert lm.perplexity(kept, DEV).ppl == pytest.approx(min(seen), rel=1e-5)


def test_the_rate_reaches_zero_a_quarter_after_patience_runs_out():
    options, progress, rates = TrainSettings(steps=1000, patience=2), Progress(100), []
    while not progress.is_over:
        rates.append(progress.plan(options).learning_rate)
        progress.advance(1, 5 - progress.steps / 1000)
        if progress.evaluation_is_due(options):
            progress.record(5 + abs(progress.steps - 200) / 1000, options)
    assert len(rates) == 500
    assert rates[400] == pytest.approx(0.6 * options.learning_rate)
    assert rates[400:] == sorted(rates[400:], reverse=True)
    assert rates[-1] < rates[400] / 50


@pytest.mark.parametrize(("budget", "evaluations"), [({"minutes": 10}, 31), ({"epochs": 600}, 600)])
def test_slow_evaluations_take_a_tenth_of_a_time_budget(budget, evaluations):
    """An epoch takes one second, and an evaluation takes two."""
    options, progress, count = TrainSettings(**budget), Progress(epoch_tokens=100), 0
    while not progress.is_over:
        progress.seconds += 0.01
        progress.advance(1, 5)
        if progress.evaluation_is_due(options):
            progress.record(5, options)
            progress.seconds, count = progress.seconds + 2, count + 1
    assert count == evaluations


def test_a_dev_loss_that_rises_with_the_dropout_does_not_stop_training(tmp_path):
    """The run gets worse while dropout grows at a high rate, and recovers as the rate falls."""
    train = {"epochs": 40, "learning_rate": 0.03, "batch_tokens": 64, "weight_decay": 1.0}
    train_network(tmp_path, dev=TRAIN, size=32, dropout=0.5, word_dropout=0.3, train=train)
    seen = [point.value for point in curve(tmp_path, "dev/perplexity")]
    assert any(min(seen[i : i + 3]) > 1.01 * min(seen[:i]) for i in range(1, 12))
    assert len(seen) > 36
    assert min(seen) < 0.9 * min(seen[:12])


def test_a_plateau_does_not_stop_training(tmp_path):
    train_network(tmp_path, train={"steps": 60, "patience": 1, "learning_rate": 1e-30})
    assert curve(tmp_path, "dev/perplexity")[-1].step == 60


def test_the_model_is_the_average_of_recent_weights(tmp_path):
    for averaging in 0.0, 1.0:
        train = {"steps": 4, "averaging": averaging}
        model = train_network(folder := tmp_path / str(averaging), train=train)
        last = native_file.read(folder / "resume").arrays["weights/words.vectors"]
        assert np.array_equal(model.predictor.words.vectors.detach(), last) == (averaging == 0)


def test_accumulated_batches_make_the_step_of_one_large_batch(tmp_path):
    def train(**options):
        options |= {"steps": 6, "precision": "float32", "max_grad_norm": 0.1}
        settings = {"context": "document", "weight_dropout": 0.0, **NO_DROPOUT}
        return weights(train_network(tmp_path / str(len(options)), train=options, **settings))

    whole, halves = train(batch_tokens=256), train(batch_tokens=128, accumulate=2)
    assert torch.allclose(whole, halves, atol=1e-5)


def test_gradients_are_clipped(tmp_path):
    train_network(tmp_path, train={"steps": 1, "max_grad_norm": 0.01})
    arrays = native_file.read(tmp_path / "resume").arrays
    moments = np.concatenate([a.ravel() for name, a in arrays.items() if name.endswith("exp_avg")])
    assert np.linalg.norm(moments / (1 - 0.9)) == pytest.approx(0.01, rel=1e-3)


@pytest.mark.parametrize("rate", [3.0, 30.0, 1e20])
def test_divergence_is_an_error_with_advice(tmp_path, rate):
    with pytest.raises(lm.LMError, match=r"lower train\.learning_rate"):
        train_network(tmp_path, train={"steps": 50, "learning_rate": rate})


def test_a_run_that_diverges_keeps_its_best_model(tmp_path, monkeypatch):
    step = loop.Learner.step

    def failing_step(learner, batches, plan):
        return step(learner, batches, plan._replace(learning_rate=1e9) if plan.step > 20 else plan)

    monkeypatch.setattr(loop.Learner, "step", failing_step)
    with pytest.raises(lm.LMError, match=r"diverged .* kept as .*best\.safetensors"):
        train_network(tmp_path, train={"steps": 50, "precision": "float32"})
    best = min(point.value for point in curve(tmp_path, "dev/perplexity"))
    kept = lm.load(tmp_path / "best.safetensors")
    assert lm.perplexity(kept, DEV).ppl == pytest.approx(best, rel=1e-5)


@pytest.mark.parametrize(
    "settings",
    [
        *({"kind": kind, "context": "document"} for kind in NETWORKS),
        *({"output": output} for output in OUTPUTS),
        {"unit": "subword", "train": {"samples": 50, "accumulate": 2}},
    ],
    ids=str,
)
def test_resuming_ends_with_the_weights_of_an_unbroken_run(tmp_path, monkeypatch, settings):
    def interrupt(spent, _):
        if 0.5 < spent < 1:
            raise KeyboardInterrupt

    monkeypatch.setattr(loop, "_CHECKPOINT_SECONDS", 0)
    settings = settings | {"train": {"steps": 20} | settings.get("train", {})}
    train_network(tmp_path / "unbroken", **settings)
    with pytest.raises(KeyboardInterrupt):
        train_network(tmp_path / "broken", progress=interrupt, **settings)
    shares = []
    train_network(tmp_path / "broken", progress=lambda spent, _: shares.append(spent), **settings)
    assert shares[0] == 11 / 20
    unbroken, resumed = (tmp_path / run / "best.safetensors" for run in ("unbroken", "broken"))
    assert resumed.read_bytes() == unbroken.read_bytes()


def test_memory_does_not_grow_with_the_text():
    def peak(repeats):
        job = Job(LstmSettings(size=4), [TRAIN] * repeats, None, 1, "cpu")
        with tempfile.TemporaryFile() as file:
            tracemalloc.start()
            tokens = len(prepare(job, file).text)
            _, most = tracemalloc.get_traced_memory()
            tracemalloc.stop()
        return tokens, most

    peak(1)
    (_, small), (tokens, large) = peak(2), peak(200)
    assert large - small < tokens * 4 / 10


@pytest.mark.parametrize(
    ("settings", "message"),
    [
        ({"layers": 10**9}, "layers = 1,000,000,000 is above the limit of 1,000"),
        ({"size": 10**7}, "above the limit of 65,536"),
        ({"train": {"accumulate": 10**12}}, "above the limit of 4,096"),
        ({"size": 65_536, "layers": 50}, "weights takes .* of memory"),
    ],
)
def test_a_size_that_cannot_be_trained_is_refused(settings, message):
    models = {"m": {"kind": "lstm", **settings}}
    with pytest.raises(lm.LMError, match=message):
        lm.train({"data": {"train": TRAIN, "dev": DEV}, "models": models})


def test_threads_that_train_at_once_get_the_weights_of_their_seeds(tmp_path):
    def trained(name, seed):
        return weights(train_network(tmp_path / name, seed=seed, train={"steps": 5}))

    with ThreadPoolExecutor(2) as pool:
        together = list(pool.map(trained, "ab", (1, 2)))
    for threaded, alone in zip(together, map(trained, "cd", (1, 2)), strict=True):
        assert torch.allclose(threaded, alone, atol=1e-5)
