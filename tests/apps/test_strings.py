import json
from pathlib import Path

import pytest
from hypothesis import given
from hypothesis import strategies as st

import lm

strings = st.text("abA 我", max_size=6)


def test_the_textbook_pair():
    assert lm.similarity("Gorbachev", "Gorbechyov") == lm.Similarity(9, 8 / 17, 4, (8, 9))


@pytest.mark.parametrize(("order", "pad", "size"), [(2, True, 5), (3, True, 6), (2, False, 3)])
def test_padding(order, pad, size):
    assert lm.similarity("TIKA", "TIKA", order, pad=pad) == lm.Similarity(0, 1, size, (size, size))


@pytest.mark.parametrize(
    ("a", "b", "options", "dice"),
    [
        ("the cat sat down", "the  cat lay down", {"unit": "word"}, 1 / 3),
        ("Ab", "aB", {"ignore_case": True}, 1),
        ("aaaa", "aa", {}, 1),
        ("a", "b", {}, 0),
        ("a", "a", {"order": 3}, 1),
        ("", "", {"pad": True}, 1),
        ("a", " a", {"pad": True}, 2 / 5),
    ],
)
def test_edges(a, b, options, dice):
    assert lm.similarity(a, b, **options).dice == pytest.approx(dice)


@given(st.lists(strings), strings, st.integers(1, 3), st.booleans(), st.integers(0, 5))
def test_the_index_agrees_with_brute_force(entries, query, order, pad, k):
    index = lm.StringIndex(entries, order, pad=pad)
    pairs = [(e, lm.similarity(query, e, order, pad=pad)) for e in dict.fromkeys(entries)]
    pairs = [pair for pair in pairs if pair[1].shared]
    assert index.nearest(query, k) == sorted(pairs, key=lambda pair: -pair[1].dice)[:k]
    assert index.nearest(query, None, by="distance") == sorted(pairs, key=lambda p: p[1].distance)


def test_the_command(cli):
    assert cli("similar", "Gorbachev", "Gorbechyov").out.split()[:4] == [
        *("distance", "9", "dice", "0.4706")
    ]
    Path("list").write_text("value\nreturn\n\nretire\n")
    assert cli("similar", "retrn", "--among", "list", "-k", 1).out == "retrn\treturn\t0.6667\t3\n"
    matches = json.loads(cli("similar", "retrn", "valu", "--among", "list", "--json").out)
    assert [match["entry"] for match in matches] == ["return", "retire", "value"]
    assert json.loads(cli("similar", "-", "a-", "--order", 1, "--json").out)["sizes"] == [1, 2]
    assert "give two strings" in cli("similar", "one", status=1).err
    assert "did you mean 'char'" in cli("similar", "a", "b", "--unit", "chars", status=1).err


def test_an_empty_list_of_entries_is_refused(tmp_path):
    (file := tmp_path / "words.txt").write_text("\n \n")
    with pytest.raises(lm.LMError, match=r"words\.txt: no entries found; list one a line"):
        lm.StringIndex(file)
