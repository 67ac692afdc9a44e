"""A training text that would give a useless model is read rightly, or refused."""

from pathlib import Path

import pytest

import lm
from tests.support import TRAIN, lines

CHINESE = ["我们在北京工作", "他们在上海学习"]


def test_markers_between_sentences_part_them():
    joined = ["<s> a b </s> <s> c </s>", "d </s> <s> </s> <s> a b </s> <s>", "c"]
    sentences = ["a b", "c", "d", "a b", "c"]
    expected = lm.build(sentences).score(sentences).word_log10
    assert lm.build(joined).score(sentences).word_log10.tolist() == expected.tolist()


def test_a_rare_stray_marker_is_an_unknown_word_as_in_scoring():
    with pytest.warns(lm.LMWarning, match="inside a sentence 2 time"):
        assert lm.count([*["a b"] * 30, "a <s> b </s> c"])["a <unk> b"] == 1


@pytest.mark.parametrize(
    ("text", "vocab", "message"),
    [
        (["a b </s> c d </s> e"], None, "inside a sentence"),
        (["<s> <s> a b </s> </s>"] * 9, None, "inside a sentence"),
        (CHINESE, None, "unsegmented Chinese"),
        (CHINESE, ["我们", "北京"], "unsegmented Chinese"),
        (TRAIN, ["zebra"], "no word of the text"),
        (TRAIN, [*" ".join(lines(TRAIN)).upper().split(), "value"], "letter case"),
    ],
)
def test_a_text_that_would_give_a_useless_model(text, vocab, message):
    for job in lm.build, lm.count, lambda text, vocab: lm.cluster(text, 1, vocab=vocab):
        with pytest.raises(lm.LMError, match=message):
            job(text, vocab=vocab)


def test_counts_and_models_need_a_vocabulary_that_fits_too(trigram):
    with pytest.raises(lm.LMError, match="letter case"):
        lm.build(lm.count(TRAIN), vocab=["THE", "FILE"])
    with pytest.raises(lm.LMError, match="letter case"):
        lm.merge([trigram], vocab=["THE", "FILE"])


def test_phrases_are_words_where_that_is_asked_for(cli):
    assert CHINESE[0] in lm.build(CHINESE, vocab=CHINESE).vocabulary
    Path("text").write_text("\n".join(CHINESE))
    assert f"{CHINESE[0]}\t1" in cli("srilm", "ngram-count", "-text", "text").out
