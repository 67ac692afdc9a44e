"""Whole builds on a real scheduler, whose files must be those of a local build."""

import gzip
import json
import os
import signal
import tempfile
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import lm
from lm.io.paths import FileRange
from lm.ngram import build
from lm.ngram.cluster import arpa_pieces, job, joining, partitioning, reading, shuffle
from lm.ngram.estimation.smoothing import METHODS
from lm.ngram.trie import rows
from lm.text.vocabulary import EOS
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


def text_of_few_phrases(seed):
    """Half of its words are `a`, and it has sentences of one word and of many."""
    random = np.random.default_rng(seed)
    words = random.choice(list("abcdef"), 1500, p=[0.5, 0.2, 0.1, 0.1, 0.07, 0.03])
    return (
        "\n".join(map(" ".join, np.split(words, np.unique(random.integers(1, 1500, 300))))) + "\n"
    )


@pytest.mark.parametrize(
    ("options", "name"),
    [
        ("--order 5", "model.safetensors"),
        ("--order 5 --cutoffs 1,40,1,30,4", "model.safetensors"),
        ("--order 4 --prune 0,1,9 --closed --vocab words", "model.arpa"),
    ],
)
def test_common_words_and_phrases_are_divided_among_partitions(both, monkeypatch, options, name):
    Path("text").write_text(text_of_few_phrases(len(options)))
    Path("words").write_text("a\nb\nc\nd\ne\n")
    monkeypatch.setattr(job, "_MOST_TOKENS", 200)
    monkeypatch.setattr(shuffle, "_FAN_OUT", 4)
    both("text", *options.split(), name=name)


def test_a_partition_is_small_however_common_a_word_is(tmp_path):
    random = np.random.default_rng(0)
    lines = (" ".join(f"of the w{n}" for n in row) for row in random.integers(999, size=(300, 30)))
    (path := tmp_path / "text").write_text("\n".join(lines))
    share = reading.read(None, None, [path])
    words = reading.choose_words(None, False, share.tally)
    samples = [partitioning.sample(40, 3, share, words)]
    boundaries = partitioning.choose_boundaries(40, len(words.counts), samples)
    ids = words.vocabulary.find(share.tally.spans)[np.concatenate(share.ids)]
    trigrams = np.lib.stride_tricks.sliding_window_view(ids, 3)
    sizes = boundaries.routes(trigrams[trigrams[:, 0] != EOS]).sizes
    assert sizes.max() < 1.6 * len(ids) / 40 < words.counts.max() / 5


@pytest.mark.parametrize(("senders", "partitions"), [(1, 1), (3, 17), (40, 5), (400, 300)])
def test_a_shuffle_delivers_in_order_with_few_tasks(senders, partitions):
    def each(function, *lists):
        tasks.append(len(lists[0]))
        return list(map(function, *lists))

    tasks, outgoing = [], [[(s, p) for p in range(partitions)] for s in range(senders)]
    inboxes = [list(shuffle.opened(inbox)) for inbox in shuffle.shuffle(each, outgoing, partitions)]
    assert inboxes == [[(s, p) for s in range(senders)] for p in range(partitions)]
    assert sum(tasks) <= 32 * max(senders, partitions)


@pytest.mark.skipif(not hasattr(os, "geteuid") or os.geteuid(), reason="changing user needs root")
def test_workers_of_another_user_write_the_file(both, cluster, monkeypatch):
    with tempfile.TemporaryDirectory() as folder, cluster.get_client() as client:
        Path(folder).chmod(0o755)
        monkeypatch.chdir(folder)
        Path("text").write_bytes(TRAIN.read_bytes())
        both("text")  # The other user may be unable to read the package and its cache.
        mode = Path("model.arpa").stat().st_mode
        monkeypatch.delattr(joining, "join_tables")
        client.run(os.seteuid, 65534)
        try:
            both("text")
        finally:
            client.run(os.seteuid, 0)
        status = Path("model.arpa").stat()
        assert (status.st_uid, status.st_mode) == (0, mode)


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
        return ask(
            client, question, "/dev/null" if question is arpa_pieces.can_write_in else argument
        )

    ask = job.ask_workers
    monkeypatch.setattr(job, "ask_workers", ask_workers)
    monkeypatch.delattr(arpa_pieces, "write_order")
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
