import re

import pytest
from hypothesis import given
from hypothesis import strategies as st

import lm
from lm.asr.nbest.formats import read_nbest, tsv
from tests.support import sentences

CLEAN = "utt\tscore\tlm\ttext\nu1\t-1234.5\t-2.25\ta b\nu1\t-3\t-0.125\t\nu2\t-4.75\t-1\tc\n"
WAYS = {
    "semicolons and decimal commas": lambda t: t.replace("\t", ";").replace(".", ","),
    "tabs and decimal commas": lambda t: t.replace(".", ","),
    "quoted commas": lambda t: (
        '"' + t.replace(".", ",").replace("\t", '","').replace("\n", '"\n"')[:-1]
    ),
    "bars": lambda t: t.replace("\t", " | "),
    "spaces": lambda t: t.replace("\t", "   "),
    "thousands": lambda t: t.replace("1234", "1,234"),
    "european thousands": lambda t: t.replace(".", ",").replace("1234", "1.234"),
    "spaces in thousands": lambda t: t.replace("1234", "1\xa0234"),
    "minus signs": lambda t: t.replace("-", "−"),
    "header case": lambda t: t.replace("utt\tscore\tlm\ttext", "UTT\t Score\tlm\tText "),
    "title": lambda t: f"Results of the utt text run\t\t\t\n\n{t}",
    "excel's hint": lambda t: "sep=;\n" + t.replace("\t", ";"),
    "empty rows": lambda t: t.replace("\t", ",").replace("\n", "\n,,,\n\n"),
    "empty columns": lambda t: t.replace("\n", "\t\t\n"),
    "joined files": lambda t: t.replace("u2", "\ufeffutt\tscore\tlm\ttext\nu2"),
    "a cell of two lines": lambda t: t.replace("\t", ",").replace("a b", '"a\nb"'),
    "markers": lambda t: t.replace("a b", "<s> a b </s>"),
}


def read(folder, text):
    (folder / "lists").write_bytes(text.encode())
    lists = read_nbest(folder / "lists")
    return lists.utterances, lists.texts, {name: s.tolist() for name, s in lists.scores.items()}


@pytest.mark.parametrize("change", WAYS.values(), ids=WAYS)
def test_a_spreadsheets_table_reads_as_the_clean_one(tmp_path, change):
    scores = {"score": [-1234.5, -3, -4.75], "lm": [-2.25, -0.125, -1]}
    assert read(tmp_path, change(CLEAN)) == (["u1", "u2"], ["a b", "", "c"], scores)


def test_a_comma_that_could_part_thousands_needs_another_column_to_settle_it(tmp_path):
    with pytest.raises(lm.LMError, match="line 2: the comma in '-1,250' may be a decimal point"):
        read(tmp_path, "utt\tscore\ttext\nu\t-1,250\ta\n")
    for other, score in ("-0,5", -1.25), ("-0.5", -1250):
        scores = read(tmp_path, f"utt\tscore\tlm\ttext\nu\t-1,250\t{other}\ta\n")[2]
        assert scores == {"score": [score], "lm": [-0.5]}


@pytest.mark.parametrize("name", ["lists.tsv", "lists.csv"])
def test_formulas_and_control_characters_are_written_as_text_and_read_back(tmp_path, name):
    texts = ["=1+1", "- well", "'=quoted", "a\x1b[2J", '"=1+1"']
    tsv.write(tmp_path / name, {"@u": [(text, {"score": -1.0}) for text in texts]})
    content = (tmp_path / name).read_text()
    assert not re.search('(?m)(^|[,\t])(=|@|- )|\t"=|\x1b', content)
    lists = read_nbest(tmp_path / name)
    assert (lists.utterances, lists.texts) == (["@u"], texts)


def test_a_row_of_totals_is_left_out(tmp_path):
    with pytest.warns(lm.LMWarning, match="line 5: not using this row of totals"):
        assert read(tmp_path, f"{CLEAN}Total\t-1242.25\t-3.375\t\n")[0] == ["u1", "u2"]


def test_a_json_line_without_its_text_is_named(tmp_path):
    with pytest.raises(lm.LMError, match="line 1: expected a JSON object with 'utt' and 'text'"):
        read(tmp_path, '{"utt": "u", "score": 1}\n' * 2)


@pytest.mark.filterwarnings("ignore:.*contradicts the listed order")
@given(st.lists(st.lists(st.tuples(sentences, st.floats(-1e6, 1e6)), min_size=1), min_size=1))
def test_written_lists_read_back(tmp_path_factory, lists):
    folder, rows = tmp_path_factory.mktemp("lists"), [row for ranked in lists for row in ranked]
    named = {f"u{i}": [(t, {"score": s}) for t, s in ranked] for i, ranked in enumerate(lists)}
    tsv.write(folder / "written", named)
    utterances, texts, scores = read(folder, (folder / "written").read_bytes().decode())
    assert (utterances, texts) == (list(named), [text for text, _ in rows])
    assert scores["score"] == pytest.approx([score for _, score in rows], rel=1e-9)
