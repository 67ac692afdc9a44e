import math
import tempfile
import tomllib
from itertools import product

import numpy as np
import pytest

import lm
from lm.core.model_kinds import settings_class
from lm.io import native_file
from lm.neural.training import loop, recipe
from lm.neural.training.batching import document_steps
from lm.neural.training.gradient_step import Learner
from lm.neural.training.initialization import Job, prepare
from lm.neural.training.schedule import Plan
from tests.support import DEV, NETWORKS, TRAIN, train_network

LAPTOP = 6e10  # Operations a second.


def zipf(ids, tokens):
    shares = 1 / np.arange(1, ids + 1)
    return np.ceil(tokens * shares / shares.sum()).astype(np.int64)


def chosen(counts, minutes, **table):
    table["train"] = table.get("train", {}) | {"minutes": minutes}
    settings = settings_class(table.get("kind", "lstm")).model_validate(table)
    return settings.with_choices(recipe.choose_for(settings, counts, 60 * minutes * LAPTOP))


@pytest.mark.parametrize(("kind", "context"), [*product(NETWORKS, ["sentence", "document"])])
def test_any_text_and_budget_give_valid_settings_that_grow_with_the_budget(kind, context):
    for ids, tokens in (4, 10), (50, 5e6), (10_000, 1e6), (200_000, 1e10):
        counts = zipf(ids, tokens)
        runs = [chosen(counts, 10.0**n, kind=kind, context=context) for n in range(-3, 5)]
        for run in runs:
            type(run).model_validate(run.model_dump())
        sizes = [run.size for run in runs]
        assert sizes == sorted(sizes)
        assert runs[0].dropout <= runs[-1].dropout


def test_more_text_gets_less_dropout_and_a_small_text_a_small_network():
    small, middle, large = (chosen(zipf(5000, tokens), 60) for tokens in (2e4, 1e6, 1e9))
    assert small.dropout > middle.dropout > large.dropout
    assert large.dropout < 0.02
    assert small.size < middle.size <= large.size


def test_a_long_run_gets_larger_batches_that_forget_as_much_in_an_epoch():
    def train(minutes, is_gpu):
        settings = settings_class("lstm")(size=256, train={"minutes": minutes})
        chosen = recipe.choose_for(settings, zipf(10_000, 4e6), 60 * minutes * LAPTOP, is_gpu)
        return settings.with_choices(chosen).train

    runs = train(20, False), train(90, False), train(200, True)
    assert [run.batch_tokens for run in runs] == [1024, 2048, 8192]
    decays = [run.weight_decay / run.batch_tokens for run in runs]
    assert decays == pytest.approx([decays[0]] * 3, rel=0.01)


def test_characters_forget_within_as_many_words_as_a_model_of_words():
    def decay(counts, **table):
        train = {"learning_rate": 0.003, "batch_tokens": 1024}
        return chosen(counts, 10, size=256, train=train, **table).train.weight_decay

    letters, words = np.full(26, 160_000), np.full(676, 3077)  # A word is two letters.
    assert decay(letters, unit="char") == pytest.approx(decay(words), rel=0.01)


def test_learnt_classes_are_more_than_the_square_root_unless_given():
    def classes(words, **table):
        return chosen(zipf(words + 2, 1e7), 10, output="class", **table).classes

    learnt = [classes(words, cluster=True) for words in (100, 5000, 50_000, 200_000)]
    assert learnt == [None, 200, 400, None]
    assert classes(5000) is None
    assert classes(5000, cluster=True, classes=7) == 7


def test_a_transformer_grows_deeper_with_its_time():
    layers = [chosen(zipf(10_000, 1e8), n, kind="transformer").layers for n in (1, 100, 10_000)]
    assert 2 == layers[0] < layers[1] < layers[2]


def test_only_characters_get_ngram_vectors_and_more_text_or_time_gets_more():
    small, brief, long = (
        chosen(zipf(50, tokens), minutes, unit="char").ngram_vectors
        for tokens, minutes in [(1e4, 60), (1e8, 1), (1e8, 60)]
    )
    assert 0 < small < brief < long
    assert chosen(zipf(50, 1e8), 60, unit="char", size=256).ngram_vectors == 320 * 256
    assert chosen(zipf(50, 1e8), 60, unit="char", ngram_vectors=0).ngram_vectors == 0
    assert chosen(zipf(50, 1e8), 60, unit="subword").ngram_vectors == 0
    with pytest.raises(ValueError, match='ngram_vectors needs unit = "char"'):
        chosen(zipf(50, 1e8), 60, ngram_vectors=100)


@pytest.mark.parametrize(("dropout", "kept"), [(0, 0.999), (1, 0.992)])
def test_ngram_vectors_decay_faster_as_the_dropout_rises(dropout, kept):
    table = {"unit": "char", "size": 8, "ngram_vectors": 1000, "train": {"weight_decay": 0.1}}
    with tempfile.TemporaryFile() as file:
        start = prepare(Job(settings_class("lstm")(**table), TRAIN, None, 1, "cpu"), file)
        rows, batches = start.predictor.ngrams.table, next(document_steps(start.text, 8, 4, 1, 1))
        before = rows.detach().clone()
        Learner(start.predictor, start.text, 1).step(batches, Plan(1, 0.01, dropout, False))
    assert (rows / before).median().item() == pytest.approx(kept)  # Most rows were not read.


def test_given_settings_are_kept_even_at_their_old_defaults():
    fixed = {"size": 256, "layers": 1, "dropout": 0.2, "skip": False, "copy_window": 0}
    train = {"learning_rate": 0.003, "batch_tokens": 512, "weight_decay": 0.0}
    settings = chosen(zipf(10_000, 1e6), 600, context="document", train=train, **fixed)
    assert settings.model_dump(include=set(fixed)) == fixed
    assert settings.train.model_dump(include=set(train)) == train
    assert settings.word_dropout > 0.05


def test_without_minutes_the_speed_of_the_machine_does_not_matter(tmp_path, monkeypatch):
    monkeypatch.delattr(recipe, "operations_per_second")
    assert train_network(tmp_path, train={"steps": 2}).predictor.settings.skip
    settings = settings_class("lstm")()
    assert recipe.choose_for(settings, zipf(50_000, 1e9), math.inf)["size"] == 256


def test_a_run_records_its_choices_and_they_train_the_same_model(tmp_path):
    data = {"train": TRAIN, "dev": DEV}
    models = {"net": {"kind": "lstm", "train": {"steps": 3}}}
    first = lm.train({"data": data, "models": models}, out=tmp_path / "first")
    assert (
        "size" not in tomllib.loads((tmp_path / "first/config.toml").read_text())["models"]["net"]
    )
    record = tomllib.loads((tmp_path / "first/settings/net.toml").read_text())
    assert record["models"]["net"]["size"] == first.models["net"].predictor.settings.size != 256
    again = lm.train({"data": data} | record, out=tmp_path / "again")
    assert again.results["models"]["net"]["dev_ppl"] == first.results["models"]["net"]["dev_ppl"]


def test_giving_a_key_that_was_chosen_trains_the_model_again(tmp_path):
    net = {"kind": "lstm", "train": {"steps": 1}}
    for more, has_skips in ({}, True), ({"skip": False}, False):
        config = {"data": {"train": TRAIN, "dev": DEV}, "models": {"net": net | more}}
        assert lm.train(config, out=tmp_path).models["net"].predictor.settings.skip == has_skips


@pytest.fixture
def stop_halfway(monkeypatch):
    def interrupt(spent, _):
        if spent > 0.5:
            raise KeyboardInterrupt

    def run(folder, **settings):
        with pytest.raises(KeyboardInterrupt):
            train_network(folder, progress=interrupt, **settings)

    monkeypatch.setattr(loop, "_CHECKPOINT_SECONDS", 0)
    return run


def test_a_run_resumes_with_its_choices_on_a_slower_machine(tmp_path, monkeypatch, stop_halfway):
    def dropout(folder, speed):
        monkeypatch.setattr(recipe, "operations_per_second", lambda *_: speed)
        return train_network(tmp_path / folder, train=train).predictor.settings.dropout

    train = {"minutes": 60, "steps": 10}
    monkeypatch.setattr(recipe, "operations_per_second", lambda *_: 1e12)
    stop_halfway(tmp_path / "stopped", train=train)
    assert dropout("stopped", 1) == dropout("fast", 1e12) != dropout("slow", 1)


def test_a_checkpoint_without_choices_resumes_with_the_fixed_defaults(tmp_path, stop_halfway):
    stop_halfway(tmp_path, skip=False, train={"steps": 10})
    stored = native_file.read(tmp_path / "resume")
    del stored.header["chosen"]
    native_file.write(tmp_path / "resume", stored)
    settings = train_network(tmp_path, train={"steps": 10}).predictor.settings
    assert (settings.skip, settings.dropout, settings.train.learning_rate) == (False, 0.2, 0.003)
