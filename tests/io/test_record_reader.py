"""Every reader of records gives the clean file's result, however the file was saved."""

import json

import pytest

import lm
from lm.apps.labelled_text import read_labelled
from lm.asr.nbest.formats import read_nbest
from lm.evaluate.pair_files import read_pairs
from lm.text.word_lists import read_lexicon, read_words
from tests.support import read_transcripts

ROWS = [("u1", "the cat sat"), ("u2", "a dog ran"), ("u3", "we go home")]


def read_lists(path):
    lists = read_nbest(path)
    return list(zip(lists.utterances, lists.texts, strict=True))


READERS = {
    "transcripts": (("id", "transcript"), lambda path: list(read_transcripts(path).items())),
    "labelled": (
        ("category", "sentence"),
        lambda path: [(label, *texts) for label, texts in read_labelled(path).items()],
    ),
    "pairs": (("sentence_good", "sentence_bad"), lambda path: [p for _, p in read_pairs(path)]),
    "lists": (("utt_id", "hypothesis"), read_lists),
    "words": (("token", "example"), lambda path: [(w, dict(ROWS)[w]) for w in read_words(path)]),
}


def table(rows, separator=",", cell="{}", end="\n"):
    return "".join(separator.join(map(cell.format, row)) + end for row in rows)


WAYS = {
    "commas": lambda names: table([names, *ROWS]),
    "tabs": lambda names: table([names, *ROWS], "\t"),
    "semicolons": lambda names: table([names, *ROWS], ";"),
    "bars": lambda names: table([names, *ROWS], "|"),
    "quoted": lambda names: table([names, *ROWS], ",", '"{}"'),
    "quoted tabs": lambda names: table([names, *ROWS], "\t", '"{}"'),
    "header case": lambda names: table([[n.title().replace("_", " ") for n in names], *ROWS]),
    "title": lambda names: "Second try\n\n\n" + table([names, *ROWS]),
    "empty rows": lambda names: table([names, *ROWS], end="\n,\n\n"),
    "joined files": lambda names: table([names, ROWS[0], names, *ROWS[1:]]),
    "last separator": lambda names: table([names, *ROWS], end=",\n"),
    "index": lambda names: table([("", *names), *((n, *row) for n, row in enumerate(ROWS))]),
}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "input"


@pytest.mark.parametrize("reader", READERS)
@pytest.mark.parametrize("way", WAYS)
def test_a_table_gives_the_same_records_however_it_is_saved(path, reader, way):
    names, read = READERS[reader]
    path.write_text(WAYS[way](names))
    assert read(path) == ROWS


@pytest.mark.parametrize("reader", ["transcripts", "labelled", "pairs"])
@pytest.mark.parametrize("spell", [str.lower, str.title])
def test_json_fields_have_the_names_of_columns(path, reader, spell):
    names, read = READERS[reader]
    records = [dict(zip(map(spell, names), row, strict=True)) for row in ROWS]
    path.write_text("\n\n".join(map(json.dumps, records)))
    assert read(path) == ROWS
    path.write_text(json.dumps(records, indent=1))
    with pytest.raises(lm.LMError, match="one JSON document"):
        read(path)


@pytest.mark.parametrize("reader", ["transcripts", "pairs"])
@pytest.mark.parametrize(
    "content", ["sep=;\n" + table(ROWS, ";"), "# Day: 3\n" + table(ROWS), table(ROWS, end="\n,\n")]
)
def test_a_table_without_a_header_has_only_its_rows(path, reader, content):
    path.write_text(content)
    assert READERS[reader][1](path) == ROWS


@pytest.mark.parametrize(("separator", "cell"), [(",", "{}"), (";", '"{}"'), ("|", "{}")])
def test_ids_may_follow_their_texts(path, separator, cell):
    path.write_text(table([row[::-1] for row in ROWS], separator, cell))
    assert read_transcripts(path) == dict(ROWS)


def test_a_number_after_every_text_is_not_taken_for_a_word(path):
    path.write_text("the cat sat,1\nthe dog ran,2\n")
    with pytest.raises(lm.LMError, match="every line has a field such as '1'"):
        read_transcripts(path)
    texts = ["the cost was 1,200", "the cost was 3,400"]
    path.write_text("\n".join(texts))
    assert list(read_transcripts(path).values()) == texts


@pytest.mark.parametrize("header", [[], [("id", "text", "seconds")]])
@pytest.mark.parametrize("separator", "\t,;")
def test_a_row_of_totals_is_no_utterance(path, header, separator):
    rows = [*header, *((*row, 1.5) for row in ROWS), ("Total", "", 4.5)]
    path.write_text(table(rows, separator))
    with pytest.warns(lm.LMWarning, match=f"line {len(rows)}: not using this row of totals"):
        assert read_transcripts(path) == dict(ROWS)


@pytest.mark.parametrize("header", [[], [("word", "count")]])
@pytest.mark.parametrize("separator", "\t, ")
def test_total_is_a_word_unless_its_count_is_the_sum(path, header, separator):
    path.write_text(table([*header, ("a", 5), ("b", 3), ("Total", 2)], separator))
    assert read_words(path) == ["a", "b", "Total"]
    path.write_text(table([*header, ("a", 5), ("b", 3), ("Total", 8)], separator))
    with pytest.warns(lm.LMWarning, match="not using this row of totals"):
        assert read_words(path) == ["a", "b"]


@pytest.mark.parametrize(
    ("layout", "message"),
    [
        ("{1}\t{0}", "the labels seem to come last"),
        ("{0}\t{1}\t0.9", "more than two columns"),
        ("{0}\tann\t{1}", "more than two columns"),
    ],
)
def test_labelled_rows_of_another_layout_need_a_header(path, layout, message):
    path.write_text("\n".join(layout.format(*row) for row in ROWS))
    with pytest.raises(lm.LMError, match=message):
        read_labelled(path)


def test_a_space_may_stand_between_an_id_and_its_separator(path):
    path.write_text("u1 ,the cat sat\n" + table(ROWS[1:]))
    assert read_transcripts(path) == dict(ROWS)


def test_quotation_marks_around_tabbed_labels_are_dropped(path):
    path.write_text(table(ROWS, "\t", '"{}"'))
    assert READERS["labelled"][1](path) == ROWS


@pytest.mark.parametrize("content", ["sep=,\na,3\n7,2\nb,1\n", '"a"\t3\n7\t2\n"b"\t1\n'])
def test_a_word_list_from_a_spreadsheet(path, content):
    path.write_text(content)
    assert read_words(path) == ["a", "7", "b"]


def test_the_entry_for_word_in_a_lexicon_is_no_header(path):
    path.write_text("a\tAH\nword\tW ER D\nyes\tY EH S\n")
    assert read_lexicon(path) == [["a", "AH"], ["word", "W", "ER", "D"], ["yes", "Y", "EH", "S"]]


def test_a_set_may_be_named_only_in_later_objects(path):
    path.write_text('{"good": "a", "bad": "b"}\n{"good": "c", "bad": "d", "UID": "islands"}\n')
    assert list(read_pairs(path)) == [("input", ("a", "b")), ("islands", ("c", "d"))]
