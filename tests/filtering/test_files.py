import gzip
import io
import json
import os
import shutil
import signal
import tracemalloc
from pathlib import Path

import pytest

import lm
from lm.filtering import score_files, workers
from lm.filtering.scoring.scorer import ScoringOptions
from lm.io.files import open_input, open_output
from tests.filtering.corpora import documents, perplexity, read_json, write_json
from tests.support import DEV, TRAIN, lines

ALL = "--keep", "100%"


def content(path):
    with open_input(path) as stream:
        return stream.read()


@pytest.mark.parametrize("suffix", ["", ".gz", ".zst", ".xz", ".bz2"])
@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
def test_records_keep_their_bytes(run, suffix, end):
    plain = [f" {line}\t \n" for line in lines(DEV)]
    for name, records in ("a.txt", plain), ("a.jsonl", write_json("a", documents())):
        with open_output(name + suffix) as stream:
            stream.write(data := "".join(records).replace("\n", end).encode())
        run(name + suffix, *ALL, "-o", f"out-{name}{suffix}")
        assert content(f"out-{name}{suffix}").rstrip() == data.rstrip()


def test_a_code_page_is_scored_as_its_words_and_written_as_its_bytes():
    text = [
        "我们 今天 去 学校 上课",
        "他们 明天 在 家里 吃饭 看 电视",
        "你们 喜欢 什么 样 的 音乐",
    ] * 9
    Path("in.txt").write_bytes(data := "\n".join([*text, ""]).encode("gb18030"))
    with lm.assume_encoding("gbk"):
        result = lm.filter("in.txt", lm.build(text), "out.txt", keep=1.0)
    assert (Path("out.txt").read_bytes(), result.unknown) == (data, 0)


def test_files_join_without_gluing_their_edges(run):
    Path("a.txt").write_bytes(b"\xef\xbb\xbfreturn it")
    Path("b.txt").touch()
    Path("c.txt").write_bytes(b"the value\n")
    run("?.txt", *ALL, "-o", "out.txt")
    assert content("out.txt") == b"return it\nthe value\n"


def test_utf16_is_read_when_it_is_named_and_written_as_utf8(run):
    Path("in.txt").write_bytes("the café\n".encode("utf-16"))
    assert "--encoding" in run("in.txt", *ALL, "-o", "-", status=1).err
    assert run("in.txt", *ALL, "--encoding", "utf-16", "-o", "-").out == "the café\n"


@pytest.mark.parametrize(
    ("line", "options"),
    [("{}\n", []), ('{{"text": "{}"}}\n', []), ("{}\n", ["--split", "paragraphs"])],
)
def test_bytes_in_another_encoding_stop_the_job_at_their_line(run, line, options):
    texts = [*["return the value"] * 200, "Luka Modrić", "return it"]
    Path("in").write_bytes("".join(map(line.format, texts)).encode("cp1250"))
    error = run("in", *ALL, *options, "-o", "out", status=1).err
    assert "in, line 201: not valid UTF-8" in error
    assert "--encoding" in error
    run("in", *ALL, *options, "--encoding", "cp1250", "-o", "out")
    assert content("out").rstrip() == content("in").rstrip()


@pytest.mark.parametrize("format", ["jsonl", "parquet"])
@pytest.mark.parametrize(
    ("field", "texts"),
    [
        ("meta.body", ["return it", "the value"]),
        ("input,output", ["a list\nthe file", "the name"]),
        (["output", "meta.body"], ["the file\nreturn it", "the name\nthe value"]),
        ("turns.content", ["if it is\na string", "a list"]),
        ("turns.0.content", ["if it is", "a list"]),
        ("a.b,c", ["the file", "the name"]),
        ("unused, output", ["the file", "the name"]),
    ],
)
def test_the_text_may_be_nested_or_in_several_fields(trigram, format, field, texts):
    columns = {
        "meta": [{"body": "return it", "n": 1}, {"body": "the value", "n": 2}],
        "input": ["a list", None],
        "output": ["the file", "the name"],
        "a.b,c": ["the file", "the name"],
        "unused": [None, None],
        "turns": [[{"content": "if it is"}, {"content": "a string"}], [{"content": "a list"}]],
    }
    if format == "jsonl":
        records = [{name: values[i] for name, values in columns.items()} for i in range(2)]
        Path("in").write_text("".join(f"{json.dumps(record)}\n" for record in records))
    else:
        arrow, parquet = pytest.importorskip("pyarrow"), pytest.importorskip("pyarrow.parquet")
        parquet.write_table(arrow.table(columns), "in")
    lm.filter("in", trigram, out := f"out.{format}", field=field, add_score=True)
    written = read_json(out) if format == "jsonl" else parquet.read_table(out).to_pylist()
    expected = [perplexity(trigram, text) for text in texts]
    assert [record["perplexity"] for record in written] == pytest.approx(expected)
    with pytest.raises(lm.LMError, match=r"no field 'meta\.bdy'.*meta\.body.*turns\.content"):
        lm.filter("in", trigram, out, field="output,meta.bdy", add_score=True)


def test_plain_text_has_no_fields(run):
    assert "has no field 'body'" in run(DEV, *ALL, "--field", "body", "-o", "-", status=1).err


def test_a_score_is_added_and_nothing_else_changes(run, trigram):
    records, text = write_json("in.jsonl", documents(5)), "return the value"
    run("in.jsonl", "--score-field", "ppl", "-o", "out.jsonl")
    for before, after in zip(records, lines("out.jsonl"), strict=True):
        assert after.startswith(before[:-2] + ', "ppl": ')
    Path("in.txt").write_text(f"{text}\n\n")
    scored, blank = run("in.txt", "--add-score", "-o", "-").out.splitlines()
    assert float(scored.removesuffix(f"\t{text}")) == pytest.approx(perplexity(trigram, text))
    assert blank == "\t"


def test_lines_and_paragraphs_can_be_the_documents(run):
    good, bad = lines(TRAIN)[0], "value the return of"
    write_json("in.jsonl", [f"{bad}\n\n{good}", bad])
    assert run("in.jsonl", "--split", "lines", "--keep", "34%", "-o", "-").out == f"{good}\n"
    Path("in.txt").write_text(f"\n{bad}\n{good}\n\n\n" * 50 + f"{good}\n{good}")
    printed = run("in.txt", "--split", "paragraphs", "--keep", "2%", "-o", "-").out
    assert printed == f"{good}\n{good}\n\n"


def test_bad_records_are_counted_and_named(run):
    records = [record.encode() for record in write_json("in.jsonl", documents(80))]
    faults = [b"{cut", b"[1]", b'{"text": 5}', b'{"txt": "a"}', b'{"text": "\\ud800"}'] * 3
    for i, fault in enumerate(faults):
        records[5 * i] = fault + b"\n"
    Path("in.jsonl").write_bytes(b"".join(records) + b"\n")
    outcome = run("in.jsonl", *ALL, "-o", "out.jsonl", "--json")
    result = json.loads(outcome.out)
    assert (result["read"], result["kept"], result["bad"]) == (80, 65, 15)
    places = [line.partition(":")[0] for line in lines("out.jsonl.bad")]
    assert places == [f"in.jsonl, line {5 * i + 1}" for i in range(15)]
    assert "15 bad record(s) are left out; out.jsonl.bad lists them" in outcome.err
    assert "line 71:" in run("in.jsonl", *ALL, "-o", "-").err


def test_a_pipe_can_be_ranked(run, monkeypatch):
    data = "".join(write_json("in.jsonl", documents())).encode()
    monkeypatch.setattr("sys.stdin", io.TextIOWrapper(io.BytesIO(gzip.compress(data))))
    assert (
        run("-", "--keep", "30%", "-o", "-").out == run("in.jsonl", "--keep", "30%", "-o", "-").out
    )


def test_a_folder_gets_a_file_for_each_input(run):
    write_json("in/a.jsonl", documents(10))
    write_json("in/deep/a.jsonl", documents(10, seed=1))
    Path("in/b.txt.gz").write_bytes(gzip.compress(DEV.read_bytes()))
    assert "cannot share a file" in run("in", *ALL, "-o", "out.txt", status=1).err
    assert "also an input" in run("in", *ALL, "-o", "in", status=1).err
    run("in", *ALL, "-o", "out/")
    run("in", "--buckets", "-o", "buckets/")
    for name in "a.jsonl", "deep/a.jsonl", "b.txt.gz":
        assert content(f"out/{name}") == content(f"in/{name}")
        parts = b"".join(
            content(f"buckets/{bucket}/{name}") for bucket in ("head", "middle", "tail")
        )
        assert sorted(parts.splitlines()) == sorted(content(f"in/{name}").splitlines())
    assert not list(Path().rglob(".*"))


@pytest.fixture
def stopped(run):
    """A job that scored two files, and failed on the third, which has now been mended."""
    for name in "abc":
        write_json(f"in/{name}.jsonl", documents(200, seed=ord(name)))
    whole = Path("in/c.jsonl").read_bytes()
    Path("out.jsonl").write_text("earlier")
    Path("in/c.jsonl").write_bytes(gzip.compress(whole)[:-20])
    assert "cut off" in run("in", *ALL, "-o", "out.jsonl", status=1).err
    assert Path("out.jsonl").read_text() == "earlier"
    Path("in/c.jsonl").write_bytes(whole)


def test_python_goes_on_where_the_command_stopped(stopped, caplog):
    with caplog.at_level("INFO", "lm"):
        lm.filter("in", "model.safetensors", "out.jsonl", keep=0.3)
    assert caplog.text.count("already scored") == 2


def test_a_stopped_job_goes_on_by_file(run, stopped):
    assert run("in", "--keep", "30%", "-o", "out.jsonl").err.count("already scored") == 2
    assert Path("out.jsonl").read_text() == run("in", "--keep", "30%", "-o", "-").out
    assert not list(Path().glob(".*"))


@pytest.mark.parametrize("change", ["corpus", "model", "cut scores", "flipped scores", "problems"])
def test_what_has_changed_is_scored_again(run, stopped, change):
    if change == "corpus":
        for name in "ab":
            write_json(f"in/{name}.jsonl", documents(200, seed=ord(name))[:-1])
    elif change == "model":  # It keeps its size and its time, as with `cp -p`.
        before = (model := Path("model.safetensors")).stat()
        model.write_bytes(model.read_bytes())
        os.utime(model, ns=(before.st_atime_ns, before.st_mtime_ns))
    else:
        for file in Path(".out.jsonl.scores").glob("*.scores"):
            data = file.read_bytes()
            if change == "problems":
                file.with_suffix(".bad").write_bytes(b"\xff")
            else:
                file.write_bytes(data[:-24] + b"\1" * 24 * (change == "flipped scores"))
    assert "already scored" not in run("in", *ALL, "-o", "out.jsonl").err


def test_a_model_in_memory_never_gets_the_scores_of_another():
    class Dislikes(lm.LanguageModel):
        def __init__(self, word):
            self.word = word

        def score_words(self, sentences):
            return [[-9 if w == self.word else -1 for w in [*s, "</s>"]] for s in sentences]

    Path("one.txt").write_text("hello\n" * 16 + "spam\nham\n")
    Path("cut.gz").write_bytes(gzip.compress(TRAIN.read_bytes())[:-20])
    with pytest.raises(lm.LMError, match="cut off"):
        lm.filter(["one.txt", "cut.gz"], Dislikes("ham"), "out.txt", max_ppl=100)
    assert not list(Path().glob(".*"))
    lm.filter("one.txt", Dislikes("spam"), "out.txt", max_ppl=100)
    assert lines("out.txt")[16:] == ["ham"]


def test_a_pretrained_folder_is_told_by_its_weights(pretrained):
    shutil.copytree(pretrained("gpt2"), "net")
    name = workers._absolute("hf:net,case=lower")
    assert name == f"hf:{Path('net').absolute()},case=lower"
    options = ScoringOptions(name, None, None, None, (), "cpu")
    before = score_files.fingerprint(options)
    assert before is not None
    assert score_files.fingerprint(options) == before
    weights = Path("net/model.safetensors")
    weights.write_bytes(weights.read_bytes()[:-1] + b"\7")
    assert score_files.fingerprint(options) != before


def test_memory_does_not_grow_with_the_corpus(trigram):
    def peak(repeats):
        Path("in.txt").write_text(TRAIN.read_text() * repeats)
        tracemalloc.start()
        result = lm.filter("in.txt", trigram, "out.txt", keep=0.3)
        held, most = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        return result.read, most - held  # What is still held is Python's lists of free tuples.

    peak(1)
    (_, small), (count, large) = peak(2), peak(100)
    assert large - small < 4 * count


def test_workers_give_the_same_files_even_if_one_is_killed(run, cluster, monkeypatch):
    for i in range(12):
        write_json(f"in/{i}.jsonl", documents(seed=i))
    alone = run("in", "--keep", "30%", "-o", "alone/", "--json").out
    with cluster.get_client() as client:
        victims = [min(client.run(os.getpid).values())]

    def kill_one(message):
        if victims and message.startswith("scored"):
            os.kill(victims.pop(), signal.SIGKILL)

    monkeypatch.setattr(workers.log, "info", kill_one)
    monkeypatch.delattr(workers, "score_file")
    options = "--keep", "30%", "--scheduler", cluster.scheduler_address
    assert run("in", *options, "-o", "shared/", "--json").out == alone
    assert not victims
    for i in range(12):
        assert read_json(f"shared/{i}.jsonl") == read_json(f"alone/{i}.jsonl")
