import lzma
import math
from pathlib import Path

import numpy as np
import pytest

import lm
from tests.filtering.corpora import documents, perplexity, read_json, scores_of, write_json
from tests.support import DEV, TEST, TRAIN, lines, unigram_model

JUNK = ["xq1 zzk1 qqw1 vvb1 kkj1 ppz1", "zzkqv", "<unk> <unk> <unk>", "! ? ; : , . the"]


def limited(text, size):
    return lm.build(text, vocab=lm.vocab(TRAIN)[:size])


@pytest.mark.filterwarnings("ignore::lm.LMWarning")
@pytest.mark.parametrize(
    "models",
    [
        lambda: [limited(TRAIN, 100)],
        lambda: [lm.build([*lines(TRAIN), *["<unk> <unk> <unk> <unk>"] * 50])],
        lambda: [lm.Mixture([limited(TRAIN, 100), limited(DEV, 50)])],
        lambda: [limited(TRAIN, 100), limited(DEV, 100)],
        lambda: [limited(TRAIN, 100), lm.build(DEV)],
        lambda: [lm.build(DEV), lm.build(TRAIN)],
        lambda: [lm.build(DEV), lm.build(TRAIN, unit="char")],
        lambda: [lm.build(DEV, unit="char"), lm.build(TRAIN)],
        lambda: [lm.build(DEV, unit="char"), lm.build(TRAIN, unit="char")],
    ],
)
def test_junk_ranks_behind_most_real_text(models):
    model, against = [*models(), None][:2]
    scores = scores_of(model, [*JUNK, *lines(TEST)], against=against)
    assert min(scores[: len(JUNK)]) > np.quantile(scores[len(JUNK) :], 0.75)


def test_a_frequent_unk_is_capped_and_a_rare_one_is_not(tmp_path):
    for unk, counted in (-0.5, -7), (-3, -3):
        model = unigram_model(tmp_path, {"a": -1, "b": -1, "c": -1, "<unk>": unk, "</s>": -1})
        assert scores_of(model, ["a junk"]) == pytest.approx([10 ** ((2 - counted) / 3)])


def test_a_closed_model_still_ranks(tmp_path):
    with pytest.warns(lm.LMWarning, match="probability zero"):
        scores = scores_of(lm.build(TRAIN, closed=True), ["return it", "return zzz", "qqq zzz"])
    assert scores == sorted(set(scores))


def test_a_kenlm_binary_without_its_words_can_filter(trigram):
    model, texts = (
        lm.load(TRAIN.parent / "kenlm/wordless.bin"),
        ["return the value", "Return THE value."],
    )
    assert scores_of(model, texts) == pytest.approx([perplexity(model, texts[0])] * 2)
    expected = perplexity(model, texts[0]) / perplexity(trigram, texts[0])
    assert scores_of(model, texts, against=trigram) == pytest.approx([expected] * 2)


def test_the_ratio_is_plain_for_shared_words_and_bounded_for_others(tmp_path):
    def model(**probs):
        names = {"unk": "<unk>", "end": "</s>"}
        return unigram_model(tmp_path, {names.get(w, w): math.log10(p) for w, p in probs.items()})

    domain = model(a=0.4, um=0.3, unk=0.1, end=0.2)
    general = model(a=0.3, b=0.48, rare=0.001, unk=0.019, end=0.2)
    ratios = {
        "a a": 0.3 / 0.4,
        "a um": 0.019 / 0.3 / 10,
        "a b": 0.48 / 0.1 * 10**0.5,
        "a rare": 10**0.5,
        "a junk": 1,
    }
    expected = [(0.3 / 0.4 * ratio) ** (1 / 3) for ratio in ratios.values()]
    scores = scores_of(domain, [*ratios, "junk"], against=general)
    assert scores == pytest.approx([*expected, 100], rel=1e-5)


def test_models_of_one_vocabulary_give_the_plain_ratio(trigram):
    other, texts = lm.build(DEV, 2, vocab=trigram.vocabulary), documents(10)
    expected = [perplexity(trigram, text) / perplexity(other, text) for text in texts]
    assert scores_of(trigram, texts, against=other) == pytest.approx(expected)


def test_meetings_are_found_among_novels_as_well_as_by_the_plain_formula(reference_data):
    def passages(words, count, length):
        return [" ".join(words[at : at + length]) for at in range(0, length * count, length)]

    def books(name):
        with lzma.open(reference_data / f"books/{name}.txt.xz", "rt") as file:
            return file.read(900_000).lower()

    meetings, novels = (
        (reference_data / "lab/ami-test.txt").read_text().split(),
        books("test").split(),
    )
    domain = lm.build(reference_data / "lab/ami-dev.txt")
    general = lm.build(books("dev").splitlines())
    for length in 5, 15:
        texts = passages(meetings, 100, length) + passages(novels, 2000, length)
        ranked = np.argsort(scores_of(domain, texts, against=general))
        plain = np.argsort(general.score(texts).sentence_log10 - domain.score(texts).sentence_log10)
        assert sum(ranked[:100] < 100) >= sum(plain[:100] < 100)


@pytest.mark.parametrize(
    "text", ["RETURN THE VALUE", "Return the value.", "“return” — the value", "return\xa0the value"]
)
def test_a_model_gets_the_text_in_its_own_form(trigram, text):
    assert scores_of(trigram, [text]) == pytest.approx([perplexity(trigram, "return the value")])
    assert read_json("out.jsonl")[0]["text"] == text


def test_a_model_that_has_case_and_punctuation_judges_them():
    model = lm.build(["The cat sat, and Bob left.", "It cost 10\xa0000, said Ann."] * 3)
    texts = ["The Cat sat.", "It cost 10\xa0000, said bob"]
    assert scores_of(model, texts) == pytest.approx([perplexity(model, text) for text in texts])


def test_the_two_models_may_differ_in_case(trigram):
    lower, upper = (lm.build(list(map(case, lines(DEV)))) for case in (str.lower, str.upper))
    expected = scores_of(trigram, documents(10), against=lower)
    assert scores_of(trigram, documents(10), against=upper) == pytest.approx(expected)


def test_chinese_without_spaces_is_ranked_by_its_words_and_not_its_length():
    text = ["我们 今天 去 学校 上课", "他们 明天 在 家里 吃饭"] * 5
    raw = ["我们今天去学校上课", "课吃们"]
    words = lm.build(text)
    assert scores_of(words, raw)[0] == pytest.approx(perplexity(words, text[0]))
    characters = lm.build([line.replace(" ", "") for line in text], unit="char")
    expected = 10 ** -(characters.score(raw).sentence_log10 / [10, 4])
    assert scores_of(characters, raw) == pytest.approx(expected)


def test_a_model_that_knows_no_word_does_not_choose_a_share(trigram):
    write_json("in.jsonl", ["это совсем другой язык"] * 10)
    with pytest.raises(lm.LMError, match="cannot rank this corpus"):
        lm.filter("in.jsonl", trigram, "out.jsonl", keep=0.5)
    assert [path.name for path in Path().iterdir()] == ["in.jsonl"]
    with pytest.warns(lm.LMWarning, match="100% of the corpus's words|no document is kept"):
        assert lm.filter("in.jsonl", trigram, "out.jsonl", max_ppl=100).kept == 0


def test_a_nan_is_the_models_fault_and_not_the_records(trigram):
    class Broken(lm.LanguageModel):
        def score_batch(self, batch):
            scores = trigram.score_batch(batch)
            scores.word_log10[1] = np.nan
            return scores

    with pytest.raises(lm.LMError, match="NaN"):
        scores_of(Broken(), documents(3))
