import tempfile

import pytest
import torch

import lm
from lm.core.model_kinds import settings_class
from lm.neural.training import loop
from lm.neural.training.batching import document_steps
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


@pytest.mark.parametrize("shape", SHAPES, ids=name_of)
def test_a_step_waits_only_for_its_loss(gpu, shape, recwarn):
    if not gpu.startswith("cuda"):
        pytest.skip("only CUDA reports its waits")
    settings = settings_class(shape["kind"])(size=16, context="document", **shape)
    with tempfile.TemporaryFile() as file:
        start = prepare(Job(settings, TRAIN, None, 1, gpu), file)
        learner, steps = (
            Learner(start.predictor, start.text, 1, start.words),
            document_steps(start.text, 64, 8, 1, 1),
        )
        learner.step(next(steps), Plan(1, 0.001, 1.0, True))
        torch.cuda.set_sync_debug_mode("warn")
        try:
            learner.step(next(steps), Plan(2, 0.001, 1.0, True))
        finally:
            torch.cuda.set_sync_debug_mode("default")
    waits = [(w.filename, w.lineno) for w in recwarn if "called a synchronizing" in str(w.message)]
    assert len(waits) == 1, waits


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
