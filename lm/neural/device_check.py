"""Checking each kind of network on a device against the CPU, on a made-up text."""

import copy
import logging
import math
import tempfile
import time
from dataclasses import dataclass
from itertools import product

import numpy as np
import torch

from lm.core.adaptation.model import adapt
from lm.core.model import LanguageModel
from lm.core.model_kinds import settings_class
from lm.errors import LMError, check_whole, option
from lm.neural.device import choose_device
from lm.neural.dropout import set_strength
from lm.neural.networks import NETWORKS
from lm.neural.outputs import OUTPUTS
from lm.neural.predictor import Predictor
from lm.neural.training.batching import document_steps
from lm.neural.training.gradient_step import Learner
from lm.neural.training.initialization import Job, Start, prepare
from lm.neural.training.schedule import Plan
from lm.runtime.allocator import keeping_freed_memory
from lm.text.batch import Batch

_WORDS, _SENTENCES, _LENGTH = 10_000, 4000, 20
_WARM_UP_STEPS = 3
_GPU_WARM_UP_STEPS = 30  # Until the pointer's window is full, and the step is a CUDA graph.
_RATE = 0.003
_MOST_SCORE_GAP = 0.02  # In log10. These two allow for the TF32 products of cuDNN.
_MOST_GRADIENT_GAP = 0.02
_MOST_LOSS_LEFT = 0.98

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class NetworkCheck:
    kind: str
    output: str
    unit: str
    problems: list[str]
    score_gap: float | None = None
    """The largest difference from the CPU in a word's log10, by any way of scoring."""
    gradient_gap: float | None = None
    """The norm of the difference from the CPU's gradient, divided by the norm of that gradient."""
    tokens_per_second: float | None = None
    cpu_tokens_per_second: float | None = None


@dataclass(frozen=True)
class DeviceCheck:
    """What `lm.check_device` found."""

    device: str
    checks: list[NetworkCheck]
    """One for each network with each output layer, and one for character n-grams."""

    @property
    def passed(self) -> bool:
        return not any(check.problems for check in self.checks)


def check_device(
    device: str = "auto", *, size: int = 256, batch_tokens: int = 1024, steps: int = 20
) -> DeviceCheck:
    """Check every kind of network on a GPU against the CPU, and time its training.

    Args:
        device: `auto`, `cuda`, `cuda:N` or `mps`.
        size: The width of the networks. A multiple of 4.
        batch_tokens: The tokens in a step.
        steps: How many training steps to time, on each device.
    """
    if size < 1 or size % 4:
        raise LMError(
            f"{option('size')} must be a multiple of 4, the Transformer's number of heads"
        )
    check_whole("batch_tokens", batch_tokens)
    check_whole("steps", steps, least=10)
    if (chosen := choose_device(device)).type == "cpu" and device == "auto":
        raise LMError(
            "torch finds no GPU; install a build of it for yours, or try the check with "
            f"{option('device', 'cpu')}"
        )
    text, checks = _made_up_text(), []
    for kind, output, unit in [*product(NETWORKS, OUTPUTS, ["word"]), ("lstm", "full", "char")]:
        table = {"size": size, "output": output, "unit": unit, "context": "document"}
        settings = settings_class(kind)(**table, train={"batch_tokens": batch_tokens})
        with tempfile.TemporaryFile() as file, keeping_freed_memory():
            start = prepare(Job(settings, text, None, 1, "cpu"), file)
            sentences = start.in_units(Batch.from_sentences(text[:3])).texts()
            try:
                check = NetworkCheck(kind, output, unit, *_compare(start, chosen, sentences, steps))
            except (RuntimeError, NotImplementedError) as error:  # The others may still work.
                check = NetworkCheck(kind, output, unit, [str(error).partition("\n")[0]])
        log.info("%s, %s, %s: %s", kind, output, unit, "; ".join(check.problems) or "ok")
        checks.append(check)
    return DeviceCheck(str(chosen), checks)


def _made_up_text() -> list[str]:
    """Words with Zipf's frequencies, each with a sequel that a few steps can learn."""
    shares = 1 / np.arange(1, _WORDS + 1)
    shape = _SENTENCES, _LENGTH // 2
    ids = np.random.default_rng(0).choice(_WORDS, shape, p=shares / shares.sum())
    return [" ".join(f"w{i} w{i % 3}" for i in row) for row in ids]


def _compare(
    start: Start, device: torch.device, sentences: list[str], steps: int
) -> tuple[list[str], float | None, float | None, float, float]:
    _, cpu_speed = _train(start, torch.device("cpu"), steps)
    trained, speed = _train(start, device, steps)
    with torch.no_grad():
        before, after = (float(_loss(start, each)) for each in (start.predictor, trained))
    both = trained, copy.deepcopy(trained).cpu()
    scores, cpu_scores = (_scores(start.scorer(predictor), sentences) for predictor in both)
    gradient, cpu_gradient = (_gradient(start, predictor) for predictor in both)
    score_gap = float(np.abs(scores - cpu_scores).max())
    gradient_gap = float((gradient - cpu_gradient).norm() / cpu_gradient.norm())
    checks = {
        "the loss does not fall": after < _MOST_LOSS_LEFT * before,
        "scores differ": score_gap <= _MOST_SCORE_GAP,
        "gradients differ": gradient_gap <= _MOST_GRADIENT_GAP,
    }
    problems = [problem for problem, passes in checks.items() if not passes]
    return problems, _finite(score_gap), _finite(gradient_gap), speed, cpu_speed


def _finite(value: float) -> float | None:
    return value if math.isfinite(value) else None


def _train(start: Start, device: torch.device, steps: int) -> tuple[Predictor, float]:
    """The network, and its tokens a second."""
    predictor = copy.deepcopy(start.predictor).to(device)
    learner, bptt = Learner(predictor, start.text, 1, start.words), predictor.settings.train.bptt
    speeds = []
    batches = document_steps(start.text, learner.batch_tokens, bptt, lanes=1, seed=1)
    untimed = _GPU_WARM_UP_STEPS if device.type == "cuda" else _WARM_UP_STEPS
    for step in range(1, untimed + steps + 1):
        rows, began = next(batches), time.perf_counter()
        learner.step(rows, Plan(step, _RATE, dropout=0.1, may_sample=True))
        speeds.append(rows[0].tokens / (time.perf_counter() - began))
    return predictor, float(np.median(speeds[untimed:]))


def _scores(model: LanguageModel, sentences: list[str]) -> np.ndarray:
    """As a text, as an n-best list, a word at a time, for every next word, and adapting."""
    words = sentences[0].split()
    alike = [" ".join([*words[:-1], last]) for last in sentences[1].split()[:_LENGTH]]
    state, stepped = model.start_state(), []
    for word in words[:3]:
        log10, state = model.step(state, word)
        stepped.append(log10)
    return np.concatenate(
        [
            model.score(sentences).word_log10,
            model.score(alike, independent=True).word_log10,
            stepped,
            np.log10([probability for _, probability in sorted(model.next_words(words[0]))]),
            adapt(model, "cache,dynamic").score(sentences[:2]).word_log10,
        ]
    )


def _loss(start: Start, predictor: Predictor) -> torch.Tensor:
    """Of the same batch each time, without dropout."""
    (rows,) = next(document_steps(start.text, 1024, _LENGTH, lanes=1, seed=1))
    set_strength(predictor.train(), 0)  # cuDNN has gradients only in training mode.
    return predictor(*rows.tensors(start.text.ids), ())[0].mean()


def _gradient(start: Start, predictor: Predictor) -> torch.Tensor:
    predictor.zero_grad(set_to_none=False)
    _loss(start, predictor).backward()
    return torch.cat([w.grad.flatten().cpu() for w in predictor.parameters() if w.grad is not None])
