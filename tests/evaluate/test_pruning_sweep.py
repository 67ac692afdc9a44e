import json

import numpy as np
import pytest

import lm
from tests.support import DEV, lines


def test_each_row_is_that_of_one_pruned_model(trigram):
    results = lm.prune_sweep(trigram, size=np.array([1500, 1000]), dev=iter(lines(DEV))).results
    assert results["unpruned"]["dev_ppl"] == lm.perplexity(trigram, DEV).ppl
    assert [row["size"] for row in json.loads(json.dumps(results))["pruned"]] == [1500, 1000]
    for row in results["pruned"]:
        pruned = lm.prune(trigram, size=row["size"])
        assert row["ngrams"] == pruned.info()["ngrams"]
        assert row["dev_ppl"] == lm.perplexity(pruned, DEV).ppl


def test_the_command_prints_what_python_returns(cli, trigram):
    trigram.save("model.arpa")
    sweep = lm.prune_sweep("model.arpa", [1e-4, 1e-3], dev=DEV)
    command = "prune", "model.arpa", "--threshold", "1e-4,1e-3", "--dev", DEV
    assert cli(*command).out == f"{sweep.table()}\n"
    assert json.loads(cli(*command, "--json").out) == sweep.results


def test_one_result_can_be_saved_without_measuring_it(tmp_path, trigram):
    sweep = lm.prune_sweep(trigram, size=1000, output=tmp_path / "small.arpa")
    assert sum(lm.load(tmp_path / "small.arpa").info()["ngrams"]) == 1000
    assert "ppl" not in sweep.table()
    with pytest.raises(lm.LMError, match="also an input"):
        lm.prune_sweep(tmp_path / "small.arpa", size=900, output=tmp_path / "small.arpa")


@pytest.mark.parametrize(
    ("keywords", "message"),
    [
        ({"dev": DEV}, "give either threshold, such as 1e-7, or size"),
        ({"size": 900}, "give output to write the pruned model, or dev"),
        ({"size": [900, 1000], "output": "out"}, "^output takes one model"),
        ({"size": 900, "output": "out", "plot": "plot.png"}, "^plot needs a text .* give dev"),
    ],
)
def test_messages_name_the_keywords(tmp_path, monkeypatch, trigram, keywords, message):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(lm.LMError, match=message):
        lm.prune_sweep(trigram, **keywords)
