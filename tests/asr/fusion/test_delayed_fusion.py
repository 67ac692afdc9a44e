"""Networks, pretrained models and users' classes in the CTC beam."""

import json
import math
import pickle

import numpy as np
import pytest

import lm
from tests.asr.ctc.speech import LETTERS, said, spoken, unsure

TEXT = "close the file when it is done"


class Wrapped(lm.LanguageModel):
    """An n-gram model that the search cannot read as a table."""

    def __init__(self, model):
        self.model, self.vocabulary, self.batches = model, model.vocabulary, []

    def score_words(self, sentences):
        self.batches.append(len(sentences))
        return self.model.score_words(sentences)


@pytest.mark.parametrize("name", ["lstm", "document", "mixture", "pretrained", "own class"])
def test_the_total_is_the_models_score(models, name):
    best = lm.Decoder(LETTERS, models(name), beam=8).decode(said(TEXT, noise=2), nbest=4)
    heard = [best, *best.alternatives]
    expected = models(name).score([each.text for each in heard], independent=True).sentence_log10
    assert [each.lm for each in heard] == pytest.approx(expected * math.log(10), rel=1e-4)
    assert len(heard) > 1


@pytest.mark.parametrize("seed", range(4))
def test_it_finds_what_the_search_of_the_same_table_finds(trigram, seed):
    emissions = said(TEXT, noise=2.5, seed=seed)
    table, delayed = (lm.Decoder(LETTERS, m).decode(emissions) for m in (trigram, Wrapped(trigram)))
    assert delayed.text == table.text
    assert delayed.score == pytest.approx(table.score, abs=0.3)


def test_the_model_decides_early_in_a_long_utterance():
    """The beam is too narrow to keep the choice for a rescoring at the end."""
    model = Wrapped(lm.build(["red cat", "blue hat", "a hat"] * 3, smoothing="witten-bell"))
    emissions = np.concatenate([unsure("red ", "h", "c", "at ")] * 8)
    assert lm.Decoder(LETTERS, model, beam=6).decode(emissions).text == " ".join(["red cat"] * 8)
    assert max(model.batches) > 1


def test_chunks_change_nothing(lstm):
    decoder, emissions = lm.Decoder(LETTERS, lstm, beam=8), said(TEXT, noise=3)
    stream = decoder.stream()
    for chunk in np.array_split(emissions, 17):
        stream.feed(chunk)
    whole = decoder.decode(emissions)
    assert (stream.result().text, stream.result().score) == (whole.text, pytest.approx(whole.score))
    assert pickle.loads(pickle.dumps(decoder)).decode(emissions).text == whole.text


def test_a_stream_hands_over_its_words(lstm):
    stream, taken = lm.Decoder(LETTERS, lstm).stream(), ""
    for _ in range(4):
        stream.feed(said(f"{TEXT} "))
        taken += stream.take().text
    assert taken + stream.result().text == " ".join([TEXT] * 4)


@pytest.mark.parametrize("name", ["chinese words", "chinese characters", "chinese lines"])
def test_chinese(models, name):
    labels = ["<blank>", *"我们门在再北京学习"]
    names = ["我", {"门": 9.3, "们": 9}, {"再": 9.3, "在": 9}, *"北京学习"]
    decoder = lm.Decoder(labels, models(name), subtract=models(name), subtract_weight=0.01)
    assert decoder.decode(spoken(labels, names)).text == "我们在北京学习"


def test_a_subtracted_model_counts_against_its_words():
    trigram = lm.build(["the cat", "the mat"], smoothing="witten-bell")
    likes_cat = lm.build(["cat"] * 99 + ["the mat"], 1, smoothing="witten-bell")
    emissions, options = unsure("the ", "c", "m", "at"), {"subtract": likes_cat, "word_bonus": 0}
    plain = lm.Decoder(LETTERS, trigram, subtract_weight=0, **options).decode(emissions)
    best = lm.Decoder(LETTERS, trigram, subtract_weight=0.8, **options).decode(emissions)
    assert (plain.text, best.text) == ("the cat", "the mat")
    subtracted = 0.8 * math.log(10) * likes_cat.score([best.text]).sentence_log10[0]
    assert best.score == pytest.approx(best.acoustic + 0.5 * best.lm - subtracted, abs=1e-4)


def test_tuning_saves_the_weight_of_the_subtracted_model(trigram, lstm, tmp_path):
    dev = {f"d{seed}": said(TEXT, noise=2.7, seed=seed) for seed in range(4)}
    test, file = {"t": said(TEXT, noise=2.7, seed=9)}, tmp_path / "weights.json"
    options = {"subtract": trigram, "beam": 8}
    tuning = {"tune": dev, "tune_ref": dict.fromkeys(dev, TEXT), "save_weights": file}
    tuned = lm.decode(test, LETTERS, lstm, **options, **tuning)
    saved = json.loads(file.read_text())
    assert saved.get("subtract_weight", 0) == tuned.weights.search.subtract_weight
    assert lm.decode(test, LETTERS, lstm, weights=file, **options).best == tuned.best


def test_subtracting_needs_both_models(trigram):
    with pytest.raises(lm.LMError, match="needs a model in the search"):
        lm.Decoder(LETTERS, subtract=trigram)
    with pytest.raises(lm.LMError, match="subtract_weight needs a model"):
        lm.Decoder(LETTERS, trigram, subtract_weight=0.1)
