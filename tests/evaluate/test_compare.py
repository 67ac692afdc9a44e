import csv
import json
import re
from pathlib import Path

import numpy as np
import pytest
from markdown_it import MarkdownIt
from scipy import stats

import lm
from tests.support import DEV, TEST, TRAIN, Cells, lines, unigram_model

AWKWARD = "=1+<b>*a*|_{$%&#}~^\\x\x1b[2J"


@pytest.fixture(scope="module")
def comparison(trigram):
    return lm.compare({AWKWARD: lm.build(TRAIN, order=1), "kn3": trigram}, TEST)


def test_a_small_vocabulary_does_not_win_a_comparison(tmp_path):
    small = unigram_model(tmp_path, {"a": -1, "</s>": -1})
    large = unigram_model(tmp_path, {"a": -0.5, "rare": -9, "</s>": -0.5})
    results = lm.compare({"small": small, "large": large}, ["a rare a"]).results
    small, large = results["models"].values()
    assert small["test"]["ppl"] < large["test"]["ppl"]
    assert (small["test_ppl"], large["test_ppl"]) == pytest.approx((10, 10**0.5))
    assert (results["texts"]["test"]["words"], results["texts"]["test"]["shared_words"]) == (3, 2)


def test_the_interval_is_scipys_paired_bootstrap(comparison, trigram):
    worse, best = comparison.results["models"].values()
    scores = [model.score(lines(TEST)) for model in (lm.build(TRAIN, order=1), trigram)]
    columns = [s.word_log10 * ~s.oov for s in scores] + [1.0 * ~scores[0].oov]
    samples = [np.add.reduceat(column, scores[0].offsets[:-1]) for column in columns]

    def excess(a, b, events, axis):
        return 10 ** (-a.sum(axis) / events.sum(axis)) - 10 ** (-b.sum(axis) / events.sum(axis))

    theirs = stats.bootstrap(samples, excess, paired=True, method="percentile", random_state=1)
    assert worse["test_interval"] == pytest.approx(np.array(theirs.confidence_interval), rel=0.04)
    assert best["test_interval"] is None


def test_a_mixture_does_not_score_its_parts_again(trigram, monkeypatch):
    part, sizes = lm.build(TRAIN, order=2), []
    score = part.score_batch
    monkeypatch.setattr(part, "score_batch", lambda batch: sizes.append(len(batch)) or score(batch))
    models = {"part": part, "mixture": lm.Mixture([trigram, lm.Mixture([part])])}
    rows = lm.compare(models, TEST).results["models"]
    assert sizes.count(len(lines(TEST))) == 1
    assert 0 < rows["mixture"]["words_per_second"] < rows["part"]["words_per_second"]


def test_users_text_stays_text(comparison):
    shown = AWKWARD.replace("\x1b", "\\x1b")
    assert shown in comparison.table()
    for page in (
        comparison.table("html"),
        MarkdownIt("gfm-like", {"linkify": False}).render(comparison.table("md")),
    ):
        cells = Cells(page)
        assert shown in cells.texts
        assert cells.tags <= {"table", "thead", "tbody", "tr", "th", "td", "p"}
    assert list(csv.reader(comparison.table("csv").splitlines()))[2][0] == f"'{shown}"
    name = comparison.table("latex").splitlines()[5].split(" & ")[0]
    assert not re.search(r"[\\$%&#_^~<>|]", re.sub(r"\\text[a-z]+\{\}|\\[$%&#_{}]", "", name))


def test_several_test_texts_in_every_format(cli, trigram):
    trigram.save("kn3.safetensors")
    lm.build(TRAIN, order=2).save("kn2.arpa")
    command = "compare", "kn2.arpa", "kn3.safetensors", "--test", TEST, "--test", DEV
    results = json.loads(cli(*command, "--json").out)
    assert [text["name"] for text in results["texts"].values()] == ["test", "dev"]
    assert results["models"]["kn3"]["test2_ppl"] == pytest.approx(lm.perplexity(trigram, DEV).ppl)
    size = Path("kn3.safetensors").stat().st_size
    assert results["models"]["kn3"]["bytes"] == pytest.approx(size, abs=2000)
    for format in "text", "md", "latex", "html":
        printed = cli(*command, "--format", format).out
        assert all(f"{row['test2_ppl']:.2f}" in printed for row in results["models"].values())
    for row in csv.DictReader(cli(*command, "--format", "csv").out.splitlines()):
        report = results["models"][row["model"]]["test2"]
        assert float(row["dev bits/char"]) == pytest.approx(report["bits_per_char"], abs=1e-3)
        assert float(row["dev OOV %"]) == pytest.approx(
            100 * report["oovs"] / report["words"], abs=1e-2
        )
    assert "did you mean 'latex'" in cli(*command, "--format", "late", status=1).err


def test_the_table_says_what_the_interval_leaves_out(comparison):
    assert "leaves out training noise" in comparison.table()


def test_models_are_not_ranked_on_words_that_one_cannot_read(trigram):
    upper = lm.build(map(str.upper, lines(TRAIN)))
    with pytest.raises(lm.LMError, match="the words of b are in upper case"):
        lm.compare({"a": trigram, "b": upper}, TEST)
    with pytest.raises(lm.LMError, match="unknown to a; the model's words are in lower case"):
        lm.compare({"a": trigram, "b": trigram}, map(str.upper, lines(TEST)))
    rows = lm.compare({"a": trigram, "b": trigram}, ["zebra"]).results["models"]
    assert (rows["b"]["test_ppl"], rows["b"]["test_interval"]) == (None, None)


def test_chinese_models_are_not_ranked_on_another_segmentation():
    raw = ["我们在北京学习语言模型", "他们在上海学习了三年"]
    characters = lm.build(raw, unit="char")
    with pytest.raises(lm.LMError, match="a was trained on unsegmented text"):
        lm.compare({"a": characters, "b": lm.build(raw, normalize="zh,segment=chars")}, raw)
    with pytest.raises(lm.LMError, match="a word model lacks most of its lines"):
        lm.compare({"a": characters, "b": lm.build(["我们 在 北京"])}, raw)


def test_models_are_not_ranked_on_the_text_that_they_are_tuned_on(trigram):
    with pytest.raises(lm.LMError, match="also the one that is tuned on"):
        lm.compare(trigram, TEST, adapt="cache", tune=str(TEST))


def test_a_run_is_compared_on_its_own_texts_by_default(tmp_path, trigram):
    data = {"train": TRAIN, "dev": DEV, "test": TEST}
    run = lm.train({"data": data, "models": {"kn": {"kind": "ngram"}}}, out=tmp_path / "run")
    rows = lm.compare([run.folder, trigram]).results["models"]
    for key in "dev", "test":
        assert rows["kn"][key] == run.results["models"]["kn"][key]
    assert rows["ngram"]["test"] == vars(lm.perplexity(trigram, TEST))
    with pytest.raises(lm.LMError, match=r"rank the models on with test$"):
        lm.compare(trigram)
