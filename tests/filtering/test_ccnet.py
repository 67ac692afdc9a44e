import random
from itertools import combinations

import pytest
import sentencepiece
from hypothesis import given
from hypothesis import strategies as st

import lm
from lm.filtering.scoring import piece_cache
from lm.filtering.scoring.ccnet import STEPS, Normalizing
from tests.filtering.corpora import MARKS, ccnet_normalized, documents, read_json, write_json
from tests.support import TRAIN, lines

AWKWARD = "AaΣσİÉe\u0301\u0323\u302e1٣ 中ｱ\t\n\x0b\x1c\x85\xa0\u3000'▁" + "".join(MARKS)
SUBSETS = [steps for size in range(len(STEPS) + 1) for steps in combinations(STEPS, size)]


@given(st.text(AWKWARD) | st.text(), st.sampled_from(SUBSETS))
def test_normalizing_follows_the_steps(text, steps):
    for chosen in STEPS, steps:
        assert Normalizing(chosen)(text).decode() == ccnet_normalized(text, chosen)


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"normalization_rule_name": "identity"},
        {"model_type": "bpe"},
        {"byte_fallback": True, "vocab_size": 500},
        {"split_by_whitespace": False},
        {"add_dummy_prefix": False},
    ],
    ids=str,
)
def test_remembered_words_are_cut_as_in_their_documents(options, monkeypatch):
    """Runs of one letter have cuts that tie, between which only rounding decides."""
    draw, options = random.Random(0), {"vocab_size": 300} | options
    text = lines(TRAIN) + ["0 00 000 a00 in 00"] * 30
    sentencepiece.SentencePieceTrainer.train(
        sentence_iterator=iter(text), model_prefix="sp", minloglevel=2, **options
    )
    model = sentencepiece.SentencePieceProcessor(model_file="sp.model")
    monkeypatch.setattr(piece_cache, "_MOST_WORDS", 300)
    cache, words = piece_cache.PieceCache(model), " ".join(text).split()
    words += ["0" * n for n in range(1, 14)] + [
        "".join(draw.choices(AWKWARD, k=3)) for _ in range(40)
    ]
    words += ["▁", "a▁", "▁the", "in▁▁"] * 5
    for _ in range(10):
        sizes = draw.choices([0, 1, 5, 40, 400], k=30)
        texts = [" ".join(draw.choices([*words, "ab" * 60], k=size)) for size in sizes]
        expected = [" ".join(cut).encode().split() for cut in model.encode(texts, out_type=str)]
        cuts = cache.split([text.encode() for text in texts]).word_lists()
        assert [[piece.encode() for piece in cut] for cut in cuts] == expected


@pytest.mark.parametrize("steps", [STEPS, (), ("digits", "punctuation", "controls")], ids=len)
def test_perplexities_are_those_of_sentencepiece_and_kenlm(steps):
    kenlm = pytest.importorskip("kenlm")
    text = [*lines(TRAIN), "in 0000 it was 00 or 000000"]
    sentencepiece.SentencePieceTrainer.train(
        sentence_iterator=iter(text), model_prefix="en.sp", vocab_size=300, minloglevel=2
    )
    pieces = sentencepiece.SentencePieceProcessor(model_file="en.sp.model")
    cut = [" ".join(pieces.encode(line, out_type=str)) for line in [*text, "the 中 value"]]
    lm.build(cut, 5).save("en.arpa.bin", kenlm="probing")
    peer = kenlm.Model("en.arpa.bin")

    def perplexity(document):
        cut = pieces.encode(ccnet_normalized(document, steps), out_type=str)
        return round(10 ** (-peer.score(" ".join(cut)) / (len(cut) + 1)), 1)

    odd = ["Café “The 中 value”\tin 1999—12345!", AWKWARD, "<s> a </s>", " ".join(documents(400))]
    write_json("in.jsonl", texts := [*documents(), *odd, "\x01 \u200b"])
    options = {"ccnet": "en.sp.model", "ccnet_steps": steps, "add_score": True}
    lm.filter("in.jsonl", "en.arpa.bin", "out.jsonl", **options)
    perplexities = [record["perplexity"] for record in read_json("out.jsonl")]
    assert perplexities == [*map(perplexity, texts[:-1]), None]
    write_json("in.jsonl", documents())
    with pytest.raises(lm.LMError, match="give their model to ccnet"):
        lm.filter("in.jsonl", "en.arpa.bin", "out.jsonl", keep=0.5)
    with pytest.raises(lm.LMError, match="is a model of words"):
        lm.filter("in.jsonl", lm.build(TRAIN), "out.jsonl", **options)
