import gzip
import io
import json
import os
import signal
import tracemalloc
from pathlib import Path

import pytest

import lm
from lm.filtering import score_files, workers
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
    Path("c.txt").write_bytes("the value\n".encode("utf-16"))
    run("?.txt", *ALL, "-o", "out.txt")
    assert content("out.txt") == b"return it\nthe value\n"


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
    faults = [b"{cut", b"[1]", b'{"text": 5}', b'{"text": "\xff"}', b'{"text": "\\ud800"}'] * 3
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
        parts = b"".join(content(f"buckets/{own}/{name}") for own in ("head", "middle", "tail"))
        assert sorted(parts.splitlines()) == sorted(content(f"in/{name}").splitlines())
    assert not list(Path().rglob(".*"))


def test_parquet_rows_keep_their_columns(run, trigram):
    arrow, parquet = pytest.importorskip("pyarrow"), pytest.importorskip("pyarrow.parquet")
    texts = [*documents(30), None, ""]
    table = arrow.table({"content": texts, "tags": [[i, 2] for i in range(32)]})
    parquet.write_table(table, "in.parquet", row_group_size=10)
    outcome = run("in.parquet", "--keep", "50%", "--add-score", "-o", "out.parquet")
    assert "in.parquet, row 31: 'content' is null" in outcome.err
    scores = [perplexity(trigram, text) for text in texts[:30]]
    best, kept = sorted(sorted(range(30), key=scores.__getitem__)[:15]), "out.parquet"
    assert parquet.read_table(kept, columns=["content", "tags"]) == table.take(best)
    assert parquet.read_table(kept)["perplexity"].to_pylist() == pytest.approx(
        [scores[i] for i in best]
    )
    assert "end the name with .parquet" in run("in.parquet", *ALL, "-o", "a.jsonl", status=1).err
    Path("in.parquet").write_bytes(Path("in.parquet").read_bytes()[:-9])
    assert "damaged or cut off" in run("in.parquet", *ALL, "-o", kept, status=1).err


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


def test_a_stopped_job_goes_on_by_file(run, stopped):
    assert run("in", "--keep", "30%", "-o", "out.jsonl").err.count("already scored") == 2
    assert Path("out.jsonl").read_text() == run("in", "--keep", "30%", "-o", "-").out
    assert not list(Path().glob(".*"))


@pytest.mark.parametrize("change", ["corpus", "model", "scores"])
def test_what_has_changed_is_scored_again(run, stopped, monkeypatch, change):
    if change == "corpus":
        for name in "ab":
            write_json(f"in/{name}.jsonl", documents(200, seed=ord(name))[:-1])
    elif change == "scores":
        for file in Path(".out.jsonl.scores").glob("*.scores"):
            file.write_bytes(file.read_bytes()[:-20])
    else:  # As if it had kept its size and time.
        before = Path("model.safetensors").stat()
        lm.build(DEV).save("model.safetensors")
        monkeypatch.setattr(score_files, "stamp", lambda _: (before.st_size, before.st_mtime_ns))
    assert "already scored" not in run("in", *ALL, "-o", "out.jsonl").err


def test_memory_does_not_grow_with_the_corpus(trigram):
    def peak(repeats):
        Path("in.txt").write_text(TRAIN.read_text() * repeats)
        tracemalloc.start()
        result = lm.filter("in.txt", trigram, "out.txt", keep=0.3)
        most = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return result.read, most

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
