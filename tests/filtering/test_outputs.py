import errno
import io
import os
import stat
import sys
from pathlib import Path

import pytest

import lm
from lm.filtering import workers
from lm.filtering.output import writing
from lm.filtering.output.destination import would_list
from lm.filtering.scoring.scorer import CorpusScorer
from lm.io.paths import expand
from tests.filtering.corpora import documents, read_json, write_json
from tests.support import DEV, lines

ALL = "--keep", "100%"


def mode(path):
    return stat.S_IMODE(Path(path).stat().st_mode)


def with_a_bad_record(path):
    Path(path).write_text("".join(write_json(path, documents(5))) + "{cut\n")


@pytest.fixture
def attributes():
    try:
        os.setxattr(".", "user.test", b"")
    except (AttributeError, OSError):
        pytest.skip("the file system has no extended attributes")


@pytest.fixture
def meanwhile(monkeypatch):
    """Runs a function when a job has written its files, but has not yet renamed them."""

    def arrange(function):
        def write(self, jobs):
            monkeypatch.setattr(workers.Workers, "write", real)
            excerpts = real(self, jobs)
            function()
            return excerpts

        real = workers.Workers.write
        monkeypatch.setattr(workers.Workers, "write", write)

    return arrange


@pytest.mark.filterwarnings("ignore:.*bad record")
def test_jobs_share_an_output_folder(trigram, meanwhile):
    with_a_bad_record("a.jsonl")
    write_json("b.jsonl", documents(9, seed=1))
    meanwhile(lambda: lm.filter("b.jsonl", trigram, "out/", buckets=True))
    lm.filter("a.jsonl", trigram, "out/", buckets=True)
    for name, count in ("a.jsonl", 5), ("b.jsonl", 9):
        written = [line for file in Path("out").glob(f"*/{name}") for line in lines(file)]
        assert sorted(written) == sorted(lines(name)[:count])
    with_a_bad_record("b.jsonl")
    lm.filter("b.jsonl", trigram, "out/", buckets=True)
    assert [line[:15] for line in lines("out/.bad")] == ["a.jsonl, line 6", "b.jsonl, line 6"]
    for name, still_bad in ("a.jsonl", 1), ("b.jsonl", 0):
        write_json(name, documents(5))
        lm.filter(name, trigram, "out/", buckets=True)
        assert len(list(Path("out").glob(".bad"))) == still_bad
    assert not list(Path("out").glob(".*"))


def test_of_two_jobs_with_one_input_and_output_the_later_to_end_says_so(trigram, meanwhile):
    meanwhile(lambda: lm.filter(DEV, trigram, "out.txt", keep=1.0))
    with pytest.raises(lm.LMError, match="another job"):
        lm.filter(DEV, trigram, "out.txt", keep=0.5)
    assert lines("out.txt") == lines(DEV)


def test_inputs_of_one_name_do_not_replace_each_others_output(run, attributes):
    for folder in "ab":
        write_json(f"{folder}/part.jsonl", [f"return {folder}"])
    for _ in range(2):
        run("a/part.jsonl", *ALL, "-o", "out/")
    assert "another file of that name" in run("b/part.jsonl", *ALL, "-o", "out/", status=1).err
    assert read_json("out/part.jsonl")[0]["text"] == "return a"


@pytest.mark.parametrize("corpus", ["in", "in/*.jsonl"])
def test_the_output_of_an_input_that_has_gone_is_not_passed_over(run, attributes, corpus):
    for name in "in/a", "in/b", "other/c":
        write_json(f"{name}.jsonl", documents(3))
    run(corpus, *ALL, "-o", "out/")
    assert "warning" not in run("other", *ALL, "-o", "out/").err
    Path("in/b.jsonl").unlink()
    assert "1 file(s), such as out/b.jsonl" in run(corpus, *ALL, "-o", "out/", status=1).err
    run("in/a.jsonl", *ALL, "-o", "out/")
    assert sorted(file.name for file in Path("out").iterdir()) == ["a.jsonl", "b.jsonl", "c.jsonl"]


def test_an_output_is_never_read_with_its_input(run, attributes):
    write_json("in/a.jsonl", documents(3))
    for corpus, output in ("in", "in/k.jsonl"), ("in/*.jsonl", "in/k.jsonl"), ("in", "in/out/"):
        assert "write it elsewhere" in run(corpus, *ALL, "-o", output, status=1).err
    run("in/a*", *ALL, "-o", "in/k.jsonl")
    error = run("in/a.jsonl", "in/k.jsonl", *ALL, "-o", "out.jsonl", status=1).err
    assert "in/k.jsonl was filtered from in/a.jsonl" in error
    run("in/k.jsonl", *ALL, "-o", "out.jsonl")


@pytest.mark.parametrize(
    "pattern", ["in", "in/", "in/*", "in/**/*.txt", "*/[ab].txt", "**", "in/.*"]
)
def test_what_a_pattern_would_list_is_what_it_lists(pattern):
    files = ["a.txt", "in/a.txt", "in/c.gz", "in/.h.txt", "in/d/b.txt", "in/.d/b.txt", "in2/b.txt"]
    for file in files:
        Path(file).parent.mkdir(exist_ok=True)
        Path(file).touch()
    listed = {file for file in files if would_list(pattern, file)}
    assert listed == set(map(os.path.normpath, expand(pattern)))


def test_the_list_of_bad_records_replaces_only_an_earlier_list(run):
    with_a_bad_record("x.jsonl.bad")
    before = Path("x.jsonl.bad").read_bytes()
    assert "x.jsonl.bad2 lists them" in run("x.jsonl.bad", *ALL, "-o", "x.jsonl").err
    write_json("in.jsonl", documents(3))
    run("in.jsonl", *ALL, "-o", "x.jsonl")
    assert Path("x.jsonl.bad").read_bytes() == before
    assert not Path("x.jsonl.bad2").exists()


def test_a_users_hidden_files_stay(run):
    for name in "out/.scores/mine", ".out.txt.scores/mine":
        Path(name).parent.mkdir(parents=True)
        Path(name).touch()
    run(DEV, *ALL, "-o", "out/")
    run(DEV, *ALL, "-o", "out.txt")
    assert len(list(Path().rglob("mine"))) == 2


def test_a_file_on_standard_input_is_not_replaced(run, monkeypatch):
    Path("s.txt").write_bytes(DEV.read_bytes())
    with Path("s.txt").open() as redirected:
        monkeypatch.setattr("sys.stdin", redirected)
        assert "also an input" in run("-", "--keep", "50%", "-o", "s.txt", status=1).err
    assert lines("s.txt") == lines(DEV)


def test_private_files_stay_private(run):
    write_json("in.jsonl", documents(9))
    Path("elsewhere").touch(0o600)
    Path("b.head.jsonl").symlink_to("elsewhere")
    Path("b.tail.jsonl").touch(0o600)
    run("in.jsonl", "--buckets", "-o", "b.jsonl")
    assert [mode(f"b.{name}.jsonl") for name in ("head", "tail")] == [0o600] * 2
    assert mode("b.middle.jsonl") == mode("in.jsonl")
    assert len(lines("elsewhere")) == 3
    Path("in.jsonl").chmod(0o600)
    run("in.jsonl", "--buckets", "-o", "out/")
    assert set(map(mode, Path("out").glob("*/*"))) == {0o600}


def test_the_unfinished_scores_of_a_private_file_are_private(run, monkeypatch):
    def score(self, texts):
        modes.extend(map(mode, Path(".out.txt.scores").glob(".*.partial")))
        return real(self, texts)

    modes, real = [], CorpusScorer.score
    monkeypatch.setattr(CorpusScorer, "score", score)
    Path("in.txt").write_text("return the value\n")
    Path("in.txt").chmod(0o600)
    run("in.txt", *ALL, "-o", "out.txt")
    assert modes == [0o600, 0o600]


@pytest.mark.skipif(sys.platform != "linux", reason="elsewhere the copy needs a name")
def test_a_kill_would_leave_no_copy_of_a_pipe(run, monkeypatch):
    def score(self, texts):
        sizes.extend(file.stat().st_size for file in Path(".out.txt.scores").iterdir())
        return real(self, texts)

    sizes, real = [], CorpusScorer.score
    monkeypatch.setattr(CorpusScorer, "score", score)
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(DEV.read_bytes())))
    run("-", *ALL, "-o", "out.txt")
    assert set(sizes) == {0}
    assert lines("out.txt") == lines(DEV)


@pytest.mark.parametrize("place", [(CorpusScorer, "score"), (writing, "_start")])
def test_a_full_disk_names_the_output(run, monkeypatch, place):
    def fill(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(*place, fill)
    error = run(DEV, "--buckets", "-o", "out.txt", status=1).err
    assert "out.txt: its work files" in error
    assert "No space left on device; free some space" in error
    assert not list(Path().glob("out*"))
