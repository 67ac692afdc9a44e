"""With no pruning, the search equals a sum over every alignment, written the slow way."""

import math
import random
import re
from collections import defaultdict
from itertools import groupby, pairwise, product

import numpy as np
import pytest

import lm

LN10 = math.log(10)
WEIGHT, BONUS, PENALTY = 0.7, 0.4, 1.5
SEEDS = range(6)


def emissions(seed, frames, labels):
    logits = np.random.default_rng(seed).normal(size=(frames, len(labels))) * 2
    return logits - np.logaddexp.reduce(logits, axis=1, keepdims=True)


def summed(frames, labels, spell):
    """The log probability of all that `spell` makes the same thing of. The blank is first."""
    found = defaultdict(list)
    for path in product(range(len(labels)), repeat=len(frames)):
        names = [labels[i] for i, _ in groupby(path) if i]
        found[spell(names)].append(frames[range(len(frames)), path].sum())
    return {text: np.logaddexp.reduce(paths) for text, paths in found.items()}


def letters(names):
    return " ".join("".join(names).replace("|", " ").replace("▁", " ").split())


def word_pieces(names):
    return "".join(name[2:] if name[0] == "#" else f" {name}" for name in names).strip()


def ln(model, text):
    return LN10 * model.score([text]).sentence_log10[0]


def word_score(model, text):
    unknown = [word for word in text.split() if word not in model.vocabulary]
    costs = sum(PENALTY + WEIGHT * 2 * len(word) for word in unknown)
    return WEIGHT * ln(model, text) + BONUS * len(text.split()) - costs


def model_of(words, seed, **options):
    chance = random.Random(seed)
    text = [" ".join(chance.choices(words, k=chance.randint(1, 4))) for _ in range(30)]
    return lm.build(text, 3, smoothing="witten-bell", **options)


def assert_all_equal(labels, model, frames, expected, **options):
    decoder = lm.Decoder(labels, model, WEIGHT, BONUS, oov_penalty=PENALTY, beam=None, **options)
    best = decoder.decode(frames, nbest=10**6)
    assert len(best.nbest) == len(expected)
    assert {text: scores["score"] for text, scores in best.nbest} == pytest.approx(
        expected, abs=1e-4
    )
    assert best.text == max(expected, key=expected.get)
    return best


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize(
    ("labels", "spell"),
    [
        (["<pad>", "|", "a", "b"], letters),
        (["<blk>", "▁a", "b", "▁ab", "▁"], letters),
        (["[PAD]", "a", "##b", "ab", "##a"], word_pieces),
    ],
)
def test_a_word_model(labels, spell, seed):
    frames, model = emissions(seed, 5, labels), model_of(["a", "ab", "bb", "aba"], seed)
    acoustic = summed(frames, labels, spell)
    expected = {text: heard + word_score(model, text) for text, heard in acoustic.items()}
    best = assert_all_equal(labels, model, frames, expected)
    assert (best.acoustic, best.lm) == pytest.approx((acoustic[best.text], ln(model, best.text)))


@pytest.mark.parametrize("seed", SEEDS)
def test_no_model(seed):
    frames = emissions(seed, 6, labels := ["<pad>", "|", "a", "b"])
    acoustic = summed(frames, labels, letters)
    assert np.logaddexp.reduce(list(acoustic.values())) == pytest.approx(0, abs=1e-9)
    expected = {text: heard + BONUS * len(text.split()) for text, heard in acoustic.items()}
    assert_all_equal(labels, None, frames, expected)


@pytest.mark.parametrize(
    "form",
    [{"compact": True}, {"kenlm": "probing"}, {"kenlm": "trie"}, {"kenlm": "trie,q=8,a=22"}, {}],
)
def test_every_form_of_model(form, tmp_path):
    path = tmp_path / ("model.safetensors" if "compact" in form else "model")
    model_of(["a", "ab", "bb", "aba"], 0).save(path, **form)
    frames, model = emissions(1, 5, labels := ["<pad>", "|", "a", "b"]), lm.load(path)
    pairs = summed(frames, labels, letters).items()
    assert_all_equal(labels, path, frames, {t: heard + word_score(model, t) for t, heard in pairs})


@pytest.mark.parametrize("seed", SEEDS)
def test_a_lexicon_and_hotwords(seed):
    frames, model = (
        emissions(seed, 6, labels := ["<pad>", "|", "a", "b"]),
        model_of(["a", "ab"], seed),
    )
    hotwords, expected = {"a b": 2.0, "b a b": 1.0, "ab": -1.5, "b": 0.5}, {}
    for text, acoustic in summed(frames, labels, letters).items():
        if set(text.split()) <= {"a", "ab", "ba", "b"}:
            earned = sum(
                w * len(re.findall(f"(?= {p} )", f" {text} ")) for p, w in hotwords.items()
            )
            expected[text] = (
                acoustic + WEIGHT * ln(model, text) + BONUS * len(text.split()) + earned
            )
    assert_all_equal(labels, model, frames, expected, lexicon=["a", "ab", "ba"], hotwords=hotwords)


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("style", ["ours", "between", "after"])
def test_a_model_of_characters(style, seed):
    def tokens(text):
        return " ".join(text.replace(" ", "|") + "|" * (style == "after" and text != ""))

    chance, labels = random.Random(seed), ["<pad>", "|", "a", "b"]
    text = [" ".join(chance.choices(["a", "ab", "bb"], k=3)) for _ in range(20)]
    unit, written = ("char", str) if style == "ours" else ("word", tokens)
    model = lm.build(map(written, text), 4, smoothing="witten-bell", unit=unit)
    frames = emissions(seed, 5, labels)
    expected = {
        text: heard + WEIGHT * ln(model, written(text)) + BONUS * len(text.split())
        for text, heard in summed(frames, labels, letters).items()
    }
    assert_all_equal(labels, model, frames, expected)


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize("is_nemos", [False, True])
def test_a_model_of_pieces_takes_a_text_s_best_spelling(is_nemos, seed):
    labels = ["<blk>", "▁a", "b", "▁ab", "▁"]
    token = {name: chr(i + 100) if is_nemos else name for i, name in enumerate(labels)}
    model, frames = model_of([*token.values()][1:], seed), emissions(seed, 5, labels)
    expected = defaultdict(lambda: -math.inf)
    for names, acoustic in summed(frames, labels, tuple).items():
        text, score = letters(names), WEIGHT * ln(model, " ".join(map(token.get, names)))
        expected[text] = max(expected[text], acoustic + score + BONUS * len(text.split()))
    assert_all_equal(labels, model, frames, dict(expected))


@pytest.mark.parametrize("seed", SEEDS)
@pytest.mark.parametrize(
    "words", [["我", "我们", "们", "好"], ["我", "们"], ["我们", "我们好", "好"]]
)
def test_chinese_takes_a_text_s_best_segmentation(words, seed):
    def segmentations(text):
        for cuts in product([False, True], repeat=max(len(text) - 1, 0)):
            edges = [0, *(i for i, cut in enumerate(cuts, 1) if cut), len(text)]
            parts = [text[a:b] for a, b in pairwise(edges)]
            if all(len(p) < 2 or any(word.startswith(p) for word in words) for p in parts):
                yield " ".join(parts)

    frames, model = (
        emissions(seed, 5, labels := ["<blank>", "我", "们", "好"]),
        model_of(words, seed),
    )
    expected = {
        text: heard + max(word_score(model, words) for words in segmentations(text))
        for text, heard in summed(frames, labels, "".join).items()
    }
    best = assert_all_equal(labels, model, frames, expected)
    assert "".join(word.text for word in best.words) == best.text
