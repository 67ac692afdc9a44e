import pickle
import random
from itertools import pairwise

import numpy as np
import pytest

import lm
from lm.asr.ctc import search
from tests.asr.ctc.speech import LETTERS, said, spoken, unsure
from tests.support import DATA, TEST, TRAIN, lines


@pytest.fixture(scope="module")
def decoder(trigram):
    return lm.Decoder(LETTERS, trigram)


def noisy(count):
    return [said(text, seed=i, noise=2.0) for i, text in enumerate(lines(TEST)[:count])]


def test_the_model_mends_a_letter_that_greedy_decoding_gets_wrong(decoder):
    frames = unsure("return the val", "o", "u", "e")
    assert decoder.greedy(frames) == lm.Decoder(LETTERS).decode(frames).text == "return the valoe"
    assert decoder.decode(frames).text == "return the value"


def test_words_have_their_frames_and_confidences(decoder):
    words = decoder.decode(unsure("the val", "o", "u", "e")).words
    assert [word[:3] for word in words] == [("the", 0, 8), ("value", 12, 26)]
    assert words[0].confidence > 0.98
    assert words[1].confidence == pytest.approx(1 / (1 + np.exp(0.3)), abs=0.01)


def test_a_clearly_spoken_unknown_word_is_kept_unless_a_lexicon_forbids_it(decoder, trigram):
    frames = said("return the zebra", margin=14)
    assert decoder.decode(frames).text == "return the zebra"
    closed = lm.Decoder(LETTERS, trigram, lexicon=True).decode(frames, nbest=50)
    assert closed.text.startswith("return the")
    assert all(word in trigram.vocabulary for text, _ in closed.nbest for word in text.split())


def test_a_lexicon_gives_a_text_even_if_nothing_else_is_possible():
    frames = np.eye(len(LETTERS))[[LETTERS.index(name) for name in "a|bc"]]
    assert lm.Decoder(LETTERS, lexicon=["a", "bcd"], beam=1).decode(frames).text == "a"


@pytest.mark.parametrize("unit", ["word", "char"])
def test_a_lexicon_s_spellings_say_how_its_words_sound(tmp_path, unit):
    (path := tmp_path / "lexicon").write_text(
        "add\ta d d |\n10\tt e n |\nkg\tk i l o s |\nkg k g |\n"
    )
    model = lm.build(["add 10 kg", "add ten tons"] * 2, 2, smoothing="witten-bell", unit=unit)
    for heard in "add ten kilos", "add ten kg":
        best = lm.Decoder(LETTERS, model, lexicon=path).decode(said(heard, margin=20))
        assert [word.text for word in best.words] == best.text.split() == ["add", "10", "kg"]
        assert best.lm == pytest.approx(np.log(10) * model.score([best.text]).sentence_log10[0])


@pytest.mark.parametrize(
    ("labels", "lexicon", "message"),
    [
        (LETTERS, "10 t e n |\nten t e n |\n", "both '10' and 'ten'"),
        (["<blank>", "T", "EH", "N"], "ten T EH N\n", "take for several words"),
    ],
)
def test_spellings_that_the_search_cannot_follow_are_refused(tmp_path, labels, lexicon, message):
    (path := tmp_path / "lexicon").write_text(lexicon)
    with pytest.raises(lm.LMError, match=message):
        lm.Decoder(labels, lexicon=path)


def test_a_lexicon_of_phones_gives_only_its_words_to_labels_that_are_letters(tmp_path):
    (path := tmp_path / "lexicon").write_text("ten T EH N\nto T UW\n")
    assert lm.Decoder(LETTERS, lexicon=path).decode(unsure("t", "a", "e", "n")).text == "ten"


def test_a_closed_model_still_allows_unknown_words():
    decoder = lm.Decoder(LETTERS, lm.build(TRAIN, closed=True))
    assert decoder.decode(said("return the zebra", margin=14)).text == "return the zebra"


def test_a_binary_without_words_needs_a_lexicon():
    with pytest.raises(lm.LMError, match="give one as the lexicon"):
        lm.Decoder(LETTERS, DATA / "kenlm/wordless.bin")
    words, frames = lm.vocab(lines(TRAIN)[:45]), noisy(1)[0]
    wordless, whole = (
        lm.Decoder(LETTERS, DATA / f"kenlm/{name}.bin", lexicon=words)
        for name in ("wordless", "probing")
    )
    assert wordless.decode(frames).text == whole.decode(frames).text
    best, model = wordless.decode(frames), lm.load(DATA / "kenlm/wordless.bin")
    assert best.lm == pytest.approx(np.log(10) * model.score([best.text]).sentence_log10[0])


def test_lists_hold_distinct_texts_best_first_and_can_be_reranked(decoder, trigram):
    lists = {
        f"u{i}": result.nbest for i, result in enumerate(decoder.decode_batch(noisy(4), nbest=8))
    }
    for pairs in lists.values():
        texts, scores = zip(*((text, named["score"]) for text, named in pairs), strict=True)
        assert len(set(texts)) == len(texts) > 1
        assert list(scores) == sorted(scores, reverse=True)
    best = lm.rerank(lists, trigram, weights=lm.Weights({"ngram": 0})).best
    assert best == {utt: pairs[0][0] for utt, pairs in lists.items()}


@pytest.mark.parametrize("seed", range(5))
def test_chunks_give_the_same_as_the_whole(trigram, seed, monkeypatch):
    decoder = lm.Decoder(LETTERS, trigram, beam=16, hotwords=["the file", "zebra"])
    frames = np.concatenate(noisy(5)[seed:])
    whole = decoder.decode(frames, nbest=5)
    monkeypatch.setattr(search, "_FIRST_ROOM", 2)  # So that its memory is grown and tidied too.
    monkeypatch.setattr(search, "_FIRST_TRAIL", 2)
    stream, cuts = decoder.stream(), random.Random(seed).choices(range(len(frames)), k=20)
    for start, end in pairwise([0, *sorted(cuts), len(frames)]):
        assert stream.feed(frames[start:end]) == end
        stream.result()
    assert stream.result(nbest=5) == whole


def test_a_bad_chunk_leaves_the_stream_as_it_was(decoder):
    stream, frames = decoder.stream(), said("return the value")
    stream.feed(frames[:20])
    with pytest.raises(lm.LMError, match="frame 23 "):
        stream.feed(np.concatenate([frames[20:23], frames[:1] * np.nan]))
    stream.feed(frames[20:])
    assert stream.result() == decoder.decode(frames)


def test_a_batch_leaves_out_its_padding(decoder):
    import torch

    arrays = noisy(5)
    padded = np.tile(said("x" * 100)[None], (5, 1, 1))
    for row, array in zip(padded, arrays, strict=True):
        row[: len(array)] = array
    lengths, expected = list(map(len, arrays)), list(map(decoder.decode, arrays))
    assert decoder.decode_batch(arrays) == decoder.decode_batch(padded, lengths) == expected
    assert decoder.decode_batch(torch.tensor(padded), torch.tensor(lengths)) == expected


def test_any_form_of_emissions_gives_the_same(decoder):
    import torch

    frames = unsure("return the val", "o", "u", "e")
    tensor, expected = torch.tensor(frames, requires_grad=True), decoder.decode(frames)
    logits = frames + np.arange(len(frames))[:, None]
    forms = logits, np.exp(frames), np.exp(frames).astype(np.float16), np.asfortranarray(frames)
    for form in *forms, frames.tolist(), frames[None], tensor, tensor.half(), tensor.bfloat16():
        found = decoder.decode(form)
        assert (found.text, found.score) == (expected.text, pytest.approx(expected.score, abs=0.1))


def test_a_hotword_wins_a_close_call_and_is_no_unknown_word(trigram):
    frames = unsure("return the fi", "l", "x", "e")
    assert lm.Decoder(LETTERS, trigram, hotwords=["fixe"]).decode(frames).text == "return the fixe"
    assert lm.Decoder(LETTERS, hotwords={"THE FIXE": 2}).decode(frames).text == "return the fixe"
    assert lm.Decoder(LETTERS, hotwords={"a fixe": 9}).decode(frames).text == "return the file"
    assert lm.Decoder(LETTERS, hotwords={"file": -9}).decode(frames).text == "return the fixe"


def test_a_chinese_hotword_matches_inside_a_text():
    labels = ["<blank>", *"打开灯等WIF"]
    frames = spoken(labels, ["打", "开", {"等": 9.3, "灯": 9}, *"WIFI"])
    assert lm.Decoder(labels).decode(frames).text == "打开等WIFI"
    plain, hot = (
        lm.Decoder(labels, hotwords={"开灯": w, "WIFI": w}).decode(frames) for w in (0, 3)
    )
    assert (hot.text, hot.score - hot.acoustic) == ("打开灯WIFI", pytest.approx(6))
    assert [word.text for word in plain.words] == ["打", "开", "等", "WIFI"]


def test_a_decoder_can_be_pickled_and_reweighted(decoder, trigram):
    frames = noisy(1)[0]
    decoder.greedy(frames)
    assert pickle.loads(pickle.dumps(decoder)).decode(frames) == decoder.decode(frames)
    other = decoder.with_weights(lm_weight=0.9, word_bonus=0)
    assert other.decode(frames) == lm.Decoder(LETTERS, trigram, 0.9, 0).decode(frames)
    assert other.decode(frames).score != decoder.decode(frames).score


def with_value(value):
    frames = said("abc")
    frames[4, : 1 if value != -np.inf else None] = value
    return frames


@pytest.mark.parametrize(
    ("frames", "message"),
    [
        (said("abc")[:, 1:], "28 columns, and there are 29 labels"),
        (np.zeros((5, 30)), "set blank to 29"),
        (said("abc").T, "transpose"),
        (said("abcdefghij")[:29].T, "transpose"),
        (with_value(np.nan), "frame 4 of the emissions has NaN"),
        (with_value(np.inf), "frame 4 .* no finite"),
        (with_value(-np.inf), "frame 4 .* no finite"),
        (np.zeros((0, 29)), "empty"),
        (np.exp(said("abc")) / 2 + 0.3, "a frame sums to 9.2"),
        (-said("abc"), "change their sign"),
        (np.zeros(0), "frames × labels"),
        (np.zeros((2, 5, 29)), "decode_batch"),
        ("abc", "numbers"),
        ([[0.0], [0.0, 1.0]], "numbers"),
    ],
)
def test_bad_emissions_are_refused(decoder, frames, message):
    with pytest.raises(lm.LMError, match=message):
        decoder.decode(frames)


@pytest.mark.parametrize(
    ("lengths", "message"),
    [
        ([9], "1 length"),
        ([9, 16000], "not in samples"),
        ([1.0, 0.5], "shares"),
        ([1.0, 1.0], "shares"),
        ([9, 0], "1 of the batch.*empty"),
    ],
)
def test_bad_lengths_are_refused(decoder, lengths, message):
    with pytest.raises(lm.LMError, match=message):
        decoder.decode_batch(np.stack([said("abc")] * 2), lengths)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"beam": 0}, "beam"),
        ({"beam": 10**9}, "1 to 100,000"),
        ({"lm_weight": 1e308}, "within ±1,000,000"),
        ({"word_bonus": -(10**400)}, "within ±1,000,000"),
        ({"hotwords": {"a": 1e308}}, "within ±1,000,000"),
        ({"hotwords": ["a b " * 100]}, "one word or phrase a line"),
        ({"hotwords": [f"{n:0200}" for n in range(15_001)]}, "limit is 3,000,000"),
        ({"blank": 30}, "blank"),
        ({"lm_weight": float("nan")}, "finite"),
        ({"lm_weight": -1}, "0 or more"),
        ({"hotwords": "zebra"}, "list of one"),
        ({"hotwords": {"a": "b"}}, "finite weight"),
        ({"model_unit": "labels"}, "did you mean 'label'"),
    ],
)
def test_bad_options_are_refused(trigram, options, message):
    with pytest.raises(lm.LMError, match=message):
        lm.Decoder(LETTERS, trigram, **options)


def test_a_masked_model_is_sent_to_the_second_pass(pretrained):
    with pytest.raises(lm.LMError, match="can only rescore"):
        lm.Decoder(LETTERS, pretrained("bert"))


def test_labels_in_another_case_are_read_in_the_model_s(trigram):
    upper = lm.Decoder([name.upper() for name in LETTERS], trigram)
    assert upper.decode(unsure("return the val", "o", "u", "e")).text == "RETURN THE VALUE"


def test_a_model_that_the_labels_are_not_made_for_is_refused(trigram):
    with pytest.raises(lm.LMError, match=r"cannot spell 100% .* language, script"):
        lm.Decoder(["<pad>", "|", *"абв"], trigram)
    with pytest.raises(lm.LMError, match=r"cannot spell .* units"):
        lm.Decoder(LETTERS, lm.build(["▁the ▁val ue", "▁a ▁file"], smoothing="witten-bell"))
    with pytest.raises(lm.LMError, match="model_unit is label, but only"):
        lm.Decoder(LETTERS, trigram, model_unit="label")
    assert lm.Decoder(["<pad>", "|", *"the"], trigram).decode(np.eye(5)[2:]).text == "the"


def test_a_hotword_that_cannot_occur_is_named():
    with pytest.warns(lm.LMWarning, match="1 hotword.*'чай'"):
        lm.Decoder(LETTERS, hotwords=["чай", "café"])


def test_a_search_without_pruning_has_a_limit(monkeypatch):
    monkeypatch.setattr(search, "MOST_CANDIDATES", 2**13)
    with pytest.raises(lm.LMError, match=r"at frame 2, .* narrower beam"):
        lm.Decoder(LETTERS, beam=None).decode(said("abc"))
