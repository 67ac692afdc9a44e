"""Training, loading and scoring leave the calling program's process-wide state as it was."""

import logging
import os
import random
import signal
import warnings

import numpy as np
import pytest
import torch

import lm
from tests.support import DEV, TRAIN, lines

matplotlib = pytest.importorskip("matplotlib")
transformers = pytest.importorskip("transformers")
hub_bars = pytest.importorskip("huggingface_hub.utils.tqdm")


def host_state():
    loggers = map(logging.getLogger, ["", "lm", "tensorboard", "transformers"])
    return {
        "loggers": [(log.level, log.propagate, [*log.handlers], [*log.filters]) for log in loggers],
        "bars": (transformers.logging.is_progress_bar_enabled(), {**hub_bars.progress_bar_states}),
        "warnings": [*warnings.filters],
        "environment": {**os.environ},
        "signals": [signal.getsignal(number) for number in signal.valid_signals()],
        "random": (random.getstate(), np.random.get_state()[1].tolist()),  # noqa: NPY002
        "torch's random": torch.get_rng_state().tolist(),
        "torch": (torch.get_num_threads(), torch.get_default_dtype(), torch.is_grad_enabled()),
        "matplotlib": dict(
            dict.items(matplotlib.rcParams)
        ),  # Reading the backend would choose one.
    }


def test_the_host_is_left_alone(pretrained, monkeypatch, caplog):
    folder, dev = pretrained("gpt2"), lines(DEV)[:3]
    # The first import of each of these adds filters for that library's own warnings.
    for module in "scipy.special", "sympy", "torch._dynamo", "tensorboard.compat.tensorflow_stub":
        pytest.importorskip(module)
    # The host's settings are not the defaults, so that a reset to those would show.
    caplog.set_level(logging.DEBUG, "tensorboard")
    caplog.set_level(logging.NOTSET, "transformers")
    monkeypatch.setitem(hub_bars.progress_bar_states, "mine", False)
    monkeypatch.delenv("TORCHINDUCTOR_CACHE_DIR", raising=False)
    before = host_state()

    lm.load(f"hf:{folder}").score(dev)
    assert host_state() == before
    models = {
        "net": {"kind": "lstm", "size": 8, "train": {"steps": 2}},
        "tuned": {"kind": "pretrained", "path": folder, "train": {"steps": 1}},
    }
    run = lm.train(
        {"data": {"train": lines(TRAIN)[:50], "dev": dev}, "models": models}, verbose=True
    )
    assert host_state() == before
    lm.adapt(run.models["net"], "dynamic").score(dev)
    assert host_state() == before
