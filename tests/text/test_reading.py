import codecs
from itertools import pairwise

import pytest
from hypothesis import given
from hypothesis import strategies as st

import lm
from lm.text import reader
from lm.text.batch import Batch, read_batches
from lm.text.spans import split

raw_lines = st.lists(st.text(alphabet="ab <>/s\t\r\x0b猫\xa0\x85\x1c", max_size=20), max_size=10)


def sentences_of(text):
    return [sentence for batch in read_batches(text) for sentence in batch]


@given(raw_lines)
def test_splitting_agrees_with_bytes_split(lines):
    words, offsets = split("".join(f"{line}\n" for line in lines).encode())
    found = [words.strings()[a:b] for a, b in pairwise(offsets)]
    assert found == [[word.decode() for word in line.encode().split()] for line in lines]


@given(raw_lines)
def test_canonical_text_is_the_non_empty_sentences(lines):
    batch = Batch.from_lines("".join(f"{line}\n" for line in lines).encode())
    assert batch.canonical().tobytes().decode() == "".join(f"{s}\n" for s in batch if s)
    assert list(batch.without_blanks()) == [s for s in batch if s]


def test_only_markers_at_the_edges_are_dropped():
    given_lines = ["<s> a </s>", "<s>", "<s> </s>", "a <s> b", "</s> a <s>", "<s>a</s>"]
    assert sentences_of(given_lines) == ["a", "", "", "a <s> b", "</s> a <s>", "<s>a</s>"]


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
    monkeypatch.setattr(reader, "BLOCK_BYTES", block_bytes)
    (tmp_path / "text").write_bytes(content)
    assert sentences_of(tmp_path / "text") == ["a b", "", "c"]


def test_several_files_do_not_run_together(tmp_path):
    (tmp_path / "one").write_text("a")
    (tmp_path / "two").write_text("b")
    assert sentences_of([tmp_path / "one", "between", tmp_path / "two"]) == ["a", "between", "b"]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"fine\n" * 9 + "café".encode("latin-1"), "text, line 10: not valid UTF-8"),
        ("the cat".encode("utf-16"), "this is UTF-16"),
        (b"mmap lm http", "KenLM or SRILM binary"),
        (b"\x01\0\0\x02", "zero bytes"),
    ],
)
def test_what_is_not_utf8_text_is_named(tmp_path, monkeypatch, content, message):
    monkeypatch.setattr(reader, "BLOCK_BYTES", 16)
    (tmp_path / "text").write_bytes(content)
    with pytest.raises(lm.LMError, match=message):
        sentences_of(tmp_path / "text")
