import json
import pickle
import re
import shutil
import subprocess
from dataclasses import asdict, astuple

import jiwer
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import lm
from lm.asr.nbest.formats import read_nbest
from lm.evaluate.error_rates.transcripts import write_transcripts
from tests.support import NBEST, read_transcripts

words = st.lists(st.sampled_from(["a", "b", "cat", "猫"]), max_size=8).map(" ".join)


@given(st.lists(st.tuples(words.filter(bool), words), min_size=1, max_size=5))
def test_errors_equal_jiwers(pairs):
    references, hypotheses = map(list, zip(*pairs, strict=True))
    rate = lm.wer(dict(enumerate(references)), dict(enumerate(hypotheses)))
    jiwers = jiwer.process_words(references, hypotheses)
    assert rate.wer == pytest.approx(100 * jiwers.wer)
    assert rate.deletions - rate.insertions == jiwers.deletions - jiwers.insertions
    assert 0 <= rate.substitutions <= jiwers.substitutions


@pytest.mark.filterwarnings("ignore:most errors are only in")
@given(st.text("我们猫狗。", max_size=8).map("我".__add__), st.text("我们猫狗。 ", max_size=9))
def test_chinese_cer_equals_jiwers_without_spaces(reference, hypothesis):
    rate = lm.wer({"u": reference}, {"u": hypothesis}, cer=True)
    assert rate.wer == pytest.approx(100 * jiwer.cer(reference, hypothesis.replace(" ", "")))


def test_english_words_among_chinese_stay_whole():
    rate = lm.wer({"u": "我喜欢 Python 和numpy"}, {"u": "我 喜 Pithon和 numpy 吧"}, cer=True)
    assert rate == lm.ErrorRate(substitutions=1, deletions=1, insertions=1, words=6)


def test_the_result_has_alignments_and_confusions():
    rate = lm.wer({"u": "b c b a", "v": "d e"}, {"u": "x c x a y", "v": "e"})
    assert rate.alignments == {
        "u": [("b", "x"), ("c", "c"), ("b", "x"), ("a", "a"), (None, "y")],
        "v": [("d", None), ("e", "e")],
    }
    assert list(map(astuple, rate.confusions)) == [("b", "x", 2), (None, "y", 1), ("d", None, 1)]
    assert (rate.metric, rate.unit) == ("WER", "word")
    by_character = lm.wer(["ab"], ["ax"], cer=True)
    assert (by_character.metric, by_character.unit) == ("CER", "char")
    assert by_character.alignments == {"1": [("a", "a"), ("b", "x")]}


def test_the_result_is_still_a_plain_error_rate():
    rate, counts = lm.wer(["a b c"], ["a x"]), lm.ErrorRate(1, 1, 0, 3)
    assert counts == rate == pickle.loads(pickle.dumps(rate)) != lm.ErrorRate(1, 0, 0, 3)
    assert hash(rate) == hash(counts)
    assert json.dumps(asdict(rate)) == json.dumps(asdict(counts))


def first_pass(folder, name):
    lists = read_nbest(folder / f"{name}.tsv")
    best = lists.transcripts(lists.winners(lists.first_pass))
    return read_transcripts(folder / f"{name}.ref"), best


def test_librispeech_errors_equal_jiwers(reference_data):
    references, best = first_pass(reference_data / "librispeech-nbest", "test_other")
    rate = lm.wer(references, best)
    jiwers = jiwer.process_words(list(references.values()), [best[utt] for utt in references])
    assert rate.errors == jiwers.substitutions + jiwers.deletions + jiwers.insertions == 8917
    assert rate.words == 52343


@pytest.mark.skipif(not shutil.which("sctk"), reason="sctk, which has sclite, is not installed")
@pytest.mark.parametrize("name", ["dev_other", "test_other"])
def test_librispeech_counts_equal_sclites(reference_data, tmp_path, name):
    references, best = first_pass(reference_data / "librispeech-nbest", name)
    write_transcripts(tmp_path / "ref.trn", references)
    write_transcripts(tmp_path / "hyp.trn", best)
    command = "sctk sclite -r ref.trn trn -h hyp.trn trn -i rm -o rsum stdout"
    report = subprocess.check_output(command.split(), cwd=tmp_path, text=True)
    _, words, _, *edits = map(int, re.findall(r"\d+", re.search(r"\| Sum .*", report)[0])[:6])
    assert lm.wer(tmp_path / "ref.trn", tmp_path / "hyp.trn") == lm.ErrorRate(*edits, words)


def test_ids_that_do_not_match_are_reported():
    with pytest.warns(lm.LMWarning) as caught:
        rate = lm.wer({"u": "a b", "lost": "c"}, {"u": "a b", "extra": "d"})
    assert rate == lm.ErrorRate(0, 1, 0, 3)
    assert [str(w.message).rpartition(": ")[2] for w in caught] == ["extra", "lost"]
    with pytest.raises(lm.LMError, match="share no utterance id"):
        lm.wer({"u": "a"}, {"v": "a"})


@pytest.mark.parametrize(
    ("reference", "hypothesis", "option"),
    [("THE FILE", "the file", "ignore_case"), ("我们今天学习", "我们 今天 学习", "cer")],
)
def test_a_mismatch_with_the_references_names_its_option(reference, hypothesis, option):
    with pytest.warns(lm.LMWarning, match=f" {option}=True"):
        assert lm.wer({"u": reference}, {"u": hypothesis}).errors
    assert not lm.wer({"u": reference}, {"u": hypothesis}, **{option: True}).errors


def test_brackets_in_kaldi_text_are_words(tmp_path):
    (path := tmp_path / "text").write_text("u a (b)\nv c\n")
    assert read_transcripts(path) == {"u": "a (b)", "v": "c"}
    path.write_text("a (b) (u)\n(v)\nc\n")
    with pytest.raises(lm.LMError, match="line 3: expected the words and then"):
        read_transcripts(path)


def test_the_interval_is_scipys_paired_bootstrap(trigram):
    weights = lm.Weights({"ngram": 5}, 10, 30)
    result = lm.rerank(NBEST / "test.tsv", trigram, ref=NBEST / "test.ref", weights=weights)
    references, old = first_pass(NBEST, "test")
    rates = [
        [lm.wer({u: t}, {u: best[u]}) for u, t in references.items()] for best in (old, result.best)
    ]
    samples = [
        [r.errors for r in rates[0]],
        [r.errors for r in rates[1]],
        [r.words for r in rates[0]],
    ]

    def change(before, after, words, axis):
        return 100 * (after - before).sum(axis) / words.sum(axis)

    scipys = stats.bootstrap(samples, change, paired=True, method="percentile", random_state=1)
    assert result.interval == pytest.approx(np.array(scipys.confidence_interval), abs=0.2)
