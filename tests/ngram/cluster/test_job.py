"""Whole builds on a real scheduler, whose files must be those of a local build."""

import gzip
import json
import os
import signal
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import lm
from lm.io.paths import FileRange
from lm.ngram import build
from lm.ngram.cluster import job, joining, reading
from lm.ngram.estimation.smoothing import METHODS
from lm.ngram.trie import rows
from tests.support import DEV, TEST, TRAIN


@pytest.fixture
def both(cli, cluster, monkeypatch):
    """Builds here, and then with no means left to do so. Gives the second run's outcome."""
    monkeypatch.setattr(reading, "LEAST_RANGE_BYTES", 3000)
    monkeypatch.setattr(reading, "MOST_RANGE_BYTES", 3000)
    monkeypatch.setattr(job, "_TALLIES_AT_ONCE", 2)

    def run(*arguments, name="model.arpa"):
        alone = cli("build", *arguments, "-o", name, "--json")
        expected = Path(name).read_bytes()
        Path(name).unlink()
        with monkeypatch.context() as patch:
            patch.delattr(build, "read_corpus")
            shared = cli("build", *arguments, "-o", name, "--json", *run.options)
        unpack = gzip.decompress if name.endswith(".gz") else bytes
        assert unpack(Path(name).read_bytes()) == unpack(expected)
        assert json.loads(shared.out) == json.loads(alone.out)
        assert not list(Path().glob(".*"))
        return shared

    run.options = "--scheduler", cluster.scheduler_address
    return run


@pytest.mark.parametrize(
    "options",
    [
        *(f"--smoothing {name}" for name in METHODS),
        "--order 2",
        "--order 4 --cutoffs 1,2,1,2",
        "--order 4 --prune 0,0,1",
        "--order 4 --backoff --closed --vocab words",
        "--normalize en,case=upper",
    ],
)
def test_the_workers_write_the_same_arpa(both, monkeypatch, options):
    Path("words").write_text("\n".join([*lm.vocab(DEV, 60), "unseen"]))
    monkeypatch.delattr(joining, "join_tables")
    both(TRAIN, *options.split())


def test_python_has_the_workers_write_arpa_too(cluster, monkeypatch, tmp_path, trigram):
    trigram.save(expected := tmp_path / "local.arpa")
    monkeypatch.delattr(joining, "join_tables")
    monkeypatch.delattr(build, "read_corpus")
    path, address = tmp_path / "shared.arpa", cluster.scheduler_address
    assert lm.build_file(TRAIN, path, scheduler=address) == trigram.info()
    assert path.read_bytes() == expected.read_bytes()


def test_the_workers_never_write_over_the_text(cluster, tmp_path):
    (text := tmp_path / "text").write_text("a b\n")
    for source in text, str(text), [TRAIN, text], tmp_path:
        with pytest.raises(lm.LMError, match="also an input"):
            lm.build_file(source, text, scheduler=cluster.scheduler_address)
    assert text.read_text() == "a b\n"


@pytest.mark.parametrize("name", ["model.safetensors", "model.arpa.gz", "model.klm"])
def test_any_files_give_any_format(both, name):
    Path("a.gz").write_bytes(gzip.compress(DEV.read_bytes()))
    Path("b").write_bytes(TEST.read_text().encode("utf-8-sig"))
    Path("c").write_text("\n" * 7000)
    both("a.gz", TRAIN, "b", "c", "--order", 4, "--cutoffs", "1,1,2", name=name)


@pytest.mark.parametrize("encoding", ["cp1250", "utf-16"])
def test_the_workers_decode_as_the_client_does(both, encoding):
    Path("text").write_bytes(f"{TRAIN.read_text()}Luka Modrić\n".encode(encoding))
    both("text", "--encoding", encoding)
    assert "Modrić" in lm.load("model.arpa").vocabulary


def test_the_client_writes_where_the_workers_may_not(both, monkeypatch):
    def ask_workers(client, question, argument):
        return ask(client, question, "/dev/null" if question is joining.can_write_in else argument)

    ask = job.ask_workers
    monkeypatch.setattr(job, "ask_workers", ask_workers)
    monkeypatch.delattr(joining, "write_lines")
    assert "cannot all write" in both(TRAIN).err


def test_a_tiny_text_gives_its_warnings_and_loses_its_empty_orders(both):
    Path("tiny").write_text("a <s> b\n")
    printed = both("tiny", "--order", 7).err
    assert all(sign in printed for sign in ("inside a sentence", "discounts", "no n-grams above"))


def test_bad_text_is_an_error_of_the_users_own(cli, both):
    Path("blank").write_text("\n")
    Path("bad").write_bytes(TRAIN.read_bytes() * 200 + b"\xff\n")
    Path("chinese").write_text("我们在北京工作\n")
    faults = {"blank": "no sentences", "bad": "not valid UTF-8", "chinese": "unsegmented"}
    for name, message in faults.items():
        assert message in cli("build", name, "-o", "x", *both.options, status=1).err


def test_a_workers_message_names_the_option_for_the_caller(cli, both):
    Path("bad").write_bytes(b"a \xff b\n")
    assert "--encoding" in cli("build", "bad", "-o", "x", *both.options, status=1).err
    with pytest.raises(lm.LMError, match="assume_encoding") as raised:
        lm.build("bad", scheduler=both.options[1])
    assert "--encoding" not in str(raised.value)


def test_a_worker_killed_midway_changes_nothing(both, cluster, monkeypatch):
    with cluster.get_client() as client:
        client.wait_for_workers(2)
        victims = list(client.run(os.getpid).values())

    def killing(step):
        def run(self, *arguments):
            result = step(self, *arguments)
            os.kill(victims.pop(), signal.SIGKILL)
            return result

        return run

    for name in "_estimate", "_outcome":
        monkeypatch.setattr(job.ClusterBuild, name, killing(getattr(job.ClusterBuild, name)))
    both(TRAIN, "--order", 4)
    assert not victims
    with cluster.get_client() as client:
        client.wait_for_workers(2)


def test_partitions_join_into_a_model_with_wide_rows(both, monkeypatch):
    monkeypatch.setattr(rows, "NARROW", np.int8)
    both(TRAIN, "--order", 4, name="model.safetensors")
    assert lm.load("model.safetensors").table.levels[-1].starts.dtype == np.int64


@given(st.text("ab\n", max_size=30), st.integers(1, 9))
def test_ranges_hold_each_line_once(tmp_path_factory, text, size):
    (path := tmp_path_factory.mktemp("ranges") / "text").write_text(text)
    parts = [FileRange(str(path), at, at + size).read() for at in range(0, len(text), size)]
    assert b"".join(parts).decode() == text
    assert all(part.endswith(b"\n") for part in [*filter(None, parts)][:-1])
