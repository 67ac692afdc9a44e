"""Pruning to a size. Slow, obvious versions work on every history that a tiny model can have."""

from itertools import product

import numpy as np
import pytest
from scipy.optimize import minimize

import lm
from lm.ngram.editing import expected_counts, refit
from lm.ngram.trie.levels import spell
from lm.ngram.trie.links import link
from lm.runtime.workspace import Workspace
from tests.support import TEST, TRAIN

WORDS = ["<unk>", "</s>", "a", "b", "c", "d"]
HISTORIES = [(), *product(["<unk>", *"abcd"]), *product(["<unk>", *"abcd"], repeat=2)]


def tiny(seed):
    random = np.random.default_rng(seed)
    sentences = (random.choice([*"abcd"], n, p=[0.5, 0.3, 0.15, 0.05]) for n in [2, 3, 5] * 9)
    return lm.build(map(" ".join, sentences))


def distributions(model):
    """A history of two words stands for any that ends with them."""
    return np.array([10 ** model.next_log10(list(history), WORDS) for history in HISTORIES])


def shares_of_histories(model):
    moves = np.zeros((len(HISTORIES), len(HISTORIES)))
    for row, history, probs in zip(moves, HISTORIES, distributions(model), strict=True):
        for word, prob in zip(WORDS, probs, strict=True):
            row[HISTORIES.index(() if word == "</s>" else (*history, word)[-2:])] += prob
    return np.linalg.matrix_power(moves / moves.sum(axis=1, keepdims=True), 500)[0]


@pytest.fixture
def exactly(monkeypatch):
    monkeypatch.setattr(expected_counts, "_SETTLED", 1e-8)
    monkeypatch.setattr(refit, "_LAST_ITERATIONS", 60)


@pytest.mark.parametrize("seed", range(3))
def test_expected_counts_are_those_of_the_markov_chain(exactly, seed):
    model = tiny(seed)
    counts = expected_counts.ExpectedCounts.of(
        link(model.table), model.vocabulary.predictable, Workspace()
    )
    names = np.array(model.vocabulary.words)
    ngrams = [tuple(row) for n in (1, 2, 3) for row in names[spell(model.table.levels[:n])]]
    expected = dict.fromkeys(ngrams, 0.0)
    joint = shares_of_histories(model)[:, None] * distributions(model)
    for (history, word), share in zip(product(HISTORIES, WORDS), joint.ravel(), strict=True):
        whole = ("<s>", *history, word)[-3:]
        expected[next(whole[n:] for n in range(3) if whole[n:] in expected)] += share
    assert np.concatenate(counts.uses) == pytest.approx(list(expected.values()), abs=1e-4)


@pytest.mark.parametrize(("seed", "size"), [(0, 12), (1, 20), (2, 30)])
def test_no_other_probabilities_are_nearer_to_the_old_model(exactly, seed, size):
    model = tiny(seed)
    pruned, joint = (
        lm.prune(model, size=size),
        shares_of_histories(model)[:, None] * distributions(model),
    )
    names = np.array(model.vocabulary.words)
    listed = [tuple(row) for n in (2, 3) for row in names[spell(pruned.table.levels[:n])]]
    contexts = sorted({ngram[:-1] for ngram in listed})
    marks = {h: np.array([(*h, word) in listed for word in WORDS]) for h in contexts}

    def cross_entropy(logits):
        """A context's last logit is that of backing off."""
        weights = dict(
            zip([(), *contexts], np.exp(logits.reshape(-1, len(WORDS) + 1)), strict=True)
        )
        total = 0
        for history, shares in zip(HISTORIES, joint, strict=True):
            probs, whole = weights[()][:-1] / weights[()][:-1].sum(), ("<s>", *history)[-2:]
            for h in filter(marks.__contains__, {whole[-1:]: 0, whole: 0}):
                own, rest = weights[h][:-1] * marks[h], probs * ~marks[h]
                probs = (own + weights[h][-1] * rest / rest.sum()) / (own.sum() + weights[h][-1])
            total -= shares @ np.log(probs)
        return total

    best = minimize(
        cross_entropy, np.zeros((len(contexts) + 1) * (len(WORDS) + 1)), method="L-BFGS-B"
    )
    assert -(joint * np.log(distributions(pruned))).sum() == pytest.approx(best.fun, abs=3e-4)


def test_sentences_of_one_length_are_weighed_evenly():
    """Such a model's words never settle: each comes round in its turn."""
    text = [f"{a} x y {b} z" for a in "abcdefgh" for b in "ij"]
    model = lm.build(text, 3, smoothing="mle")
    model.table.log10_probs[0][model.vocabulary.ids["x"]] = 0
    counts = expected_counts.ExpectedCounts.of(
        link(model.table), model.vocabulary.predictable, Workspace()
    )
    ends = {
        word: counts.uses[2][model.table.levels[2].words == model.vocabulary.ids[word]].sum()
        for word in "xyz"
    }
    assert max(ends.values()) < 1.1 * min(ends.values())


def test_it_beats_entropy_pruning_at_the_same_size(trigram):
    kept_as_they_were = lm.prune(trigram, size=700, history=trigram)
    assert (
        lm.perplexity(lm.prune(trigram, size=700), TRAIN).ppl
        < 0.9 * lm.perplexity(kept_as_they_were, TRAIN).ppl
    )


@pytest.mark.parametrize("smoothing", ["modified-kn", "good-turing"])
def test_dropping_one_ngram_changes_little(smoothing):
    model = lm.build(TRAIN, 4, smoothing=smoothing)
    pruned = lm.prune(model, size=sum(model.info()["ngrams"]) - 1)
    assert pruned.score(TEST).word_log10 == pytest.approx(model.score(TEST).word_log10, abs=0.02)


def test_the_figure_on_books(reference_data):
    pruned = lm.prune(lm.build(reference_data / "books/train.txt.xz", 4), size=300_000)
    assert lm.perplexity(pruned, reference_data / "books/dev.txt.xz").ppl <= 295
