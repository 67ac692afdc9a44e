import json

import pytest
from hypothesis import given
from hypothesis import strategies as st

import lm
from lm.runtime import workspace
from tests.ngram import reference
from tests.support import DEV, TRAIN, corpora


def saved(thing, folder):
    thing.save(folder / "saved")
    return (folder / "saved").read_bytes().decode()


@given(corpora, st.integers(1, 5))
def test_the_file_lists_every_ngram_sorted_word_by_word(tmp_path_factory, text, order):
    expected = sorted(reference.count(text, order).items())
    counts = lm.count(text, order)
    lines = [f"{' '.join(ngram)}\t{count}\n" for ngram, count in expected]
    assert saved(counts, tmp_path_factory.mktemp("counts")) == "".join(lines)
    assert all(counts[" ".join(ngram)] == count for ngram, count in expected)
    assert counts["zebra"] == counts["</s> <s>"] == 0


@pytest.mark.filterwarnings("ignore:no word of the text")
@given(corpora, corpora, st.randoms(use_true_random=False))
def test_shuffled_files_add_up_to_the_whole_text(tmp_path_factory, first, second, random):
    folder, whole = tmp_path_factory.mktemp("counts"), first + second
    for name, text in ("a", first), ("b", second):
        lines = saved(lm.count(text), folder).split("\n")
        random.shuffle(lines)
        (folder / name).write_bytes("\n".join(lines).encode())
    for total in lm.Counts.read(folder / "a", folder / "b"), lm.count(first) + lm.count(second):
        assert saved(total, folder) == saved(lm.count(whole), folder)
        assert saved(lm.build(total, 2), folder) == saved(lm.build(whole, 2), folder)
        limited = (lm.build(source, vocab=["a", "b"]) for source in (total, whole))
        assert len({saved(model, folder) for model in limited}) == 1


def test_writing_in_chunks_changes_nothing(tmp_path, monkeypatch):
    counts = lm.count([f"{'x' * 100_000} b", "c d e"])
    whole = saved(counts, tmp_path)
    monkeypatch.setattr(workspace, "PART_ROWS", 2)
    assert saved(counts, tmp_path) == whole


@pytest.mark.filterwarnings("ignore:.*have no count")
@pytest.mark.parametrize("smoothing", ["modified-kn", "good-turing", "witten-bell"])
def test_huge_and_incomplete_counts_give_a_proper_model(tmp_path, smoothing):
    (tmp_path / "web").write_text("the\t95119665584\nof 1e+06\nthe 7 of\t5000000000\n</s>\t9\n")
    counts = lm.Counts.read(tmp_path / "web")
    assert (counts["the"], counts["of"], counts["the 7"]) == (95119665584, 10**6, 0)
    assert lm.check(lm.build(counts, smoothing=smoothing)).sums_to_one


@pytest.mark.parametrize("line", ["the cat", "the\t1.5", "the\t-1", "12"])
def test_a_bad_line_is_named(tmp_path, line):
    (tmp_path / "counts").write_text(f"a\t1\n{line}\n")
    with pytest.raises(lm.LMError, match="counts, line 2: expected"):
        lm.Counts.read(tmp_path / "counts")


def test_the_commands_count_merge_and_build(cli):
    cli("count", TRAIN, "--order", 4, "-o", "train.gz")
    merged = json.loads(cli("count", DEV, "--counts", "train.gz", "-o", "both", "--json").out)
    assert merged == lm.count([TRAIN, DEV], order=4).info()
    assert (
        cli("build", "--counts", "both", "-o", "-").out == cli("build", TRAIN, DEV, "-o", "-").out
    )
    assert (
        "up to order 4" in cli("build", "--counts", "both", "--order", 5, "-o", "x", status=1).err
    )


def test_python_adds_count_files_to_a_text(tmp_path):
    lm.count(TRAIN, 4).save(file := tmp_path / "counts")
    assert lm.count(DEV, None, counts=file).info() == lm.count([TRAIN, DEV], 4).info()
    assert lm.count(None, counts=[file]).info() == lm.count(TRAIN).info()
    expected = lm.build([TRAIN, DEV])
    for text in DEV, lm.count(DEV):
        assert lm.build_file(text, tmp_path / "model", counts=file) == expected.info()
        assert (tmp_path / "model").read_text() == saved(expected, tmp_path)
    with pytest.raises(lm.LMError, match=r"up to order 4; give that or less with order$"):
        lm.count(DEV, 5, counts=file)
    with pytest.raises(lm.LMError, match=r"count files with counts$"):
        lm.count(None)
