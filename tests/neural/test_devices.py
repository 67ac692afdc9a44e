import json
import os
import re
import subprocess
import sys
import tempfile
from itertools import accumulate, chain, product, repeat
from types import SimpleNamespace

import numpy as np
import pytest
import torch
from torch.utils._python_dispatch import TorchDispatchMode
from torch.utils._pytree import tree_leaves

import lm
from lm.core.model_kinds import settings_class
from lm.neural import device_check, speed
from lm.neural.device import choose_device, mixed_precision
from lm.neural.dropout import set_strength
from lm.neural.outputs.adaptive import AdaptiveOutput
from lm.neural.outputs.classes import ClassOutput
from lm.neural.outputs.full import CandidateSampler
from lm.neural.outputs.word_groups import WordGroups
from lm.neural.predictor import Predictor
from lm.neural.training import torchrun
from lm.neural.training.batching import document_steps
from lm.neural.training.gradient_step import Learner
from lm.neural.training.initialization import Job, prepare
from lm.neural.training.schedule import Plan
from lm.pretrained.softmax import Head
from tests.support import DEV, NETWORKS, OUTPUTS, TRAIN, lines, train_network

GPUS = ["cuda"] * torch.cuda.is_available() + ["mps"] * torch.backends.mps.is_available()


class OneDevice(TorchDispatchMode):
    """A GPU's rule, which meta tensors do not enforce: only scalars may come from elsewhere.

    A copy to the device must not wait for it either.
    """

    is_waiting_allowed = False

    def __torch_dispatch__(self, function, types, args=(), kwargs=None):
        tensors = [t for t in tree_leaves((args, kwargs)) if isinstance(t, torch.Tensor) and t.ndim]
        assert len({tensor.device for tensor in tensors}) <= 1, function
        if function is torch.ops.aten._to_copy.default and args[0].is_cpu and "device" in kwargs:
            assert kwargs.get("non_blocking") or self.is_waiting_allowed, "it waits"
        return function(*args, **kwargs or {})


def test_the_rule_catches_a_misplaced_tensor():
    with OneDevice(), pytest.raises(AssertionError, match="embedding"):
        torch.nn.functional.embedding(torch.tensor([0]), torch.empty(2, 2, device="meta"))
    with OneDevice(), pytest.raises(AssertionError, match="it waits"):
        torch.tensor([0]).to("meta")


@pytest.mark.parametrize("kind", NETWORKS)
@pytest.mark.parametrize(("output", "unit"), [*product(OUTPUTS, ["word"]), ("full", "char")])
def test_no_tensor_is_left_on_the_cpu(kind, output, unit):
    settings = settings_class(kind)(
        size=8, embedding_size=4, layers=2, output=output, copy_window=4, unit=unit
    )
    with tempfile.TemporaryFile() as file:
        start = prepare(Job(settings, TRAIN, None, 1, "cpu"), file)
        (rows,) = next(document_steps(start.text, 8, 3, 1, seed=1))
        tensors = rows.tensors(start.text.ids)
    predictor, state = start.predictor.to("meta").train(), ()
    with OneDevice() as rule:
        for sample in (
            (),
            CandidateSampler(start.text.counts, 20).draw() if output == "full" else (),
        ):
            losses, state = predictor(*tensors, tuple(part.detach() for part in state), sample)
            losses.sum().backward()
        rule.is_waiting_allowed = True
        read, _ = predictor.eval().read(tensors[0], state)
        assert predictor.log_probs(read).is_meta
    assert all(weight.grad.is_meta for weight in predictor.parameters())


@pytest.mark.parametrize("output", OUTPUTS)
def test_a_step_for_a_graph_needs_only_the_shapes_of_its_tensors(output):
    """Meta tensors have no values."""
    settings = settings_class("lstm")(size=8, output=output, copy_window=4)
    with tempfile.TemporaryFile() as file:
        start = prepare(Job(settings, TRAIN, None, 1, "cpu"), file)
        batch = next(document_steps(start.text, 64, 8, 1, seed=1))[0].tensors(start.text.ids)
    predictor = start.predictor.to("meta").train()
    selection = predictor.words.select(batch[1].flatten(), padded=True)
    batch, selection = ([part.to("meta") for part in group] for group in (batch, selection))
    set_strength(predictor, torch.ones((), device="meta"))
    with OneDevice():
        losses, _ = predictor(*batch, (), selection)
        losses.sum().backward()
    assert losses.shape == (batch[0].numel(),)
    assert all(weight.grad.is_meta for weight in predictor.parameters())


@pytest.mark.parametrize("layer_class", [ClassOutput, AdaptiveOutput])
def test_padding_gives_few_shapes_and_changes_no_gradient(layer_class):
    torch.manual_seed(0)
    layer = layer_class(WordGroups.from_labels(np.arange(300) % 3), 8)
    hidden, shapes = torch.randn(70, 8, requires_grad=True), {False: set(), True: set()}
    for targets in torch.randint(2, 300, (30, 70)):
        results = []
        for padded in shapes:
            layer.zero_grad()
            hidden.grad, selection = None, layer.select(targets, padded)
            (losses := layer.losses(hidden, targets, selection)).sum().backward()
            results.append([losses, hidden.grad, *(w.grad for w in layer.parameters())])
            shapes[padded].add(tuple(part.shape for part in selection))
        torch.testing.assert_close(*results)
    assert len(shapes[True]) <= min(4, len(shapes[False]))


def test_embedding_in_every_band_gives_the_same_vectors():
    layer, ids = (
        AdaptiveOutput(WordGroups.from_labels(np.arange(60) % 7 // 3), 16),
        torch.arange(60),
    )
    torch.testing.assert_close(layer._embed_in_every_band(ids), layer.embed(ids))


@pytest.mark.parametrize(
    ("gpus", "mps", "chosen"), [(2, False, "cuda:0"), (0, True, "mps"), (0, False, "cpu")]
)
def test_auto_prefers_an_accelerator(monkeypatch, gpus, mps, chosen):
    monkeypatch.setattr(torch.cuda, "device_count", lambda: gpus)
    monkeypatch.setattr(torch.cuda, "is_available", lambda: gpus > 0)
    monkeypatch.setattr(torch.backends.mps, "is_available", lambda: mps)
    assert choose_device("auto") == torch.device(chosen)
    with pytest.raises(lm.LMError, match="'cuda:2' is not available"):
        choose_device("cuda:2")


def test_auto_passes_over_a_gpu_that_cuda_cannot_use(monkeypatch):
    monkeypatch.setattr(torch.cuda, "device_count", lambda: 1)
    monkeypatch.setattr(torch.cuda, "is_available", lambda: False)
    monkeypatch.setattr(torch.backends.mps, "is_available", lambda: False)
    assert choose_device("auto") == torch.device("cpu")


def test_an_error_does_not_wait_for_the_other_processes(monkeypatch):
    calls = []
    monkeypatch.setattr(torch.distributed, "init_process_group", lambda *_, **__: None)
    monkeypatch.setattr(torch.distributed, "destroy_process_group", lambda: calls.append("waited"))
    with pytest.raises(ZeroDivisionError), torchrun.joined("cpu"):
        raise ZeroDivisionError
    assert not calls
    with torchrun.joined("cpu"):
        pass
    assert calls == ["waited"]


class Recording(TorchDispatchMode):
    def __init__(self):
        super().__init__()
        self.calls = []

    def __torch_dispatch__(self, function, types, args=(), kwargs=None):
        self.calls.append((str(function), args))
        return function(*args, **kwargs or {})


def test_scoring_adds_into_no_empty_band(tmp_path):
    model = train_network(tmp_path, output="adaptive", train={"steps": 1})
    model.score(lines(TRAIN))
    with Recording() as common:
        model.score(["the"])
    with Recording() as rare:
        model.score([" ".join(list(model.vocabulary)[-3:])])
    sizes = [
        [len(args[2]) for name, args in recording.calls if "index_add" in name]
        for recording in (common, rare)
    ]
    assert sizes[1]
    assert 0 not in sizes[0] + sizes[1]


def test_the_class_outputs_operations_do_not_grow_with_the_classes():
    def operations(classes):
        layer = ClassOutput(WordGroups.from_labels(np.arange(2000) % classes), 8)
        hidden = torch.randn(512, 8, requires_grad=True)
        with Recording() as step:
            layer.losses(hidden, torch.arange(3, 515)).sum().backward()
        with Recording() as prediction:
            layer.log_probs(hidden[0])
        return len(step.calls), len(prediction.calls)

    counts = np.array([operations(classes) for classes in (5, 50, 500)])
    assert np.ptp(counts, axis=0).max() <= 4  # Some shapes of tile need a copy, and some do not.
    assert counts.max() < 120


def test_the_device_check_reports_each_kind_and_catches_faults(cli, monkeypatch):
    for name, value in {"_WORDS": 30, "_SENTENCES": 100, "_RATE": 0.03}.items():
        monkeypatch.setattr(device_check, name, value)
    quick = "check-device", "--device=cpu", "--size=8", "--batch-tokens=128", "--steps=15"
    checks = json.loads(cli(*quick, "--json").out)["checks"]
    assert [(check["kind"], check["output"], check["unit"]) for check in checks] == [
        *product(NETWORKS, OUTPUTS, ["word"]),
        ("lstm", "full", "char"),
    ]
    assert all(check["tokens_per_second"] > 0 and not check["problems"] for check in checks)

    def moved_wrongly(predictor):
        if predictor.settings.output == "class":
            raise NotImplementedError("no such operator")
        if predictor.ngrams:
            predictor.ngrams.powers += 1
        elif predictor.settings.output == "full":
            predictor.norm.weight.data *= 2
        return predictor

    monkeypatch.setattr(device_check, "NETWORKS", ["lstm"])
    monkeypatch.setattr(Predictor, "cpu", moved_wrongly)
    outcome = cli(*quick, status=1)
    assert "lstm, full, word: scores differ; gradients differ" in outcome.err
    assert "lstm, class, word: no such operator" in outcome.err
    assert "lstm, full, char: scores differ" in outcome.err
    assert re.findall(r"\bok|FAILED", outcome.out) == ["FAILED", "FAILED", "ok", "FAILED"]


@pytest.mark.parametrize(("keyword", "value"), [("size", 6), ("batch_tokens", 0), ("steps", 9)])
def test_the_device_check_names_a_bad_option_for_its_caller(cli, keyword, value):
    flag = f"--{keyword.replace('_', '-')}"
    assert f"error: {flag} must be" in cli("check-device", flag, value, status=1).err
    with pytest.raises(lm.LMError, match=f"^{keyword} must be"):
        lm.check_device("cpu", **{keyword: value})


@pytest.mark.skipif(bool(GPUS), reason="there is a GPU")
def test_the_device_check_does_not_pass_for_want_of_a_gpu(cli):
    assert "finds no GPU" in cli("check-device", status=1).err


def test_a_step_reads_from_the_device_only_at_its_end(monkeypatch):
    """A meta tensor has no values, so any earlier read would raise."""
    settings = settings_class("lstm")(size=8, train={"accumulate": 3})
    reads, item = [], torch.Tensor.item
    monkeypatch.setattr(torch.optim.AdamW, "step", lambda _: None)  # It has no fused form there.
    monkeypatch.setattr(torch.Tensor, "item", lambda t: reads.append(t) if t.is_meta else item(t))
    with tempfile.TemporaryFile() as file:
        start = prepare(Job(settings, TRAIN, None, 1, "cpu"), file)
        learner = Learner(start.predictor.to("meta"), start.text, 1, start.words)
        learner.step(next(document_steps(start.text, 8, 3, 3, seed=1)), Plan(1, 0.001, 1.0, False))
    assert len(reads) == 1


def test_each_process_takes_its_own_gpu(monkeypatch):
    monkeypatch.setattr(torch.cuda, "device_count", lambda: 2)
    monkeypatch.setattr(torch.cuda, "is_available", lambda: True)
    monkeypatch.setenv("LOCAL_RANK", "1")
    assert torchrun.own_device("auto") == torchrun.own_device("cuda") == torch.device("cuda:1")
    monkeypatch.setenv("LOCAL_WORLD_SIZE", "2")
    with pytest.raises(lm.LMError, match="cannot share cuda:1"):
        torchrun.own_device("cuda:1")


def test_an_lstm_takes_bfloat16_on_a_processor_without_it(tmp_path):
    (tmp_path / "c.toml").write_text(f"""
        data = {{ train = '{TRAIN}', dev = '{DEV}' }}
        models.lstm = {{ kind = "lstm", size = 8, train = {{ steps = 2, precision = "bfloat16" }} }}
    """)
    command, older = [sys.executable, "-m", "lm", "train", "c.toml"], {"ONEDNN_MAX_CPU_ISA": "AVX2"}
    assert not subprocess.run(command, cwd=tmp_path, env=os.environ | older).returncode


def test_torch_running_out_of_memory_is_one_line(cli, monkeypatch):
    monkeypatch.setattr(lm, "load", lambda *_, **__: torch.empty(1 << 60, dtype=torch.uint8))
    assert "out of memory; use less" in cli("info", TRAIN, status=1).err


@pytest.mark.parametrize(
    ("has_it", "precision", "dtype"),
    [
        (True, "auto", torch.bfloat16),
        (False, "auto", torch.float32),
        (True, "float32", torch.float32),
        (False, "bfloat16", torch.bfloat16),
    ],
)
def test_bfloat16_is_used_only_where_the_processor_has_it(monkeypatch, has_it, precision, dtype):
    monkeypatch.setattr(torch.cpu, "_is_avx512_bf16_supported", lambda: has_it)
    with mixed_precision(torch.device("cpu"), precision):
        assert (torch.ones(2, 2) @ torch.ones(2, 2)).dtype == dtype


@pytest.fixture
def probe(monkeypatch):
    """Measures the speed on a clock by which the products take these times, and then the last."""

    def measure(*seconds):
        took = chain(seconds, repeat(seconds[-1]))
        ticks = accumulate(chain.from_iterable((0, each) for each in took))
        monkeypatch.setattr(speed, "time", SimpleNamespace(perf_counter=ticks.__next__))
        return speed.operations_per_second(torch.device("cpu"), "float32")

    return measure


def test_slow_products_do_not_lower_the_measured_speed(probe, monkeypatch):
    monkeypatch.setenv("LM_CACHE_DIR", "")
    assert probe(0.4, 0.01) == pytest.approx(probe(0.01))
    assert probe(*[0.01] * 4, 0.03) == pytest.approx(probe(0.01))
    assert probe(0.02) == pytest.approx(probe(0.01) / 2)


def test_the_speed_is_kept_until_a_clearly_higher_one_is_measured(probe):
    assert probe(0.02) == probe(0.05) == probe(0.017) < probe(0.01) == probe(0.02)


def test_scoring_by_a_pretrained_head_indexes_by_no_mask():
    """That would wait for a GPU."""
    head, ids = Head(torch.nn.Linear(4, 5000), None), torch.tensor([0, 1, 2])
    with torch.no_grad(), Recording() as scoring:
        head.chosen(torch.randn(3, 4), ids, 2000 * ids, torch.ones(5000, 2))
    used = [t for name, args in scoring.calls if "index" in name for t in tree_leaves(args)]
    assert {t.dtype for t in used if isinstance(t, torch.Tensor)} == {torch.float32, torch.int64}
