"""Whatever is in a word, a file that we write opens again with the same scores."""

from pathlib import Path

import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

import lm

FORMS = {
    "model.arpa": {},
    "model.safetensors": {},
    "probing.klm": {},
    "trie.klm": {"kenlm": "trie"},
    "quantised.klm": {"kenlm": "trie,q=10"},
    "array.klm": {"kenlm": "trie,a=22"},
}
PARTS = [
    *"\0\1\x1a\x1c\x7f\x85\xa0\u2028\ufeff\uffff\U0010fe00\U0010fe80\U0010ffff#-1a",
    *["%PDF-", "\\data\\", "\\end\\", "\\1-grams:", "ngram", "1=", "<UNK>", "iARPA", "-inf"],
]
words = st.lists(st.sampled_from(PARTS), min_size=1, max_size=4).map("".join)
texts = st.lists(st.lists(words, min_size=1, max_size=4).map(" ".join), min_size=1, max_size=4)


@settings(max_examples=20)
@given(texts, st.integers(1, 3))
@example(["\0a\0b\0 c"], 2)
@example(["%PDF-1.4 \\data\\ ngram 1=5"], 3)
@example(["a \ufeffb \U0010fe80"], 2)
def test_a_file_is_refused_or_opens_again(tmp_path_factory, text, order):
    folder, model = tmp_path_factory.mktemp("odd"), lm.build(text, order)
    expected = pytest.approx(model.score(text).word_log10, abs=1e-5)
    for name, options in FORMS.items():
        if "klm" in name and "\0" in "".join(text):
            with pytest.raises(lm.LMError, match="has a zero byte"):
                model.save(folder / name, **options)
            assert not (folder / name).exists()
        else:
            model.save(folder / name, **options)
            assert lm.load(folder / name).score(text).word_log10 == expected
    lm.count(text, order).save(folder / "counts")
    assert lm.build(lm.Counts.read(folder / "counts"), order).score(text).word_log10 == expected
    (classes := lm.cluster(text, 1)).save(folder / "classes")
    found = lm.Classes.read(folder / "classes")
    assert (found.names, found.words) == (classes.names, classes.words)


def test_a_form_feed_in_a_word_of_lmplz_stays_in_that_word(cli):
    Path("text").write_text("a \fb c\va\na c\n")
    cli("kenlm", "lmplz", "-o", 2, "--discount_fallback", "--text", "text", "--arpa", "m.arpa")
    cli("kenlm", "build_binary", "m.arpa", "m.klm")
    cli("srilm", "ngram", "-lm", "m.arpa", "-write-lm", "again.arpa")
    assert "\ta \fb\n" in Path("again.arpa").read_text()
    totals = [lm.load(name).score(["a c"]).sentence_log10[0] for name in ("m.arpa", "m.klm")]
    assert totals[0] == pytest.approx(totals[1])


def test_a_count_that_could_not_be_read_again_is_not_written(cli):
    Path("counts").write_text(f"a\t{2**53}\n" * 2)
    assert "limit of 2^53" in cli("count", "--counts=counts", "-o=sum", status=1).err


def test_our_files_are_utf8_whatever_the_texts_encoding_is(cli):
    Path("text").write_bytes("我们 的 人民\n人民 的 中国\n".encode("gbk"))
    cli("count", "text", "--encoding=gbk", "-o=counts")
    cli("cluster", "text", "--classes=2", "--encoding=gbk", "-o=classes")
    for options in (
        "--counts=counts -o=m.arpa",
        "text -o=m.klm",
        "text --classes=classes -o=m.safetensors",
    ):
        cli("build", *options.split(), "--encoding=gbk")
        with lm.assume_encoding("gbk"):
            model = lm.load(options.rpartition("=")[2])
        assert {*model.vocabulary} == {"<unk>", "<s>", "</s>", "我们", "的", "人民", "中国"}
