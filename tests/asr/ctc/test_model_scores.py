"""A transcript's `lm` is the model's own score, for every kind of model, script and label style."""

import math
import pickle
import random
from functools import cache

import numpy as np
import pytest

import lm
from tests.asr.ctc.speech import LETTERS, spoken, unsure

LN10 = math.log(10)
WORDS = {
    "latin": ["a", "ab", "bad", "cab", "dad", "dab"],
    "cyrillic": ["да", "ад", "бад", "даб", "аб", "дада"],
    "korean": ["나는", "사과", "사과를", "는다", "나", "다과"],
    "chinese": ["我们", "我", "们好", "好", "在", "好在"],
    "thai": ["กิน", "ข้าว", "ข่าว", "ขา", "กา", "นาน"],
}
UNSPACED = "chinese", "thai"


def as_bytes(text):
    """GPT-2's printable form, for the bytes that these scripts have."""
    shifted = {byte: chr(byte + 162) for byte in range(127, 161)} | {173: chr(323)}
    return "".join(shifted.get(byte, chr(byte)) for byte in text.encode())


STYLES = {
    "bar": lambda parts: [*"".join(parts), "|"],
    "space": lambda parts: [*"".join(parts), "<space>"],
    "sentencepiece": lambda parts: [f"▁{parts[0]}", *parts[1:]],
    "wav2letter": lambda parts: [f"_{parts[0]}", *parts[1:]],
    "wordpiece": lambda parts: [parts[0], *(f"##{part}" for part in parts[1:])],
    "subword-nmt": lambda parts: [*(f"{part}@@" for part in parts[:-1]), parts[-1]],
    "word-end": lambda parts: [*parts[:-1], f"{parts[-1]}</w>"],
    "byte-level": lambda parts: [f"Ġ{as_bytes(parts[0])}", *as_bytes("".join(parts[1:]))],
    "byte-fallback": lambda parts: [
        f"▁{parts[0]}",
        *(f"<0x{byte:02X}>" for byte in "".join(parts[1:]).encode()),
    ],
}
"""The labels of a word, from its parts."""


def sentences(script, seed, count=40, words=slice(None)):
    chance = random.Random(seed)
    return [chance.choices(WORDS[script][words], k=chance.randint(1, 4)) for _ in range(count)]


@cache
def build(script, unit="word", seed=0, **options):
    """Models of different seeds differ in their words too."""
    joint = "" if unit != "word" and script in UNSPACED else " "
    text = [joint.join(words) for words in sentences(script, seed, words=slice(seed, seed + 5))]
    return lm.build(text, **{"order": 3, "smoothing": "witten-bell", "unit": unit} | options)


def saved(model, path, **options):
    model.save(path, **options)
    return lm.load(path)


def with_classes(script, folder):
    a, b, c, d, *_ = WORDS[script]
    (folder / "classes").write_text(f"X 0.7 {a}\nX 0.3 {b}\nY 0.5 {b}\nY 0.5 {c} {d}\n", "utf-8")
    return build(script, classes=folder / "classes")


KINDS = {
    "words": lambda s, _: build(s),
    "closed": lambda s, _: build(s, closed=True),
    "unigram": lambda s, _: build(s, order=1),
    "stupid": lambda s, _: build(s, smoothing="stupid-backoff"),
    "compact": lambda s, folder: saved(build(s), folder / "c.safetensors", compact=True),
    "probing": lambda s, folder: saved(build(s), folder / "p.klm"),
    "trie": lambda s, folder: saved(build(s), folder / "t.klm", kenlm="trie,q=8,a=22"),
    "normalizing": lambda s, _: build(s, normalize="zh" if s == "chinese" else "any,case=upper"),
    "classes": with_classes,
    "characters": lambda s, _: build(s, "char"),
    "subwords": lambda s, _: build(s, "subword", subwords=6),
    "mixture": lambda s, _: lm.Mixture([build(s), build(s, seed=1, order=2)], [0.7, 0.3]),
    "nested": lambda s, folder: lm.Mixture(
        [KINDS["mixture"](s, folder), KINDS["compact"](s, folder), KINDS["closed"](s, folder)]
    ),
    "two storages": lambda s, folder: lm.Mixture([KINDS["probing"](s, folder), build(s, seed=1)]),
    "two of characters": lambda s, _: lm.Mixture([build(s, "char"), build(s, "char", 1)]),
    "words and characters": lambda s, _: lm.Mixture([build(s), build(s, "char", 1)]),
}
SPELT = "characters", "subwords", "two of characters", "normalizing"
"""These take a text without spaces as it is."""


def speech(script, style, seed):
    """The labels, the noisy emissions of a sentence, and its text."""
    if style is None:
        spell, joint = (lambda word: [*word]), ""
    else:
        spell, joint = (lambda word: STYLES[style]([word[:1], *filter(None, [word[1:]])])), " "
    labels = ["<blank>", *dict.fromkeys(name for word in WORDS[script] for name in spell(word))]
    words = sentences(script, seed, 1, slice(1, 5))[0]
    names = [name for word in words for name in spell(word)]
    return labels, spoken(labels, names, seed, noise=1.5, margin=8), joint.join(words)


@pytest.mark.parametrize("script", WORDS)
@pytest.mark.parametrize("kind", KINDS)
def test_every_transcript_has_the_models_own_score(kind, script, tmp_path):
    model, checked = KINDS[kind](script, tmp_path), 0
    for seed, style in enumerate([None, None] if script in UNSPACED else STYLES):
        labels, frames, text = speech(script, style, seed)
        best = lm.Decoder(labels, model, 0.3).decode(frames, nbest=8)
        found = [best, *best.alternatives]
        assert text in [transcript.text for transcript in found], style
        for transcript in found:
            words = " ".join(word.text for word in transcript.words)
            scores = model.score([transcript.text if kind in SPELT else words])
            assert transcript.lm == pytest.approx(LN10 * scores.sentence_log10[0], abs=1e-4), style
            checked += 1
        assert [t.score for t in found] == sorted((t.score for t in found), reverse=True)
    assert checked > 8


@pytest.mark.parametrize("kind", ["words", "closed", "mixture"])
def test_a_final_score_is_that_of_the_search_where_the_search_is_exact(kind, tmp_path):
    labels, frames, _ = speech("latin", "bar", 3)
    options = {"oov_penalty": 1.5, "hotwords": {"dab": 2, "bab": 3}}
    plain = lm.Decoder(labels, KINDS[kind]("latin", tmp_path), **options).decode(frames, 12)
    with_mark = np.pad(frames, [(0, 0), (0, 1)], constant_values=-np.inf)
    decoder = lm.Decoder([*labels, "."], KINDS[kind]("latin", tmp_path), **options)
    decoder.decode(with_mark)
    again = pickle.loads(pickle.dumps(decoder)).decode(with_mark, 12)
    assert dict(again.nbest).keys() == dict(plain.nbest).keys()
    for text, scores in plain.nbest:
        assert dict(again.nbest)[text] == pytest.approx(scores, abs=1e-4)


def close_call(labels, before, likelier, other, after):
    frames = np.eye(len(labels))[[labels.index(name) for name in [*before, other, *after]]]
    frames[len(before), [labels.index(likelier), labels.index(other)]] = 0.55, 0.45
    return frames


@pytest.mark.parametrize(
    "options",
    [
        {"unit": "char"},
        {"unit": "char", "normalize": "zh"},
        {"unit": "subword", "subwords": 8},
        {"normalize": "zh"},
        {"normalize": "zh,segment=chars"},
    ],
)
def test_chinese_homophones_are_told_apart_in_any_unit(options):
    text = ["我们在北京工作", "我们再做一次", "门在背后", "公司经理在北京"] * 3
    model = lm.build(text, 4, smoothing="witten-bell", **options)
    labels = ["<blank>", *"我们门在再北背京经工公作做"]
    sounds = ["我", "们门", "在再", "北背", "京经", "工公", "作做"]
    frames = spoken(labels, [dict.fromkeys(alike, 30) for alike in sounds], margin=15)
    best = lm.Decoder(labels, model, 1.0, 0.0).decode(frames)
    assert best.text == "我们在北京工作"
    assert best.lm == pytest.approx(LN10 * model.score([best.text]).sentence_log10[0])


def test_a_chinese_word_may_end_inside_a_label():
    model = lm.build(["我 们 在 家", "他 再 来"] * 3, smoothing="witten-bell")
    labels = ["<blank>", "▁", "▁我们", "在家", "再", "家"]
    best = lm.Decoder(labels, model).decode(np.eye(6)[[2, 3]])
    assert best.text == "我们在家"
    assert best.lm == pytest.approx(LN10 * model.score(["我 们 在 家"]).sentence_log10[0])


def test_thai_words_are_found_where_the_recogniser_marks_none():
    text = ["ฉัน กิน ข้าว", "เขา กิน ข้าว", "เขา ดู ข่าว"] * 3
    labels = ["<pad>", "|", *sorted(set("".join(text)) - {" "})]
    frames, model = close_call(labels, "ฉันกินข", "่", "้", "าว"), lm.build(text)
    assert [word.text for word in lm.Decoder(labels).decode(frames).words] == ["ฉันกินข่าว"]
    assert [word.text for word in lm.Decoder(labels, model).decode(frames).words] == text[0].split()
    assert lm.Decoder(labels, hotwords=["ข้าว"]).decode(frames).text == "ฉันกินข้าว"
    unknown = lm.Decoder(labels, model).decode(close_call(labels, "กินวา", "ด", "น", "า"))
    assert [word.text for word in unknown.words] == ["กิน", "วาดา"]


@pytest.mark.parametrize("style", ["bar", "sentencepiece"])
def test_a_model_of_single_syllables_reads_each(style):
    text = ["나는 사과를 먹는다", "내일 학교에 간다", "친구와 영화를 본다"] * 3
    model = lm.build([" ".join(line.replace(" ", "")) for line in text])
    labels = ["<pad>", *sorted(set("".join(text)) - {" "}), "|" if style == "bar" else "▁"]
    before = [*"나는", labels[-1], "사"] if style == "bar" else ["▁나는", "▁", "사"]
    labels += ["▁나는"] * (style != "bar")
    frames = close_call(labels, before, "교", "과", ["를"])
    best = lm.Decoder(labels, model).decode(frames)
    assert best.text == "나는 사과를"
    assert best.lm == pytest.approx(LN10 * model.score(["나 는 사 과 를"]).sentence_log10[0])


@pytest.mark.parametrize(
    "training",
    [
        "the gate shut mr. lee in",
        "THE GATE SHUT MR. LEE IN",
        "the gate shut , mr. lee in .",
        "The gate shut, Mr. Lee in.",
        "the gate shut mr lee in",
        "The gate shut Mr. Lee in",
    ],
)
def test_a_model_sees_its_own_case_and_punctuation_and_the_text_keeps_the_recogniser_s(
    training,
):
    model = lm.build([training, " ".join(training.split()[::-1])] * 3, smoothing="witten-bell")
    labels = ["<blank>", "▁The", "▁gate", "▁gait", "▁shut", ",", "▁Mr", ".", "▁Lee", "▁in"]
    frames = close_call(labels, ["▁The"], "▁gait", "▁gate", [*labels[4:], "."])
    frames[-1, [7, 0]] = 0.98, 0.02
    best = lm.Decoder(labels, model).decode(frames)
    assert best.text == "The gate shut, Mr. Lee in."
    assert best.lm == pytest.approx(LN10 * model.score([training]).sentence_log10[0])


@pytest.mark.parametrize("unit", ["word", "char", "subword"])
def test_marks_that_a_model_lacks_cost_nothing_in_any_unit(unit):
    model = lm.build(["a well known gate", "a gate"] * 3, smoothing="witten-bell", unit=unit)
    labels = [*LETTERS, *'A-."']
    best = lm.Decoder(labels, model).decode(spoken(labels, 'A|"well-known"|gate.'))
    assert best.text == 'A "well-known" gate.'
    assert best.lm == pytest.approx(LN10 * model.score(["a well known gate"]).sentence_log10[0])


@pytest.mark.parametrize("unit", ["word", "char", "subword"])
def test_chinese_punctuation_is_kept(unit):
    text = ["我们 在 家", "他 再 来"] if unit == "word" else ["我们在家", "他再来"]
    model = lm.build(text * 3, smoothing="witten-bell", unit=unit)
    labels = ["<blank>", *"我们在再家，。"]
    best = lm.Decoder(labels, model).decode(close_call(labels, "我们，", "再", "在", "家。"))
    assert best.text == "".join(word.text for word in best.words) == "我们，在家。"
    assert best.lm == pytest.approx(LN10 * model.score(text[:1]).sentence_log10[0])


@pytest.mark.parametrize("case", [str.lower, str.upper])
def test_labels_of_one_case_find_the_words_of_a_model_with_both(case):
    model = lm.build(["we saw Paris", "We saw a parish"] * 3, smoothing="witten-bell")
    best = lm.Decoder([*map(case, LETTERS)], model).decode(unsure("we saw pa", "l", "r", "is"))
    assert best.text == case("we saw paris")
    assert best.lm == pytest.approx(LN10 * model.score(["we saw Paris"]).sentence_log10[0])


def test_a_normalizing_model_scores_what_it_makes_of_the_text():
    model = lm.build(["Mr. Lee has 3 cats"] * 3, smoothing="witten-bell", normalize="en")
    labels = [*LETTERS, *"3.ML"]
    best = lm.Decoder(labels, model).decode(spoken(labels, "Mr.|Lee|has|3|cats."))
    assert best.text == "Mr. Lee has 3 cats."
    assert best.lm == pytest.approx(LN10 * model.score([best.text]).sentence_log10[0])
    assert best.lm > -3
