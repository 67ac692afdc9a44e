"""Hotwords in the CTC search."""

import json
import random

import numpy as np
import pytest

import lm
from lm.asr.ctc.inputs.emission_files import EmissionSet
from lm.asr.hotwords.bonuses import AutomaticBonus
from lm.io.line_reader import read_lines
from tests.asr.ctc.speech import LETTERS, said, spoken, unsure

WRITTEN = ["<blank>", " ", *"AaKkdegilnoprsvM,.'"]


def bonus(transcript):
    return transcript.score - transcript.acoustic


def occurrences(phrase, text):
    """Written the slow way, for texts of a, b, A, spaces and commas."""
    words, sought = text.lower().replace(",", " ").split(), phrase.lower().split()
    return sum(words[i : i + len(sought)] == sought for i in range(len(words)))


@pytest.mark.parametrize("seed", range(8))
def test_every_text_earns_the_weight_of_each_occurrence(seed):
    chance, labels = random.Random(seed), ["<blank>", " ", *"abA,"]
    phrases = chance.sample(["a", "b", "ab", "ba", "a b", "b a", "a a", "a b a", "aa b"], 4)
    hotwords = {phrase: chance.uniform(-2, 5) for phrase in phrases}
    frames = np.random.default_rng(seed).normal(size=(5, len(labels)))
    best = lm.Decoder(labels, beam=None, hotwords=hotwords).decode(frames, nbest=10**5)
    assert len(best.alternatives) > 500
    for each in best, *best.alternatives:
        earned = sum(weight * occurrences(phrase, each.text) for phrase, weight in hotwords.items())
        assert bonus(each) == pytest.approx(earned, abs=1e-6), each.text


@pytest.mark.parametrize("weight", [None, 10])
@pytest.mark.parametrize(
    ("names", "hotword", "text"),
    [
        ([*"Ada", {",": 9, "<blank>": 5}, *" go"], "Ada", "Ada, go"),
        ([*"Morvel", {"'": 9, "<blank>": 5}, {"s": 9, "<blank>": 5}], "Morvel", "Morvel's"),
        (["K", {"a": 9.3, "e": 9}, *"lp."], "kelp", "Kelp."),
        (["k", {"a": 9.3, "e": 9}, *"lp's"], "KELP", "kelp's"),
    ],
)
def test_a_hotword_matches_in_any_case_and_deletes_nothing(names, hotword, text, weight):
    decoder = lm.Decoder(WRITTEN, hotwords=[hotword], hotword_weight=weight)
    best = decoder.decode(spoken(WRITTEN, names))
    assert (best.text, bonus(best) > 0) == (text, True)


def test_a_hotword_is_no_part_of_a_longer_word():
    assert bonus(lm.Decoder(LETTERS, hotwords=["kelp"]).decode(said("skelp kelps"))) == 0


def test_pieces_spell_a_hotword():
    labels = ["<blk>", "▁f", "e", "i", "r", "n"]
    frames = spoken(labels, ["▁f", {"i": 9.3, "e": 9}, "r", "n"])
    for listed in "fern", "▁f e r n":
        assert lm.Decoder(labels, hotwords=[listed]).decode(frames).text == "fern"


@pytest.mark.parametrize(
    ("hotword", "heard"), [("AT&T", "at and t"), ("3M", "three m"), ("Nestlé", "nestle")]
)
def test_a_hotword_is_normalized_and_may_be_written_as_listed(hotword, heard):
    frames = said(f"ask {heard} now")
    plain, respelt = (
        lm.Decoder(LETTERS, hotwords={hotword: 2}, respell=respell).decode(frames)
        for respell in (False, True)
    )
    assert (plain.text, bonus(plain)) == (f"ask {heard} now", pytest.approx(2))
    assert (respelt.text, respelt.said) == (f"ask {hotword} now", plain.text)
    assert [word.text for word in respelt.words] == respelt.text.split()
    assert respelt.words[1][1:3] == (plain.words[1].start, plain.words[-2].end)


def test_what_is_said_is_always_replaced_by_what_is_written():
    decoder = lm.Decoder(LETTERS, hotwords=["sequel server => SQL Server", "Ada"])
    best = decoder.decode(unsure("ada's s", "i", "e", "quel server's log"))
    assert best.text == "ada's SQL Server's log"


def test_a_list_for_one_call_leaves_the_decoder_as_it_was(trigram):
    decoder, frames = lm.Decoder(LETTERS, trigram), unsure("return the fi", "l", "x", "e")
    (stream := decoder.stream(hotwords=["fixe"])).feed(frames)
    (in_batch,) = decoder.decode_batch([frames], hotwords=["fixe"])
    expected = lm.Decoder(LETTERS, trigram, hotwords=["fixe"]).decode(frames)
    assert decoder.decode(frames, hotwords=["fixe"]) == stream.result() == in_batch == expected
    assert (expected.text, decoder.decode(frames).text) == ("return the fixe", "return the file")


def test_the_scale_changes_only_the_automatic_bonuses():
    decoder, frames = lm.Decoder(LETTERS, hotwords={"kelp": None, "fern": 3}), said("kelp fern")
    none, once, twice = (
        bonus(decoder.with_weights(hotword_scale=scale).decode(frames)) for scale in (0, 1, 2)
    )
    assert none == pytest.approx(3)
    assert twice - once == pytest.approx(once - none)
    assert once > none


def test_the_bonus_falls_for_a_long_list_a_short_word_and_an_expected_one(trigram):
    automatic = AutomaticBonus(trigram)
    (few,), (many,) = (automatic(["zanzibar"], size) for size in (10, 20_000))
    long, short, expected = automatic(["zanzibar", "zan", "function"], 1000)
    assert few > many > short > 0
    assert max(short, expected) < long / 3


@pytest.fixture(scope="module")
def real(reference_data):
    """The WER of wav2vec2 with a list, and the words that the lists are drawn from."""
    ctc, model = reference_data / "ctc", lm.build(reference_data / "books/train.txt.xz", 4)
    emissions = dict(EmissionSet(ctc / "test.safetensors"))

    def rate(hotwords, **options):
        options |= {"lm_weight": 0.5, "ref": ctc / "test.ref", "hotwords": hotwords}
        return lm.decode(emissions, ctc / "labels.txt", model, **options)

    def words(name, split=str.split):
        return {word for _, line in read_lines(ctc / name) for word in split(line)}

    listed = words("test.hotwords.jsonl", lambda line: json.loads(line)["hotwords"])
    rare, heard = words("rare-words.txt.xz"), words("test.ref")
    return rate, ctc, sorted(heard & listed & rare), sorted(rare - heard)


def test_real_lists_of_every_size_help_and_do_no_harm(real):
    rate, ctc, true, unspoken = real
    unspoken = random.Random(1).sample(unspoken, 20_000)
    result = rate(ctc / "test.hotwords.jsonl")
    before = result.without_hotwords
    assert round(result.rescored.wer, 2) <= 3.30
    assert round(rate(ctc / "test.hotwords.jsonl", hotword_weight=10).rescored.wer, 2) == 3.25
    assert round(before.rescored.wer, 2) <= 5.74
    assert round(rate(true).rescored.wer, 2) <= 4.2
    assert rate(true + unspoken[len(true) :]).rescored.wer <= 4.8
    assert rate(unspoken).rescored.wer <= before.rescored.wer + 0.3
