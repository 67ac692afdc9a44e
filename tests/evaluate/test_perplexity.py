import math

import pytest

import lm
from lm.text import reader
from tests.support import DEV, TEST, TRAIN, lines, unigram_model


def test_worked_example_of_one_sentence(tmp_path):
    model = unigram_model(tmp_path, {"a": -2.5, "</s>": -1.58567})
    result = lm.perplexity(model, ["a a a a"])
    assert (result.ppl, result.ppl1) == pytest.approx((207.555, 787.80), rel=1e-5)


def test_worked_example_with_oovs(tmp_path):
    each = -21939 / (10841 - 625 + 466)
    model = unigram_model(tmp_path, {"a": each, "</s>": each})
    result = lm.perplexity(model, ["a"] * 465 + ["a " * (10841 - 625 - 465) + "zebra " * 625])
    assert (result.sentences, result.words, result.oovs) == (466, 10841, 625)
    assert (result.ppl, result.ppl1) == pytest.approx((113.2, 140.4), abs=0.05)


def test_each_convention_counts_what_it_says(tmp_path):
    model = unigram_model(tmp_path, {"猫": -1, "never": -99, "<unk>": -3, "</s>": -2})
    result = lm.perplexity(model, ["猫  <unk>", "", "zebra never"])
    assert (result.sentences, result.words, result.oovs, result.zeroprobs) == (2, 4, 1, 1)
    assert result.log10_prob == -8
    assert (result.ppl, result.ppl1) == pytest.approx((10 ** (8 / 4), 10 ** (8 / 2)))
    assert result.ppl_with_oovs == pytest.approx(10 ** (11 / 5))
    assert result.bits_per_char == pytest.approx(11 * math.log2(10) / len("猫 <unk> zebra never "))


def test_nothing_to_average_over_is_none(trigram):
    assert lm.perplexity(trigram, ["zebra"]).ppl1 is None


def test_the_signature_follows_vocabulary_and_text_only(trigram, lstm, monkeypatch):
    signature = lm.perplexity(trigram, TEST).signature
    monkeypatch.setattr(reader, "BLOCK_BYTES", 50)
    assert lm.perplexity(lstm, ["", *(f" {line}\t" for line in lines(TEST))]).signature == signature
    assert lm.perplexity(trigram, DEV).signature != signature
    assert lm.perplexity(lm.build(TEST), TEST).signature != signature


def test_text_in_the_wrong_case_is_diagnosed(trigram):
    with pytest.warns(lm.LMWarning, match="100% of the words are unknown.*lower case"):
        lm.perplexity(trigram, [line.upper() for line in lines(TEST)])


@pytest.mark.parametrize(("text", "expected"), [("dev", (466, 625)), ("ami-dev", (2314, 3790))])
def test_srilms_published_oov_counts(reference_data, text, expected):
    model = lm.build(TRAIN, vocab=reference_data / "lab/top10k.vocab")
    result = lm.perplexity(model, reference_data / f"lab/{text}.txt")
    assert (result.sentences, result.oovs) == expected
