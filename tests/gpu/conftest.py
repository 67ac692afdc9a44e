"""Tests that compare a GPU with the CPU. They need no network and no outside data.

With `LM_TEST_DEVICE=cpu` they run without a GPU, which checks only the tests themselves.
"""

import os

import pytest

from lm.neural.device import choose_device


@pytest.fixture(scope="session", autouse=True)
def gpu():
    name = os.environ.get("LM_TEST_DEVICE", "auto")
    if (device := choose_device(name)).type == "cpu" and name == "auto":
        pytest.skip("there is no GPU")
    return str(device)
