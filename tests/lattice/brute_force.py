"""The slow and obvious way to choose: score every path as a sentence."""

import random

import numpy as np
import pytest

import lm


def random_alternatives(seed, words):
    """With scores, empty candidates, phrases, and spans."""
    rng, length = random.Random(seed), 1 + seed % 4

    def candidate(span):
        text = " ".join(rng.choices(words, k=rng.choice([0, 1, 1, 1, 2])))
        return lm.Candidate(text, rng.uniform(-2, 0), span)

    return [
        [candidate(1), candidate(1), candidate(rng.randint(1, length - at))] for at in range(length)
    ]


def paths(alternatives):
    if not alternatives:
        return [[]]
    return [
        [first, *rest] for first in alternatives[0] for rest in paths(alternatives[first.span :])
    ]


def check_choice(models, alternatives, weights=(1,), space=" "):
    every = paths(alternatives)
    texts = [space.join(" ".join(each.text for each in path).split()) for path in every]
    log10 = np.array([sum(each.log10 for each in path) for path in every])
    for model, weight in zip(models, weights, strict=True):
        scores = model.score(texts, independent=True)
        log10 += weight * np.add.reduceat(np.maximum(scores.word_log10, -99), scores.offsets[:-1])
    best = {}
    for row in np.argsort(-log10):
        best.setdefault(texts[row], log10[row])
    shares = [{each.text: 0 for each in position} for position in alternatives]
    odds = 10 ** (log10 - log10.max())
    for path, share in zip(every, odds / odds.sum(), strict=True):
        covering = [each.text for each in path for _ in range(each.span)]
        for position, text in zip(shares, covering, strict=True):
            position[text] = position.get(text, 0) + share

    choice = lm.choose(models, alternatives, nbest=1000, weights=weights)
    assert (choice.text, choice.log10) == choice.nbest[0]
    assert [score for _, score in choice.nbest] == pytest.approx([*best.values()], abs=1e-3)
    assert dict(choice.nbest) == pytest.approx(best, abs=1e-3)
    for found, expected in zip(choice.posteriors, shares, strict=True):
        assert found == pytest.approx(expected, abs=1e-3)
