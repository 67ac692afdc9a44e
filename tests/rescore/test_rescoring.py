import dataclasses
import itertools
import json
import math

import jiwer
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import lm
from lm.rescore.nbest import read_nbest
from lm.rescore.rerank import Weights, rerank, tune_weights
from lm.rescore.transcripts import read_transcripts
from lm.rescore.wer import error_rate, grade
from tests.support import NBEST, unigram_model


@pytest.fixture
def tsv(tmp_path):
    def read(text):
        (tmp_path / "lists.tsv").write_text(text.replace("|", "\t"))
        return read_nbest(tmp_path / "lists.tsv")

    return read


@pytest.fixture(scope="module")
def dev():
    return grade(read_nbest(NBEST / "dev.tsv"), read_transcripts(NBEST / "dev.ref"))


def test_lists_may_be_interleaved_unsorted_and_have_empty_hypotheses(tsv):
    lists = tsv('utt|score|text\nu|-2|"a  b\nv|-1\n\nu|-1.5|<s> c </s>\nu|-1.5|d\n')
    assert lists.texts == ['"a b', "c", "d", ""]
    assert lists.transcripts(lists.winners(lists.first_pass)) == {"u": "c", "v": ""}


def test_columns_are_found_by_name(tsv):
    assert tsv("text|am|utt|lm\na|-2|u|-0.5\n").first_pass.tolist() == [-2.5]
    with pytest.warns(lm.LMWarning, match="not using rank"):
        assert tsv("utt|rank|score|text\nu|1|-3|a\n").first_pass.tolist() == [-3]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "line 1: expected a tab-separated header"),
        ("u|-1|a\n", "line 1: expected a tab-separated header"),
        ("utt|score|text\n", "no hypotheses"),
        (
            "utt|score|text\nu|-1|a\nu|high|a\n",
            "line 3: 'score' must be a finite number, not 'high'",
        ),
        ("utt|score|text\nu|nan|a\n", "line 2: 'score' must be"),
        ("utt|score|text\nu|-1|a|b\n", "line 2: expected 3 tab-separated columns, found 4"),
        ("utt|score|text\n|-1|a\n", "line 2: the utterance id"),
    ],
)
def test_bad_lists_are_explained(tsv, text, message):
    with pytest.raises(lm.LMError, match=message):
        tsv(text)


words = st.lists(st.sampled_from(["a", "b", "cat", "猫"]), max_size=8).map(" ".join)


@given(st.lists(st.tuples(words.filter(bool), words), min_size=1, max_size=5))
def test_errors_equal_jiwers(pairs):
    references, hypotheses = map(list, zip(*pairs, strict=True))
    ours = error_rate(dict(enumerate(references)), dict(enumerate(hypotheses)))
    assert ours.wer == pytest.approx(100 * jiwer.wer(references, hypotheses))


def test_ids_that_do_not_match_are_reported():
    with pytest.warns(lm.LMWarning) as caught:
        rate = error_rate({"u": "a b", "lost": "c"}, {"u": "a b", "extra": "d"})
    assert (rate.errors, rate.words) == (1, 3)
    assert [str(w.message).rpartition(": ")[2] for w in caught] == ["extra", "lost"]
    with pytest.raises(lm.LMError, match="share no utterance id"):
        error_rate({"u": "a"}, {"v": "a"})


@pytest.mark.parametrize(
    ("rival", "break_even"),
    [
        ("a", lambda x: Weights({"m": x / math.log(10)}, 0, 0)),  # One log10 unit better.
        ("b b", lambda x: Weights({"m": 0}, x, 0)),
        ("zebra", lambda x: Weights({"m": 0}, 0, -x)),
    ],
)
def test_each_weight_is_in_natural_log_units(tmp_path, tsv, rival, break_even):
    models = {"m": unigram_model(tmp_path, {"a": -1, "b": -2, "</s>": -1})}
    lists = tsv(f"utt|score|text\nu|-1|b\nu|-2|{rival}\n")
    assert [rerank(lists, models, break_even(x))[0] for x in (0.99, 1.01)] == [0, 1]


@pytest.mark.parametrize("word", ["zebra", "never"])
def test_an_unknown_or_impossible_word_is_costly_but_no_veto(tmp_path, tsv, word):
    models = {"m": unigram_model(tmp_path, {"a": -1, "never": -99, "</s>": -1})}
    lists = tsv(f"utt|score|text\nu|-10|a\nu|0|{word}\n")
    assert [rerank(lists, models, Weights({"m": w}, 0, 0))[0] for w in (0, 0.4, 0.6)] == [1, 1, 0]


def test_tuning_comes_close_to_a_grid_search(dev, trigram):
    models = {"m": trigram}
    weights, winners = tune_weights(dev, models)
    assert winners.tolist() == rerank(dev.lists, models, weights).tolist()
    grid = itertools.product([2, 4, 8, 16], [-10, 0, 10, 20], [0, 10, 30])
    best = min(dev.rate(rerank(dev.lists, models, Weights({"m": w}, *r))).errors for w, *r in grid)
    assert dev.rate(winners).errors <= best + 3 < dev.first_pass.errors


def test_tuning_does_not_depend_on_the_first_passs_units(dev, trigram):
    scaled = dataclasses.replace(dev.lists, first_pass=dev.lists.first_pass / 1000 + 5)
    plain, _ = tune_weights(dev, {"m": trigram})
    small, _ = tune_weights(dataclasses.replace(dev, lists=scaled), {"m": trigram})
    assert small.vector() * 1000 == pytest.approx(plain.vector(), rel=0.01)


@pytest.mark.parametrize("rows", ["u|-1|file the\nu|-2|the file\n", "u|-1|file the\n"])
def test_a_model_that_cannot_help_gets_weight_zero(tsv, trigram, rows):
    graded = grade(tsv(f"utt|score|text\n{rows}"), {"u": "file the"})
    assert np.array_equal(tune_weights(graded, {"m": trigram})[0].vector(), [0, 0, 0])


def test_librispeech_with_a_five_gram(cli, reference_data):
    lists = reference_data / "librispeech-nbest"
    cli("build", reference_data / "books/train.txt.xz", "--order", 5, "-o", "kn5.safetensors")
    tuning = "--tune", lists / "dev_other.tsv", "--tune-ref", lists / "dev_other.ref"
    test = lists / "test_other.tsv", "--ref", lists / "test_other.ref"
    result = json.loads(cli("rescore", *test, "--model", "kn5.safetensors", *tuning, "--json").out)
    assert result["first_pass_wer"] == pytest.approx(100 * 8917 / 52343)
    assert result["oracle_wer"] == pytest.approx(13.21, abs=0.005)
    assert result["wer"] <= 16.15
