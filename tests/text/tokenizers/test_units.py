"""Character and subword models, whose scores are still per word."""

import itertools
import json
import math
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import lm
from lm.io import line_reader, native_file
from lm.text.coverage import count_words
from lm.text.spans import Spans
from lm.text.tokenizers.subwords import Subwords
from lm.text.tokenizers.tokenizer import Tokenizer
from lm.text.vocabulary import UNK
from tests.support import DEV, TEST, TRAIN, lines

UNITS = ["char", "subword"]
TINY = ["ab a b", "ba ab", "a aa ab", "b"] * 3
CHINESE = [
    "我们今天在北京学习语言模型",
    "他们明天在上海学习中文",
    "我们明天学习语言",
    "今天他们在北京",
]

words = st.text("ab<unk>/sw我▁▅\0\xa0\u3000\ufeff\U0010fffd😀", min_size=1, max_size=9)


def spaced(sentence):
    return " ".join(" ".join(word) + " </w>" for word in sentence.split())


def test_a_character_model_is_a_word_model_of_spaced_out_text():
    ours = lm.build(TRAIN, order=5, unit="char")
    by_hand = lm.build(map(spaced, lines(TRAIN)), order=5)
    sentences = [s for s in lines(TEST) if not ours.score([s]).oov.any()]
    pieces = iter(by_hand.score(map(spaced, sentences)).word_log10)
    lengths = [n for s in sentences for n in [*(len(word) + 1 for word in s.split()), 1]]
    expected = [sum(itertools.islice(pieces, length)) for length in lengths]
    assert len(sentences) > 10
    assert ours.score(sentences).word_log10 == pytest.approx(expected, abs=1e-5)


def first_word_total(model, candidates):
    scores = model.score(["", *candidates])
    return (10 ** scores.word_log10[scores.offsets[:-1]]).sum()


@pytest.mark.parametrize("unit", UNITS)
@pytest.mark.parametrize("mixed", [False, True])
def test_all_the_words_together_have_a_probability_of_at_most_one(unit, mixed):
    model = lm.build(TINY * 10, order=2, unit=unit, smoothing="witten-bell")
    if mixed:
        model = lm.Mixture([model, lm.build(["a c <unk>", "<unk> c"], order=1)])
    candidates = ["".join(w) for n in range(1, 8) for w in itertools.product("abc▁", repeat=n)]
    unseen = [chr(0x4E00 + i) for i in range(5000)]
    assert 0.85 < first_word_total(model, [*candidates, *unseen, "<unk>"]) <= 1


@pytest.mark.parametrize("unit", UNITS)
def test_an_unseen_character_is_flagged_and_has_its_share_of_unk(unit):
    model = lm.build(TINY, order=1, unit=unit)
    scores = model.score(["a 斑 斑马 bbbb"])
    assert scores.oov.tolist() == [False, True, True, False, False]
    unk = dict(model.of_pieces.next_words(k=None))["<unk>"]
    one, two = scores.word_log10[1:3]
    assert two - one == pytest.approx(math.log10(unk / (1_112_064 - 2)), abs=1e-5)


@settings(max_examples=25)
@given(st.lists(words, min_size=1, max_size=8), st.lists(words, min_size=1), st.sampled_from(UNITS))
def test_pieces_spell_the_word_and_only_the_last_one_ends_it(seen, new, unit):
    tokenizer = Tokenizer.learn(dict.fromkeys([*seen, "a"], 3), unit, None)
    end, known = "</w>" if unit == "char" else "▁", tokenizer.words.alphabet
    spelling = tokenizer.encode(Spans.of(seen + new))
    for word, ids in zip(seen + new, np.split(spelling.ids, spelling.offsets[1:-1]), strict=True):
        pieces = ["?" if i == UNK else tokenizer.pieces.words[i] for i in ids]
        assert "".join(pieces) == "".join(c if c in known else "?" for c in word) + end
    assert set("".join(seen)) - set(known) <= set("▁▅\0\U0010fffd" * (unit == "subword"))


def test_subwords_are_longer_than_characters_and_as_many_as_asked():
    few, many = (lm.build(TRAIN, unit="subword", subwords=n).info()["pieces"] for n in (20, 120))
    assert many - few == 100
    assert few - 20 == lm.build(TRAIN, unit="char").info()["pieces"]


def test_subwords_are_learnt_from_one_very_long_word():
    assert lm.build(["".join(CHINESE * 200)], unit="subword").score(CHINESE).oov.sum() == 0


def test_a_mixture_knows_the_words_that_one_of_its_models_can_spell(trigram):
    characters = lm.build(TRAIN, order=5, unit="char")
    mixture = lm.Mixture.fit([trigram, characters], DEV)
    scores = mixture.score(["the fileish 斑"])
    assert scores.oov.tolist() == [False, False, True, False]
    assert np.isfinite(
        lm.Mixture([trigram, characters], [1, 0]).score(["fileish"]).word_log10
    ).all()
    assert (
        lm.perplexity(mixture, TEST).bits_per_char < lm.perplexity(characters, TEST).bits_per_char
    )
    assert lm.check(lm.Mixture([lm.build(TINY), lm.build(TINY, unit="char")])).sums_to_one


def test_signatures_tell_open_vocabularies_from_word_lists(trigram):
    char, subword = (lm.perplexity(lm.build(TRAIN, unit=unit), TEST).signature for unit in UNITS)
    assert char == subword != lm.perplexity(trigram, TEST).signature


def test_unsegmented_chinese_is_compared_per_character(cli):
    Path("train").write_text("\n".join(CHINESE * 2))
    Path("test").write_text("我们今天在上海学习\n他们学习斑马的语言\n")
    for unit in UNITS:
        cli("build", "train", "--unit", unit, "-o", f"{unit}.safetensors")
    command = "compare", "char.safetensors", "subword.safetensors", "--test", "test"
    printed = cli(*command).out
    assert "test ppl/char" in printed
    for row in json.loads(cli(*command, "--json").out)["models"].values():
        assert row["test_char_ppl"] == pytest.approx(2 ** row["test"]["bits_per_char"])
        assert f"{row['test_char_ppl']:.2f}" in printed
    Path("test").write_text("我们 今天 在 上海 学习\n")
    assert "ppl/char" not in cli(*command).out


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--unit", "chars"], "did you mean 'char'"),
        (["--unit", "char", "--closed"], "takes no --vocab, --classes or --closed"),
        (["--unit", "char", "--subwords", "9"], "--subwords needs --unit subword"),
        (["--unit", "subword", "--subwords", "0"], "1 or more"),
        (["--unit", "char", "-o", "model.arpa"], ".safetensors"),
    ],
)
def test_mistakes_are_explained(cli, arguments, message):
    output = [] if "-o" in arguments else ["-o", "model.safetensors"]
    assert message in cli("build", TRAIN, *arguments, *output, status=1).err


def test_jobs_for_word_models_refuse_pieces(tmp_path):
    model = lm.build(TINY, unit="char")
    with pytest.raises(lm.LMError, match="ARPA cannot say"):
        model.save(tmp_path / "model.arpa")
    with pytest.raises(lm.LMError, match="not a model of pieces"):
        lm.prune(model, 1e-7)


def test_damaged_subwords_are_refused(tmp_path):
    lm.build(TINY, unit="subword").save(path := tmp_path / "model.safetensors")
    stored = native_file.read(path)
    stored.arrays["sentencepiece"][:9] = 255
    native_file.write(path, stored)
    with pytest.raises(lm.LMError, match="damaged"):
        lm.load(path)


def test_past_a_limit_new_words_add_only_their_characters(monkeypatch):
    monkeypatch.setattr(line_reader, "BLOCK_BYTES", 1)
    counts, _ = count_words(["ab ab", "cd", "ab 斑马 cd", "马马"], max_bytes=6)
    assert counts == {"ab": 3, "cd": 2, "斑": 1, "马": 2}


def test_learning_subwords_costs_no_more_for_huge_counts_or_sizes():
    assert "".join(Subwords.learn({"abab": 10**12, "c": 1}, 2**31).split(["ababc"])[0]) == "ababc▁"
