import gzip

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

import lm
from lm.ngram.counting.sharding import count_corpus
from lm.ngram.estimation.logarithms import as_log10
from lm.ngram.trie.levels import spell
from lm.runtime import workspace
from lm.runtime.workspace import Workspace
from lm.text.corpus import read_corpus
from tests.ngram import reference
from tests.support import DATA, TRAIN, corpora, lines, sentences


@given(corpora, st.integers(1, 12), st.sampled_from([4, 40, 4000]))
@example(lines(TRAIN), 4, 400)
def test_counts_and_suffixes_agree_with_a_counter(text, order, part_rows):
    corpus = read_corpus(text)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(workspace, "PART_ROWS", part_rows)
        orders = count_corpus(corpus, order, Workspace())
    found, below = {}, [()]
    for n, counts in enumerate(orders, 1):
        rows = np.arange(len(counts.level), dtype=np.int32)
        ids = spell([o.level for o in orders[:n]], rows).tolist()
        assert ids == sorted(ids)
        ngrams = [tuple(corpus.vocabulary.words[i] for i in row) for row in ids]
        assert [below[row] for row in counts.suffixes] == [ngram[1:] for ngram in ngrams]
        found |= {g: c for g, c in zip(ngrams, counts.counts.tolist(), strict=True) if c}
        below = ngrams
    assert found == reference.count(text, order)


@given(corpora, st.integers(1, 6), sentences)
def test_probabilities_agree_with_the_textbook(text, order, sentence):
    model, probability = lm.build(text, order), reference.kneser_ney(text, order)
    expected = [probability(*event) for event in reference.events(sentence, model.vocabulary)]
    assert 10 ** model.score([sentence]).word_log10 == pytest.approx(expected, rel=1e-5)
    assert sum(p for _, p in model.next_words(sentence, k=None)) == pytest.approx(1, abs=1e-5)


def test_the_default_model_is_lmplzs(tmp_path):
    theirs = reference.parse_arpa(
        gzip.decompress((DATA / "lmplz-3gram.arpa.gz").read_bytes()).decode()
    )
    lm.build(TRAIN).save(tmp_path / "ours.arpa")
    ours = reference.parse_arpa((tmp_path / "ours.arpa").read_text())
    theirs["<s>",] = -99, theirs["<s>",][1]  # lmplz writes 0 for this unused value.
    assert ours.keys() == theirs.keys()
    assert np.array([ours[g] for g in ours]) == pytest.approx(
        np.array([theirs[g] for g in ours]), abs=1e-6
    )


def test_the_order_of_sentences_does_not_matter(tmp_path):
    lm.build(lines(TRAIN)).save(tmp_path / "a.arpa")
    lm.build(reversed(lines(TRAIN))).save(tmp_path / "b.arpa")
    assert (tmp_path / "a.arpa").read_bytes() == (tmp_path / "b.arpa").read_bytes()


def test_discounts_that_cannot_be_estimated_fall_back_with_one_warning():
    with pytest.warns(lm.LMWarning) as caught:
        model = lm.build(["a b"] * 50, order=6)
    assert len(caught) == 1
    assert "order 1, 2, 3, 4 (" in str(caught[0].message)
    assert "0.5, 1.0, 1.5" in str(caught[0].message)
    assert model.info()["ngrams"] == [5, 3, 2, 1, 0, 0]
    assert model.next_words("a", k=1)[0][0] == "b"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"text": ["", " "]}, "no sentences"),
        ({"text": "the cat sat"}, "no such file"),
        ({"text": TRAIN, "order": 0}, "order must be"),
        ({"text": TRAIN, "smoothing": "modified_kn"}, "did you mean 'modified-kn'"),
    ],
)
def test_bad_requests_are_explained(arguments, message):
    with pytest.raises(lm.LMError, match=message):
        lm.build(**arguments)


@pytest.mark.parametrize(
    ("order", "ngrams", "discounts", "valid", "test"),
    [
        (2, 264_990, [0.707725, 1.08384, 1.44316], 199.018, 185.705),
        (3, 586_558, [0.84696, 1.22512, 1.38578], 157.765, 148.281),
        (5, 737_952, [0.959671, 1.3879, 1.24171], 148.007, 141.186),
    ],
)
def test_penn_treebank_gives_kenlms_figures(
    reference_data, tmp_path, order, ngrams, discounts, valid, test
):
    model = lm.build(reference_data / "ptb/train.txt", order)
    assert model.info()["ngrams"][-1] == ngrams
    assert model.info()["discounts"][-1] == pytest.approx(discounts, abs=5e-6)
    for name in "model.arpa", "model.safetensors":
        model.save(tmp_path / name)
        loaded = lm.load(tmp_path / name)
        ppl = [
            lm.perplexity(loaded, reference_data / f"ptb/{t}.txt").ppl for t in ("valid", "test")
        ]
        assert ppl == pytest.approx([valid, test], rel=1e-5)


def test_prune_goes_by_plain_counts():
    """`lmplz --prune 0 1 1 --discount_fallback` gives `b c` this, though only `a` precedes it."""
    model = lm.build([*["a b c"] * 3, "d e", "e d", "d c"], prune=[0, 1, 1])
    assert model.score(["b c"]).word_log10[1] == pytest.approx(-0.372, abs=1e-3)


@given(
    corpora,
    st.lists(st.integers(0, 3), min_size=1, max_size=4).map(sorted),
    st.sampled_from(["modified-kn", "witten-bell", "good-turing", "jelinek-mercer"]),
    st.booleans(),
)
def test_prune_keeps_the_frequent_ngrams_and_a_distribution(text, prune, smoothing, closed):
    model = lm.build(text, len(prune), prune=prune, smoothing=smoothing, closed=closed)
    assert lm.check(model).sums_to_one
    counts = reference.count(text, len(prune))
    kept = [g for g, c in counts.items() if c > prune[len(g) - 1] and not (closed and "<unk>" in g)]
    assert {*model.vocabulary} - {"<unk>"} == {g[0] for g in kept} - {"<unk>"} | {"<s>", "</s>"}
    assert model.info()["ngrams"][1:] == [
        sum(len(g) == n for g in kept) for n in range(2, len(prune) + 1)
    ]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"prune": [1, 0]}, "must not fall"),
        ({"prune": [0, 1], "cutoffs": 2}, "give one"),
        ({"prune": 1, "vocab": ["the"]}, "start it with 0"),
        ({"prune": 1, "unit": "char"}, "start it with 0"),
    ],
)
def test_prune_is_checked(options, message):
    with pytest.raises(lm.LMError, match=message):
        lm.build(TRAIN, **options)


@pytest.mark.parametrize("more", [[], [1e-320, np.inf]])
def test_logarithms_are_numpys(more):
    chance = np.random.default_rng(0)
    near_one = 1 + chance.normal(size=99) * 1e-9
    values = np.r_[
        10 ** chance.uniform(-99, 9, 99_999), chance.random(99_999), near_one, 0, 1, more
    ]
    with np.errstate(divide="ignore"):
        assert np.array_equal(as_log10(values), np.log10(values).astype(np.float32))
