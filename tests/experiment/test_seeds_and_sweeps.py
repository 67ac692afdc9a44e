import json
import statistics
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import lm
from lm.evaluate.significance import Interval, across_seeds
from lm.experiment import gpu_workers, making, tasks
from lm.experiment.run_files import RunFiles
from lm.neural.training import loop
from tests.support import DEV, NBEST, TEST, TRAIN, Cells, lines

DATA = {"train": TRAIN, "dev": DEV, "test": TEST}
LSTM = {"kind": "lstm", "size": 8, "train": {"steps": 8, "learning_rate": 0.03}}
ORDERS = {"kind": "ngram", "sweep": {"order": [1, 3], "smoothing": ["witten-bell", "kneser-ney"]}}


def train(models, folder=None, **top):
    options = {"resume": top.pop("resume", False), "progress": top.pop("progress", None)}
    return lm.train({"data": DATA, "models": models} | top, out=folder, **options)


@pytest.fixture
def trained(monkeypatch):
    """The names of what is trained."""
    names = []

    def run_task(task, *arguments):
        names.append(task.name)
        tasks.run_task(task, *arguments)

    monkeypatch.setattr(making, "run_task", run_task)
    return names


@pytest.fixture(scope="module")
def seeded(tmp_path_factory):
    folder = tmp_path_factory.mktemp("seeded")
    models = {"kn": ORDERS, "lstm": LSTM, "both": {"kind": "mixture", "of": ["kn", "lstm"]}}
    lists = {}
    for part in "dev", "test":
        said = dict(line.split(" ", 1) for line in lines(NBEST / f"{part}.ref")[:8])
        rows = [line.split("\t") for line in lines(NBEST / f"{part}.tsv")[1:]]
        found = {u: [(row[-1], float(row[1])) for row in rows if row[0] == u][:5] for u in said}
        lists |= {f"{part}_ref": said, f"{part}_nbest": found}
    return train(models, folder, seeds=[4, 5, 6], rescore=lists)


def test_each_seed_gives_what_it_gives_alone(seeded):
    both = {"kind": "mixture", "of": ["kn", "lstm"]}
    alone = train({"kn": ORDERS, "lstm": LSTM, "both": both}, seed=5).results["models"]
    for name in "lstm", "both":
        row = seeded.results["models"][name]
        assert row["test_ppl_by_seed"][1] == pytest.approx(alone[name]["test_ppl"])
        assert row["test_ppl"] == pytest.approx(statistics.mean(row["test_ppl_by_seed"]))
        assert row["test_ppl_spread"] == statistics.stdev(row["test_ppl_by_seed"]) > 0
        assert row["test_wer"] == pytest.approx(statistics.mean(row["test_wer_by_seed"]))
    assert "test_ppl_spread" not in seeded.results["models"]["kn"]
    assert seeded.results["seeds"] == [4, 5, 6]


def test_tables_and_the_report_show_the_spread_and_the_sweep(seeded):
    row, texts = (
        seeded.results["models"]["lstm"],
        Cells((seeded.folder / "report.html").read_text()).texts,
    )
    for figure in (
        "{test_ppl:.2f} ± {test_ppl_spread:.2f}",
        "{test_wer:.2f} ± {test_wer_spread:.2f}%",
    ):
        assert figure.format(**row) in seeded.table()
        assert figure.format(**row) in texts
    assert {"The sweep of kn", "smoothing", "chosen", "word lstm, full softmax"} <= set(texts)
    assert "leaves out training noise" not in " ".join(texts)
    assert "test ppl spread" in seeded.table("csv")


def test_with_one_seed_the_report_says_what_it_leaves_out(tmp_path):
    pointing = LSTM | {"copy_window": 4, "output": "class", "unit": "char"}
    run = train({"a": LSTM, "b": pointing}, tmp_path)
    assert "leaves out training noise" in (tmp_path / "report.html").read_text()
    assert "char lstm, class softmax + pointer" in run.table()


def test_seed_noise_alone_gives_students_interval():
    differences = [1.0, 2.5, -0.5, 3.0]
    found = across_seeds(differences, [Interval(each, each) for each in differences])
    assert found == pytest.approx(tuple(stats.ttest_1samp(differences, 0).confidence_interval()))


def test_two_sets_of_seeds_of_one_config_seldom_differ():
    chance, alarms = np.random.default_rng(0), 0
    for _ in range(400):
        differences = chance.normal(0, 1, 3) + chance.normal(0, 0.2)
        low, high = across_seeds(differences, [Interval(d - 0.39, d + 0.39) for d in differences])
        alarms += not low < 0 < high
    assert 5 < alarms < 32


def test_the_best_on_dev_takes_the_name(seeded):
    sweep = seeded.results["sweeps"]["kn"]
    models = {name: lm.build(TRAIN, **each["settings"]) for name, each in sweep["trials"].items()}
    ppl = {name: lm.perplexity(model, DEV).ppl for name, model in models.items()}
    assert {n: each["dev_ppl"] for n, each in sweep["trials"].items()} == pytest.approx(ppl)
    assert sweep["chosen"] == min(ppl, key=ppl.get) == "kn@order=3,smoothing=kneser-ney"
    expected = pytest.approx(lm.perplexity(models[sweep["chosen"]], TEST).ppl)
    assert lm.perplexity(seeded.folder / "kn.safetensors", TEST).ppl == expected
    assert lm.perplexity(seeded.models["both"].models[0], TEST).ppl == expected
    assert "test" not in json.dumps(sweep)
    assert lm.compare(seeded.folder).results["models"].keys() == {"kn", "lstm", "both"}


def test_the_saved_config_trains_nothing_again(seeded, trained):
    again = lm.train(seeded.folder / "config.toml", out=seeded.folder)
    assert trained == []
    assert again.table() == seeded.table()
    assert not (seeded.folder / "previous").exists()


def test_a_wider_sweep_trains_only_its_new_trials_and_what_follows(tmp_path, trained):
    def models(*orders):
        kn = {"kind": "ngram", "sweep": {"order": list(orders)}}
        return {"kn": kn, "small": {"kind": "pruned", "of": "kn", "sweep": {"size": [900]}}}

    train(models(1), tmp_path)
    trained.clear()
    run = train(models(2, 1), tmp_path)
    assert trained == ["kn@order=2", "small@size=900"]
    assert run.models["kn"].order == 2
    assert lm.load(tmp_path / "previous/1/kn.safetensors").order == 1


def test_a_sweep_resumes_and_only_its_winner_gets_more_seeds(tmp_path, trained, monkeypatch):
    def interrupt(name, spent, _):
        if name == "lstm@size=12" and 0.5 < spent < 1:
            raise KeyboardInterrupt

    monkeypatch.setattr(loop, "_CHECKPOINT_SECONDS", 0)
    models, shares = {"lstm": LSTM | {"sweep": {"size": [2, 12]}}}, []
    with pytest.raises(KeyboardInterrupt):
        train(models, tmp_path, seeds=[1, 2], progress=interrupt)
    trained.clear()
    train(models, tmp_path, seeds=[1, 2], resume=True, progress=lambda _, s, __: shares.append(s))
    assert trained == ["lstm@size=12", "lstm@seed2"]
    assert shares[0] > 0.5
    assert lm.load(tmp_path / "variants/lstm@seed2.safetensors").info()["size"] == 12
    assert "size = 12" in lines(tmp_path / "settings/lstm.toml")


def test_a_trial_that_diverges_or_is_hopeless_does_not_end_the_sweep(tmp_path, trained):
    sweep = {"train": {"learning_rate": [0.03, 1e-6, 1e4]}, "stop_early": True}
    models = {"lstm": LSTM | {"size": 16, "train": {"epochs": 6}, "sweep": sweep}}
    for _ in range(2):
        trials = train(models, tmp_path).results["sweeps"]["lstm"]["trials"].values()
        assert [each["outcome"] for each in trials] == ["finished", "stopped early", "diverged"]
    assert len(trained) == 3
    record = json.loads(RunFiles(tmp_path).record(trained[1]).read_text())
    assert 0.5 <= record["dev_losses"][-1][0] < 0.7


def test_several_devices_give_the_same_models(monkeypatch, trained):
    monkeypatch.setenv("OMP_NUM_THREADS", "1")
    models, names = {"lstm": LSTM | {"sweep": {"size": [4, 8]}}}, set()
    expected = train(models).results["sweeps"]["lstm"]["trials"]
    monkeypatch.setattr(gpu_workers, "free_gpus", lambda _: ["cpu", "cpu"])
    trained.clear()
    found = train(models, progress=lambda name, *_: names.add(name)).results["sweeps"]["lstm"]
    assert (trained, names) == ([], expected.keys())
    for name, trial in found["trials"].items():
        assert trial["dev_ppl"] == pytest.approx(expected[name]["dev_ppl"], rel=1e-3)


def test_an_error_in_a_worker_ends_the_run(tmp_path, monkeypatch):
    monkeypatch.setattr(gpu_workers, "free_gpus", lambda _: ["cuda:98", "cuda:99"])
    with pytest.raises(lm.LMError, match=r"'cuda:9.' is not available"):
        train({"lstm": LSTM}, tmp_path, seeds=[1, 2, 3])
    assert json.loads((tmp_path / "run.json").read_text())["finished"] == {}


def test_values_that_suit_no_file_name(cli):
    Path("c.toml").write_text(f"""
        data = {{ train = '{TRAIN}', dev = '{DEV}' }}
        [models.kn]
        kind = "ngram"
        [models.kn.sweep]
        cutoffs = [[1, 1, 2], [1, 1, 1]]
        order = [3]
    """)
    header = next(line for line in cli("train", "c.toml").out.splitlines() if "outcome" in line)
    assert header.split() == ["sweep", "cutoffs", "outcome", "dev", "ppl"]


@pytest.mark.parametrize(
    ("top", "sweep", "message"),
    [
        ({"seed": 1, "seeds": [1, 2]}, {"order": [2]}, "remove one of them"),
        ({"seeds": [1, 1]}, {"order": [2]}, "a seed is there twice"),
        ({"seeds": 3}, {"order": [2]}, "seeds: expected a valid list"),
        ({}, {"order": 2}, "sweep.order: expected a list"),
        ({}, {"order": [2, 2]}, "a value is there twice"),
        ({}, {}, "list values for a key"),
        ({}, [2, 3], "expected a table"),
        ({}, {"ordre": [2]}, "did you mean 'order'"),
        ({}, {"order": [2, 0]}, "models.kn: the order must"),
        ({}, {"smoothing": ["stupid-backoff"]}, "cannot rank it"),
        ({}, {key: list(range(1, 100)) for key in ("order", "gtmax", "add")}, "the limit is 256"),
        ({"data": {"train": TRAIN}}, {"order": [2]}, "set data.dev"),
        ({"data": DATA | {"test": DEV}}, {"order": [2]}, "would be optimistic"),
    ],
)
def test_mistakes_are_found_before_training(trained, top, sweep, message):
    with pytest.raises(lm.LMError, match=message):
        train({"kn": {"kind": "ngram", "sweep": sweep}}, **top)
    assert trained == []
