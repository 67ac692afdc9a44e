import os
import re
import signal
import uuid
from functools import cache
from pathlib import Path
from typing import NamedTuple

import pytest
from hypothesis import settings

import lm
from lm.cli.main import main
from tests.support import TRAIN, train_network

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=60, database=None)
settings.load_profile("seeded")
# A shell starts background jobs deaf to Ctrl-C, which the processes that we start would inherit.
signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture(autouse=True)
def score_cache(tmp_path_factory, monkeypatch):
    """Each test has its own, which is made only if it is used."""
    folder = tmp_path_factory.getbasetemp() / "scores" / uuid.uuid4().hex
    monkeypatch.setenv("LM_CACHE_DIR", str(folder))
    return folder


@pytest.fixture(scope="session")
def pretrained(tmp_path_factory):
    """Gives the folder of a tiny model, by its name in `tests.pretrained.tiny`."""
    from tests.pretrained.tiny import save

    home = tmp_path_factory.mktemp("pretrained")
    return cache(lambda name: save(name, home / name))


@pytest.fixture(scope="session")
def reference_data():
    if not (folder := os.environ.get("LM_REFERENCE_DATA")):
        pytest.skip("LM_REFERENCE_DATA does not name the folder of reference corpora")
    return Path(folder)


@pytest.fixture(scope="session")
def trigram():
    return lm.build(TRAIN, order=3)


@pytest.fixture(scope="session")
def lstm(tmp_path_factory):
    return train_network(tmp_path_factory.mktemp("lstm"), layers=2, train={"steps": 30})


@pytest.fixture(scope="session")
def tokenizers(tmp_path_factory):
    from tests.text.tokenizers.recognisers import write_tokenizers

    return write_tokenizers(tmp_path_factory.mktemp("tokenizers"))


@pytest.fixture(scope="session")
def token_lstm(tmp_path_factory, tokenizers):
    train = {"steps": 120, "learning_rate": 0.03}
    folder, tokenizer = tmp_path_factory.mktemp("tokens"), str(tokenizers["bpe.model"])
    return train_network(folder, tokenizer=tokenizer, train=train)


@pytest.fixture(scope="module")
def cluster():
    """A real scheduler, with two workers in other processes, on loopback."""
    distributed = pytest.importorskip("distributed")
    options = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": 50}
    with distributed.LocalCluster(n_workers=2, threads_per_worker=1, **options) as started:
        yield started


class Outcome(NamedTuple):
    status: int
    out: str
    err: str


@pytest.fixture
def cli(capsys, monkeypatch, tmp_path):
    """Run `lm` in this process, in an empty folder."""
    monkeypatch.chdir(tmp_path)

    def run(*arguments, status=0):
        code = 0
        try:
            main([str(argument) for argument in arguments])
        except SystemExit as stop:
            code = stop.code
        out, err = capsys.readouterr()
        outcome = Outcome(code, out, re.sub("lm: compiling.*\n", "", err))  # Any test may be first.
        assert code == status, outcome.err
        return outcome

    return run
