import tempfile
from contextlib import contextmanager

import pytest
import torch

import lm
from lm.core.model_kinds import settings_class
from lm.neural.training import gradient_step, loop
from lm.neural.training.batching import document_steps, sentence_steps
from lm.neural.training.gradient_step import Learner
from lm.neural.training.initialization import Job, prepare
from lm.neural.training.schedule import Plan
from tests.support import DEV, NETWORKS, OUTPUTS, TRAIN, lines, train_network

QUICK = {"steps": 60, "learning_rate": 0.02}
SHAPES = [
    *({"kind": kind, "output": output} for kind in NETWORKS for output in OUTPUTS),
    {"kind": "lstm", "skip": False, "layers": 2},
    {"kind": "gru", "skip": True, "layers": 2, "copy_window": 8},
    {"kind": "rnn", "activation": "sigmoid", "layers": 2},
    {"kind": "transformer", "shift": False, "gated": False},
    {"kind": "lstm", "unit": "char"},
]


def name_of(shape):
    return "-".join(map(str, shape.values()))


def on_both(folder, gpu):
    return [lm.load(folder / "best.safetensors", device=device) for device in (gpu, "cpu")]


@pytest.mark.filterwarnings("error:RNN module weights")
@pytest.mark.parametrize("shape", SHAPES, ids=name_of)
def test_it_learns_and_scores_as_on_the_cpu(tmp_path, gpu, shape):
    train_network(tmp_path / "start", device=gpu, train={"steps": 1}, **shape)
    train_network(tmp_path, device=gpu, context="document", train=QUICK, **shape)
    there, here = on_both(tmp_path, gpu)
    expected = here.score(lines(DEV)).word_log10
    assert there.score(lines(DEV)).word_log10 == pytest.approx(expected, abs=0.03)
    untrained = lm.load(tmp_path / "start" / "best.safetensors", device=gpu)
    assert lm.perplexity(there, TRAIN).ppl < 0.9 * lm.perplexity(untrained, TRAIN).ppl


def test_gradients_and_every_way_of_scoring(gpu):
    checks = lm.check_device(gpu, size=64).checks
    assert [check for check in checks if check.problems] == []


@pytest.fixture
def cuda(gpu):
    if not gpu.startswith("cuda"):
        pytest.skip("this needs CUDA")
    return gpu


@contextmanager
def learning(device, shape, context="document", **train):
    """A learner, and its batches."""
    settings = settings_class(shape["kind"])(size=16, context=context, train=train, **shape)
    with tempfile.TemporaryFile() as file:
        start = prepare(Job(settings, TRAIN, None, 1, device), file)
        learner = Learner(start.predictor, start.text, 1, start.words)
        by_sentence = sentence_steps(start.text, 64, learner.lanes, 1)
        by_document = document_steps(start.text, 32, 4, learner.lanes, 1)
        yield learner, by_sentence if context == "sentence" else by_document


@pytest.mark.filterwarnings("ignore:Synchronization debug mode")
@pytest.mark.parametrize("shape", SHAPES, ids=name_of)
def test_a_step_does_not_wait_for_the_gpu(cuda, shape):
    with learning(cuda, shape) as (learner, steps):
        learner.step(next(steps), Plan(1, 0.001, 1.0, True))
        torch.cuda.set_sync_debug_mode("error")
        try:
            for step in range(2, 40):
                loss = learner.step(next(steps), Plan(step, 0.001, 1.0, True))
            with pytest.raises(RuntimeError, match="synchronizing"):
                torch.ones(1, device=cuda).item()
        finally:
            torch.cuda.set_sync_debug_mode("default")
    assert 0 < loss < 10


@pytest.mark.parametrize("context", ["sentence", "document"])
@pytest.mark.parametrize("shape", SHAPES, ids=name_of)
def test_graphs_train_as_plain_steps_do(monkeypatch, cuda, shape, context):
    """Dropout grows, two lanes share the graphs, and the softmax changes from sampled to exact."""

    train = {"accumulate": 2, "precision": "float32"}
    train |= {"samples": 12} if shape.get("output", "full") == "full" else {}

    def losses():
        with learning(cuda, shape, context, **train) as (learner, steps):
            plans = (Plan(step, 0.003, step / 80, step < 50) for step in range(1, 81))
            return [learner.step(next(steps), plan) for plan in plans]

    replays, replay = [], torch.cuda.CUDAGraph.replay
    monkeypatch.setattr(torch.cuda.CUDAGraph, "replay", lambda graph: replays.append(replay(graph)))
    graphed = losses()
    assert replays
    monkeypatch.setattr(gradient_step, "can_capture", lambda _: False)
    plain = losses()  # Differences in rounding grow as it trains.
    assert graphed[:40] == pytest.approx(plain[:40], rel=0.002)
    assert graphed == pytest.approx(plain, rel=0.02)


@pytest.mark.parametrize("resumed_on_cpu", [False, True])
def test_a_stopped_run_goes_on(tmp_path, monkeypatch, gpu, resumed_on_cpu):
    def interrupt(spent, _):
        if 0.5 < spent < 1:
            raise KeyboardInterrupt

    monkeypatch.setattr(loop, "_CHECKPOINT_SECONDS", 0)
    settings, shares = {"context": "document", "train": QUICK}, []
    unbroken = train_network(tmp_path / "unbroken", device=gpu, **settings)
    with pytest.raises(KeyboardInterrupt):
        train_network(tmp_path, device=gpu, progress=interrupt, **settings)
    settings["device"] = "cpu" if resumed_on_cpu else gpu
    resumed = train_network(tmp_path, progress=lambda spent, _: shares.append(spent), **settings)
    assert shares[0] > 0.5
    expected = lm.perplexity(unbroken, DEV).ppl
    assert lm.perplexity(resumed, DEV).ppl == pytest.approx(expected, rel=0.05)


@pytest.mark.parametrize("kind", ["lstm", "transformer"])
@pytest.mark.parametrize("method", ["cache", "dynamic", "cache,dynamic"])
def test_it_adapts_as_on_the_cpu(tmp_path, gpu, kind, method):
    model = train_network(tmp_path, device=gpu, kind=kind, context="document", train=QUICK)
    text = lines(DEV)[:5] * 4
    there, here = (lm.perplexity(lm.adapt(m, method), text).ppl for m in on_both(tmp_path, gpu))
    assert there == pytest.approx(here, rel=0.01)
    assert there < lm.perplexity(model, text).ppl


def test_seeds_and_a_sweep(gpu):
    """With several GPUs, they share the work."""
    lstm = {"kind": "lstm", "size": 16, "sweep": {"train.steps": [1, 40]}}
    config = {"data": {"train": TRAIN, "dev": DEV}, "seeds": [1, 2, 3], "models": {"lstm": lstm}}
    results = lm.train(config | {"device": gpu.partition(":")[0]}).results
    assert results["sweeps"]["lstm"]["chosen"] == "lstm@train.steps=40"
    assert len(set(results["models"]["lstm"]["dev_ppl_by_seed"])) == 3
