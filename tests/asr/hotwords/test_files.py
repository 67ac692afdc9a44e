"""Lists of hotwords, as people save them."""

import json

import pytest

import lm
from lm.asr.hotwords.files import read_hotwords


@pytest.fixture
def read(tmp_path):
    def run(text, default=None):
        (path := tmp_path / "hot.txt").write_bytes(text.encode())
        return read_hotwords(path, default)

    return run


def weights(lists):
    return {hotword.written: hotword.weight for hotword in lists.shared}


def test_a_weight_may_follow_a_tab_or_a_colon(read):
    lists = read("a  b\t2\nc:-1.5\n\nroute 66\nat 10:30\nd :3\n", 7)
    assert weights(lists) == {"a b": 2, "c": -1.5, "route 66": 7, "at 10:30": 7, "d": 3}


@pytest.mark.parametrize(
    "text",
    [
        "IRAN\t30\nNEW YORK\t2.5\n",
        "\ufeffIRAN\t30\r\n\r\nNEW YORK\t2.5",
        "IRAN,30\nNEW YORK,2.5\n",
        "IRAN, 30,,\n,,,\nNEW YORK, 2.5,,\n",
        '"IRAN","30"\n"NEW YORK","2.5"\n',
        "IRAN;30\nNEW YORK;2,5\n",
        "IRAN\t3e1\nNEW YORK\t2,5\n",
        "IRAN|30\nNEW YORK|2.5\n",
        "IRAN：30\nNEW YORK：2.5\n",
        "# Places\nIRAN :30 #0.35\nNEW YORK :2.5\n",
        "Phrase,Weight\nIRAN,30\nNEW YORK,2.5\n",
        "Our places\n\nboost;notes;hotword\n30;a country;IRAN\n2,5;;NEW YORK\n",
        "热词\t权重\nIRAN\t30\nNEW YORK\t2.5\n",
        "| word | weight |\n|---|---|\n| IRAN | 30 |\n| NEW YORK | 2.5 |\n",
        '{"IRAN": 30, "NEW YORK": 2.5}',
        '{"hotwords": [\n{"text": "IRAN", "boost": 30},\n{"text": "NEW YORK", "boost": 2.5}\n]}',
        '{"phrase": "IRAN", "weight": 30}\n{"phrase": "NEW YORK", "weight": 2.5}\n',
    ],
)
def test_every_form_of_a_table_gives_the_same_list(read, text):
    assert weights(read(text)) == {"IRAN": 30, "NEW YORK": 2.5}


@pytest.mark.parametrize(
    "text",
    [
        "Smith, Jones\nRoute 66\nTotal\n",
        'Name\n"Smith, Jones"\nRoute 66\nTotal\n',
        '"Smith, Jones",,\nRoute 66,,\nTotal,,\n',
        '["Smith, Jones", "Route 66", "Total"]',
    ],
)
def test_commas_and_numbers_may_be_parts_of_names(read, text):
    assert weights(read(text)) == dict.fromkeys(["Smith, Jones", "Route 66", "Total"])


@pytest.mark.parametrize("text", ["Boeing 747\nAirbus 380\n", "Windows 10\nWindows 11\n"])
def test_products_that_all_end_with_a_number_keep_it(read, text):
    assert weights(read(text)) == dict.fromkeys(text.splitlines())


def test_funasr_puts_a_space_before_the_weight(read):
    with pytest.warns(lm.LMWarning, match="read as its weight"):
        assert weights(read("青河镇 20\nhello world 40\n")) == {"青河镇": 20, "hello world": 40}


def test_sherpa_onnx_lists_pieces_or_characters(read):
    lists = read("▁f e r n :2.0\n语 音 识 别 :3.5\n▁HE LL O ▁WORLD @Hello_World\n")
    assert lists.shared == (
        ("fern", "", 2),
        ("语音识别", "", 3.5),
        ("Hello World", "HELLO WORLD", None),
    )


def test_a_row_of_totals_is_no_hotword(read):
    with pytest.warns(lm.LMWarning, match="row of totals"):
        assert weights(read("IRAN,30\nOMAN,5\nTotal,35\n")) == {"IRAN": 30, "OMAN": 5}
    assert weights(read("IRAN,30\nTotal,5\n")) == {"IRAN": 30, "Total": 5}


@pytest.mark.parametrize(
    "text",
    [
        "sequel => SQL\n",
        "sequel → SQL\n",
        "said,written\nsequel,SQL\n",
        "Phrase\tSoundsLike\nSQL\tsequel\n",
        '[{"said": "sequel", "written": "SQL"}]',
    ],
)
def test_an_entry_may_give_what_is_said(read, text):
    assert read(text).shared == (("SQL", "sequel", None),)


def test_json_lines_give_each_utterance_a_list(read):
    lists = {"u1": ["ada", "new york"], "u2": {"kelp": 3}, "u3": []}
    found = read("".join(json.dumps({"id": u, "hotwords": h}) + "\n" for u, h in lists.items()))
    assert found == read(json.dumps(lists)) == read_hotwords(lists)
    assert (found.of("u2"), found.of("u3"), found.of("u4")) == ((("kelp", "", 3),), (), ())


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "no hotwords"),
        ("phrase,weight\n", "no hotwords"),
        ("phrase,weight\nIRAN,high\n", "2: the weight 'high' is no number"),
        ("IRAN\thigh\n", "unclear what .* header"),
        ("IRAN,30,5\n", "unclear what"),
        ("IRAN 30\nOMAN 20\nPERU\n", "3: most lines end with a number"),
        ("IRAN\t1e99\n", "within ±1,000,000"),
        ("=> SQL\n", "needs a spoken form"),
        ("word " * 100, "one word or phrase a line"),
        ('["IRAN", ', "not valid JSON"),
        ('["IRAN", 3]', "a hotword is a string"),
        ('{"id": "u", "hotwords": "IRAN"}\n', "must be a list"),
        ('{"id": "u", "hotwords": []}\n' * 2, "already has a list"),
        ('{"hotwords": ["a"]}\n{"hotwords": ["b"]}\n', "add an 'id'"),
    ],
)
def test_an_unclear_list_is_refused_with_the_cause(read, text, message):
    with pytest.raises(lm.LMError, match=message):
        read(text)
