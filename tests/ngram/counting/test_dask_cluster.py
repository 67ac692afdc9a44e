"""Counting on a real scheduler, with workers in other processes, on loopback."""

import os
import signal
import socket

import pytest

import lm
from lm.errors import called_from, option
from lm.ngram.cluster import reading
from lm.ngram.counting import merge_shards, sharding
from lm.runtime import cluster as dask_cluster
from tests.support import TRAIN


@pytest.fixture(autouse=True)
def many_shards(monkeypatch):
    """And a text that the workers cannot see."""
    monkeypatch.setattr(sharding, "_USUAL_TOKENS", 100)
    monkeypatch.setattr(reading, "files_of", lambda _: None)


@pytest.mark.parametrize("command", ["build", "count"])
def test_the_workers_give_the_same_file(cli, cluster, monkeypatch, command):
    arguments = command, TRAIN, "--order", 4, "-o", "-"
    alone = cli(*arguments).out
    monkeypatch.delattr(sharding, "count_shard")
    assert cli(*arguments, "--scheduler", cluster.scheduler_address).out == alone


def test_a_worker_killed_midway_changes_nothing(cli, cluster, monkeypatch):
    alone, add, taken = cli("build", TRAIN, "-o", "-").out, merge_shards.Shards.add, []
    with cluster.get_client() as client:
        victim = min(client.run(os.getpid).values())

    def add_and_kill(self, runs):
        add(self, runs)
        taken.append(runs)
        if len(taken) == 3:
            os.kill(victim, signal.SIGKILL)

    monkeypatch.setattr(merge_shards.Shards, "add", add_and_kill)
    assert cli("build", TRAIN, "-o", "-", "--scheduler", cluster.scheduler_address).out == alone
    assert len(taken) > 10


@pytest.mark.parametrize(("interface", "name"), [("python", "tune_ref"), ("command", "--tune-ref")])
def test_a_task_names_options_as_its_caller_does(cluster, interface, name):
    with called_from(interface):
        results = dask_cluster.run_tasks(cluster.scheduler_address, option, ["tune_ref"])
        assert list(results) == [(0, name)]


def test_another_version_on_a_worker_is_refused(cluster, monkeypatch):
    monkeypatch.setattr(lm, "__version__", "99")
    with pytest.raises(lm.LMError, match="install wordodds 99 there"):
        lm.count(TRAIN, scheduler=cluster.scheduler_address)


def test_a_scheduler_that_is_not_there(monkeypatch):
    monkeypatch.setattr(dask_cluster, "_CONNECT_SECONDS", 0.2)
    with socket.socket() as unanswered:
        unanswered.bind(("127.0.0.1", 0))
        for address in f"127.0.0.1:{unanswered.getsockname()[1]}", "nonsense://":
            with pytest.raises(lm.LMError, match="cannot reach a dask scheduler"):
                lm.build(TRAIN, scheduler=address)


def test_a_client_that_has_given_up_is_a_lost_connection(cluster):
    def give_up():
        with dask_cluster.connected(cluster.scheduler_address) as client:
            client.close()
            client.submit(abs, 1)

    with pytest.raises(lm.LMError, match="was lost"):
        give_up()
