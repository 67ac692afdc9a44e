import math
from collections import Counter
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import lm
from lm.core.word_classes.classes import Member
from lm.ngram.class_based import forward_algorithm
from lm.ngram.class_based.model import ClassNgramModel
from tests.support import DEV, TRAIN, lines


@pytest.fixture
def classes(tmp_path):
    def read(text):
        (tmp_path / "classes").write_text(text)
        return lm.Classes.read(tmp_path / "classes")

    return read


def test_equal_members_worked_example(classes):
    model = lm.build(["store open Wednesday"], classes=classes("DAY Tuesday\nDAY Wednesday\n"))
    tuesday, wednesday = model.score(["store open Tuesday", "store open Wednesday"]).sentence_log10
    over_classes = lm.build(["store open DAY"]).score(["store open DAY"]).sentence_log10[0]
    assert tuesday == wednesday == pytest.approx(over_classes + math.log10(0.5))
    assert "DAY" not in model.vocabulary


def test_the_longest_member_replaces_its_words(classes):
    cities = classes("CITY 0.75 los angeles\nCITY 0.25 new york city\nSTATE new york\n")
    model = lm.build(
        ["to los angeles", "in new york", "to new york city"], smoothing="mle", classes=cities
    )
    scores = model.score(["to los angeles", "to new york city", "in new york"])
    assert 10**scores.sentence_log10 == pytest.approx([2 / 3 * 0.75, 2 / 3 * 0.25, 1 / 3])
    assert 10 ** scores.word_log10[:4] == pytest.approx([2 / 3, 0.75, 1, 1])


def readings(words, members):
    """Every way to cut the words into members, with its probability given the classes."""
    if not words:
        yield [], 1
    for name, probability, spelt in members:
        if tuple(words[: len(spelt)]) == spelt:
            for names, rest in readings(words[len(spelt) :], members):
                yield [name, *names], probability * rest


phrases = st.lists(st.sampled_from("abc"), min_size=1, max_size=3).map(tuple)


@given(
    st.lists(st.builds(Member, st.sampled_from("XY"), st.none(), phrases), min_size=1, max_size=5),
    st.integers(1, 4),
    st.lists(st.lists(st.sampled_from("abc"), max_size=5), min_size=1, max_size=4),
)
def test_a_sentence_gets_the_sum_over_all_its_readings(members, order, sentences):
    classes = lm.Classes(tuple(members)).normalised()
    tokens = ["a", "b", "c", *classes.names]
    over_classes = lm.build([" ".join(tokens), " ".join(tokens[::-1]), "a a b"], order)
    model = ClassNgramModel.expand(over_classes, classes)
    everything = [*classes.members, *(Member(word, 1, (word,)) for word in "abc")]
    expected = []
    for words in sentences:
        names, probs = zip(*readings(words, everything), strict=True)
        expected.append(
            np.dot(probs, 10 ** over_classes.score(map(" ".join, names)).sentence_log10)
        )
    assert 10 ** model.score(map(" ".join, sentences)).sentence_log10 == pytest.approx(
        expected, rel=1e-5
    )
    assert sum(p for _, p in model.next_words(" ".join(words), None)) == pytest.approx(1, abs=1e-5)


def test_scoring_goes_on_after_an_impossible_word(classes):
    model = ClassNgramModel.expand(lm.build(["to CITY now"]), classes("CITY los angeles\n"))
    scores = model.score(["to los now now", "to los angeles"]).word_log10
    assert np.flatnonzero(np.isinf(scores)).tolist() == [2]


def test_the_file_format(classes, tmp_path):
    read = classes("YEAR 1990\nYEAR 0.25 1991\n\nPRICE 1 5 dollars\n")
    assert read.members == (
        ("YEAR", None, ("1990",)),
        ("YEAR", 0.25, ("1991",)),
        ("PRICE", 1, ("5", "dollars")),
    )
    assert [member.probability for member in read.normalised().members] == [0.75, 0.25, 1]
    read.save(tmp_path / "again")
    assert lm.Classes.read(tmp_path / "again") == read
    with pytest.warns(lm.LMWarning, match="rescaled"):
        assert classes("A 0.1 x\nA 0.3 y").normalised().members[0].probability == 0.25


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("A x\nB\n", "line 2: expected"),
        ("A 5 dollars", "not a probability"),
        ("", "no classes"),
        ("OFFER 50% off", "could be a probability or a word"),
        ("A\t.5\tx\nA\t.5\ty\nTotal\t1\n", "line 3: unlike most lines"),
        ("A" + " x" * 256, "line 1: a member has over 255 words"),
    ],
)
def test_a_bad_class_file_is_explained(classes, text, message):
    with pytest.raises(lm.LMError, match=message):
        classes(text)


def likelihood(text, class_of):
    tokens = [["<s>", *(class_of[word] for word in line.split()), "</s>"] for line in text]
    pairs = Counter(pair for line in tokens for pair in pairwise(line))
    singles = Counter(token for line in tokens for token in line[1:-1])
    return sum(n * math.log(n) for n in pairs.values()) - 2 * sum(
        n * math.log(n) for n in singles.values()
    )


@given(
    st.lists(st.lists(st.sampled_from("abcdefg"), min_size=1).map(" ".join), max_size=15),
    st.integers(1, 4),
)
def test_no_single_move_improves_learnt_classes(text, number):
    text = [*text, "a b c d"]
    learnt = lm.cluster(text, number, iterations=100)
    class_of = {words[0]: name for name, _, words in learnt.members}
    assert len(learnt.names) == number
    best = likelihood(text, class_of)
    for word in class_of:
        assert all(
            likelihood(text, class_of | {word: name}) <= best + 1e-5 for name in learnt.names
        )


def test_clustering_finds_the_parts_of_speech():
    kinds = [["a", "the"], ["cat", "dog", "fox"], ["runs", "sits", "naps"]]
    random = np.random.default_rng(0)
    learnt = lm.cluster([" ".join(map(random.choice, kinds)) for _ in range(200)], 3)
    groups = {frozenset(m.words[0] for m in learnt.members if m.name == n) for n in learnt.names}
    assert groups == set(map(frozenset, kinds))


def test_the_commands_cluster_and_build(cli):
    cli("cluster", TRAIN, "--classes", 20, "-o", "classes")
    cli("build", TRAIN, "--classes", "classes", "-o", "model.safetensors")
    expected = lm.build(TRAIN, classes=lm.cluster(TRAIN, 20)).score(lines(DEV)).word_log10
    assert lm.load("model.safetensors").score(lines(DEV)).word_log10 == pytest.approx(expected)


def test_classes_improve_the_penn_treebank_five_gram(reference_data):
    train, valid, test = (reference_data / f"ptb/{part}.txt" for part in ("train", "valid", "test"))
    models = [lm.build(train, 5), lm.build(train, 5, classes=lm.cluster(train, 200))]
    assert lm.perplexity(lm.Mixture.fit(models, valid), test).ppl < 135


@pytest.mark.parametrize("text", ["A 60% x\nA 40% y z\n", "A\t60%\tx\nA\t40,0%\ty z\nB\tw\n"])
def test_percentages_are_probabilities(classes, text):
    assert classes(text).members[:2] == (("A", 0.6, ("x",)), ("A", 0.4, ("y", "z")))


def test_what_a_class_file_leaves_open_is_refused(classes):
    with pytest.raises(lm.LMError, match="leave nothing"):
        classes("A 1 x\nA y\n").normalised()
    assert classes("OFFER 1 50% off\n").members[0].words == ("50%", "off")


def test_a_class_name_in_the_text(classes):
    days = classes("DAY MONDAY\nDAY FRIDAY\n")
    with pytest.raises(lm.LMError, match="may also be an ordinary word"):
        lm.build(["WHAT A DAY", "ON MONDAY"], classes=days)
    with pytest.warns(lm.LMWarning, match="read as that class"):
        assert "DAY" not in lm.build(["open on DAY"], classes=days).vocabulary
    assert "10" in lm.build(["10 cats"], classes=classes("10\tcats\t3\n10\tdogs\t2\n")).vocabulary


def test_readings_have_a_limit_for_each_sentence(classes, monkeypatch):
    names = classes("".join(f"<{name}> a\n" for name in "XYZ"))
    model = ClassNgramModel.expand(lm.build(["<X> <Y> <Z> b"], 4), names)
    text = ["a a", "b", "a b a"] * 20
    expected = model.score(text).word_log10
    monkeypatch.setattr(forward_algorithm, "_MOST_HISTORY_WORDS", 100)
    assert model.score(text).word_log10 == pytest.approx(expected)
    with pytest.raises(lm.LMError, match="over 25 readings"):
        model.score(["a a a"])
