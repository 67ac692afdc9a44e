import codecs
import gzip
import pickle
from itertools import pairwise

import pytest
from hypothesis import given
from hypothesis import strategies as st

import lm
from lm.io import line_reader
from lm.text.batch import Batch
from lm.text.reading import read_batches
from lm.text.spans import split
from tests.support import corpora

raw_lines = st.lists(st.text(alphabet="ab <>/s\t\r\x0b猫\xa0\x85\x1c", max_size=20), max_size=10)


def sentences_of(text):
    return [sentence for batch in read_batches(text) for sentence in batch]


@given(raw_lines)
def test_splitting_agrees_with_bytes_split(lines):
    words, offsets = split("".join(f"{line}\n" for line in lines).encode())
    by_line = [words.strings()[a:b] for a, b in pairwise(offsets)]
    assert by_line == [[word.decode() for word in line.encode().split()] for line in lines]


@given(raw_lines)
def test_canonical_text_is_the_non_empty_sentences(lines):
    batch = Batch.from_lines("".join(f"{line}\n" for line in lines).encode())
    assert batch.canonical().tobytes().decode() == "".join(f"{s}\n" for s in batch if s)
    assert list(batch.without_blanks()) == [s for s in batch if s]


def test_only_markers_at_the_edges_are_dropped():
    given_lines = ["<s> a </s>", "<s>", "<s> </s>", "a <s> b", "</s> a <s>", "<s>a</s>"]
    assert sentences_of(given_lines) == ["a", "", "", "a <s> b", "</s> a <s>", "a"]


@pytest.mark.parametrize("block_bytes", [1, 7, 1 << 20])
@pytest.mark.parametrize(
    "content",
    [
        b"a b\n\nc\n",
        b"a b\n\nc",
        b"a b\r\n\r\nc\r\n",
        b"a b\r\rc\r",
        codecs.BOM_UTF8 + b"a\tb \n \nc",
    ],
)
def test_ways_of_saving_a_file_change_nothing(tmp_path, monkeypatch, content, block_bytes):
    monkeypatch.setattr(line_reader, "BLOCK_BYTES", block_bytes)
    (tmp_path / "text").write_bytes(content)
    assert sentences_of(tmp_path / "text") == ["a b", "", "c"]


def test_several_files_do_not_run_together(tmp_path):
    (tmp_path / "one").write_text("a")
    (tmp_path / "two").write_text("b")
    assert sentences_of([tmp_path / "one", "between", tmp_path / "two"]) == ["a", "between", "b"]


def test_a_folder_or_a_pattern_stands_for_its_files(tmp_path):
    for name in "b.txt", "a/z.txt", "c.md", ".hidden", ".git/x":
        (tmp_path / "[1]" / name).parent.mkdir(exist_ok=True, parents=True)
        (tmp_path / "[1]" / name).write_text(name)
    assert sentences_of(tmp_path / "[1]") == ["a/z.txt", "b.txt", "c.md"]
    assert sentences_of(f"{tmp_path}/*/**/*.txt") == ["a/z.txt", "b.txt"]
    with pytest.raises(lm.LMError, match="no files found"):
        sentences_of(tmp_path / "*.gz")


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"fine\n" * 9 + "猫猫猫\n".encode() * 9 + b"caf\xe9", "line 19: not valid UTF-8"),
        ("the cat".encode("utf-16")[:-1], "byte-order mark of utf-16"),
        (b"mmap lm http", "KenLM binary"),
        (pickle.dumps({}), "Python pickle"),
        (b"PK\x03\x04", "zip archive"),
        (gzip.compress(gzip.compress(b"a")), "compressed twice"),
        (b"\x01\0\0\x02", "zero bytes"),
        (b"the cat sat\non the\0 mat\n", "zero bytes"),
        (b"# A model\n\\data\\\nngram 1=3\n", "this is an ARPA model, not text"),
        (b"x" * 5000, "a word is over"),
        (b"x " * 9000, "a line is over"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
@pytest.mark.parametrize("block_bytes", [16, 1000])
def test_what_is_not_text_is_named(tmp_path, monkeypatch, block_bytes, content, message):
    monkeypatch.setattr(line_reader, "BLOCK_BYTES", block_bytes)
    monkeypatch.setattr(line_reader, "MAX_WORD_BYTES", 3000)
    monkeypatch.setattr(line_reader, "MAX_LINE_BYTES", 9000)
    (tmp_path / "text").write_bytes(content)
    with pytest.raises(lm.LMError, match=message):
        sentences_of(tmp_path / "text")


@given(
    corpora, st.integers(1, 4), st.integers(1, 9), st.sampled_from(["{}\n", "<s> {} </s> \n \n"])
)
def test_cutting_long_lines_changes_no_model(tmp_path_factory, text, order, size, form):
    path = tmp_path_factory.mktemp("cut") / "text"
    path.write_bytes("".join(map(form.format, text)).encode())
    for unit in "word", "char":
        expected = lm.build(text, order, unit=unit).score(text).word_log10
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(line_reader, "BLOCK_BYTES", size)
            patch.setattr(line_reader, "CUT_LINE_BYTES", size)
            model = lm.build(path, order, unit=unit)
        assert model.score(text).word_log10.tolist() == expected.tolist()


@pytest.mark.parametrize(
    "use",
    [
        lambda model: lm.perplexity(model, model),
        lambda model: lm.build(b"a b"),
        lambda model: lm.load(model),
        lambda model: lm.compare(None, ["a b"]),
    ],
)
def test_an_argument_of_the_wrong_type_is_explained(trigram, use):
    with pytest.raises(lm.LMError, match=r"(not|got) (NgramModel|bytes|NoneType)"):
        use(trigram)
