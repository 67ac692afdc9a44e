import json
from pathlib import Path

import pytest
from scipy import stats

import lm
from tests.support import TRAIN, lines

PAIRS = [("the file is", "file the is"), ("name the of", "the name of"), ("a yak", "a gnu")]
FILES = {
    "blimp": "".join(json.dumps({"sentence_good": g, "sentence_bad": b}) + "\n" for g, b in PAIRS),
    "tabs": "".join(f"{g}\t{b}\r\n" for g, b in PAIRS),
    "quoted": "".join(f'"{g}","{b}",\n' for g, b in PAIRS),
    "bad first": "id;Bad;Good\n" + "".join(f"1;{b};{g}\n" for g, b in PAIRS),
    "titled": "Pairs\n\ngood_sentence,bad_sentence\n" + "".join(f"{g},{b}\n,\n" for g, b in PAIRS),
}


@pytest.mark.parametrize("content", FILES.values(), ids=FILES)
def test_wins_losses_and_ties_in_every_form(cli, trigram, content):
    trigram.save("kn.arpa")
    Path("mine").write_bytes(content.encode())
    row = json.loads(cli("pairs", "kn.arpa", "--test", "mine", "--json").out)["models"]["kn"]
    assert (row["wins"], row["ties"], row["pairs"]) == (1, 1, 3)
    assert row["accuracy"] == row["sets"]["mine"]["accuracy"] == pytest.approx(100 / 3)


def test_sets_and_intervals(trigram):
    swapped = [(line, " ".join(line.split()[::-1])) for line in lines(TRAIN)[:20]]
    result = lm.pairs([trigram], {"order": swapped, "few": PAIRS})
    row = result.results["models"]["ngram"]
    for figures, wins, count in (row, 21, 23), (row["sets"]["order"], 20, 20):
        low, high = stats.binomtest(wins, count).proportion_ci(method="wilson")
        assert figures["interval"] == pytest.approx((100 * low, 100 * high))
    table = [line.split() for line in result.table().splitlines()]
    assert table[1:4] == [["order", "20", "100.0"], ["few", "3", "33.3"], ["all", "23", "91.3"]]
    assert table[5] == ["ties", "1"]


def test_a_model_scores_the_pairs_in_its_own_form(trigram):
    written = [tuple(f"{sentence.capitalize()}." for sentence in pair) for pair in PAIRS]
    for model in trigram, lm.build(map(str.upper, lines(TRAIN))):
        row = lm.pairs(model, written).results["models"]["ngram"]
        assert (row["wins"], row["ties"]) == (1, 1)


def test_two_impossible_sentences_tie():
    row = lm.pairs(lm.build(TRAIN, smoothing="mle"), PAIRS[2:]).results["models"]["ngram"]
    assert (row["wins"], row["ties"]) == (0, 1)


def test_blimp_with_a_model_of_other_text(cli, reference_data):
    lm.build(reference_data / "books/dev.txt.xz").save("kn.arpa")
    command = "pairs", "kn.arpa", "--test", reference_data / "blimp", "--json"
    as_written = json.loads(cli(*command).out)["models"]["kn"]
    result = json.loads(cli(*command, "--normalize=en,case=upper").out)
    assert as_written["accuracy"] == pytest.approx(result["models"]["kn"]["accuracy"], abs=0.5)
    assert list(result["sets"].values()) == [100] * 67
    assert result["models"]["kn"]["sets"]["principle_A_case_1"]["accuracy"] > 90


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "empty"),
        ("the file is\n", "expected two columns"),
        ("left,right\nthe file,file the\n", "a header that names good and bad"),
        ("a b\tb a\nc d\n", "line 2: expected 2 columns"),
        ("good\tbad\na b\t \tc\n", "line 2"),
        ('{"sentence_good": "a"}\n', "line 1: expected two sentences"),
    ],
)
def test_bad_files_are_explained(tmp_path, trigram, content, message):
    (tmp_path / "pairs").write_text(content)
    with pytest.raises(lm.LMError, match=message):
        lm.pairs(trigram, tmp_path / "pairs")
