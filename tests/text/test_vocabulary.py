import pytest
from hypothesis import given
from hypothesis import strategies as st

import lm
from lm.text.corpus import read_corpus
from lm.text.spans import Spans
from lm.text.vocabulary import RESERVED, Vocabulary
from lm.text.word_index import MISSING, WordIndex

word_lists = st.lists(st.text(alphabet="ab猫", min_size=1, max_size=6), max_size=60)


@given(st.lists(word_lists, max_size=5), word_lists)
def test_the_index_agrees_with_a_dictionary(additions, queries):
    index, expected = WordIndex(Spans.of([])), {}
    for words in additions:
        ids = [expected.setdefault(word, len(expected)) for word in words]
        assert index.add(Spans.of(words)).tolist() == ids
    assert index.words.strings() == list(expected)
    assert index.find(Spans.of(queries)).tolist() == [expected.get(w, MISSING) for w in queries]


@pytest.mark.parametrize(
    ("limits", "words"),
    [({}, "z a b c"), ({"max_words": 2}, "z a"), ({"min_count": 2}, "z a b")],
)
def test_words_are_ranked_by_count_and_then_by_spelling(limits, words):
    corpus = read_corpus(["c b a z", "z z b a"], **limits)
    assert list(corpus.vocabulary) == [*RESERVED, *words.split()]


def test_words_outside_a_given_vocabulary_become_unk():
    corpus = read_corpus(["a b", "", "c"], Vocabulary(["c", "a"]))
    spelt = [corpus.vocabulary.words[token] for token in corpus.tokens().ids]
    assert spelt == ["<s>", "a", "<unk>", "</s>", "<s>", "c", "</s>"]


def test_a_marker_inside_a_sentence_is_reported():
    with pytest.warns(lm.LMWarning, match="inside a sentence 1 time"):
        assert len(read_corpus(["a <s> b"]).tokens()) == 1
    assert len(read_corpus(["a </s> <s> b"]).tokens()) == 2


def test_the_digest_depends_on_the_words_but_not_their_order():
    assert (
        Vocabulary(["a", "b"]).digest == Vocabulary(["b", "a"]).digest != Vocabulary(["a"]).digest
    )


def test_a_vocabulary_file_may_have_counts_but_not_sentences(tmp_path):
    (tmp_path / "vocab").write_text("the 12\n\n<unk>\ncat\n")
    assert list(Vocabulary.of(tmp_path / "vocab")) == [*RESERVED, "the", "cat"]
    (tmp_path / "vocab").write_text("the\nthe cat\n")
    with pytest.raises(lm.LMError, match="line 2: list one word a line"):
        Vocabulary.of(tmp_path / "vocab")
