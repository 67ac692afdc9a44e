"""Which columns made the first pass, which way they point, and where each list ends."""

import csv
import json
from itertools import groupby, islice
from pathlib import Path

import pytest

import lm
from lm.asr.nbest.formats import read_nbest
from tests.asr.nbest.formats.test_formats import demo_lists, put, references, rows, write
from tests.support import TRAIN, lines

# Each header, with the cells between the id and the text, given a rank, a score and the text.
TABLES = {
    "rank logprob": lambda k, s, t: [k, s],
    "cost": lambda k, s, t: [-s],
    "logprob n": lambda k, s, t: [s, k - 1],
    "x": lambda k, s, t: [-s],
    "score": lambda k, s, t: [-s],
    "am_cost lm_cost": lambda k, s, t: [-s - 5 * k, 5 * k],
    "logprob length": lambda k, s, t: [s, len(t.split())],
    "logprob seconds": lambda k, s, t: [s, 1000 * k + 0.5],
    "logprob wer": lambda k, s, t: [s, 100 * k],
}


def table(path, header, lists):
    cells = ([u, *TABLES[header](k, s, t), t] for u, k, t, s in rows(lists))
    put(
        Path(path), ("\t".join(map(str, row)) for row in [["utt", *header.split(), "text"], *cells])
    )


@pytest.fixture
def rescore(cli):
    lm.build(TRAIN).save("m.arpa")

    def run(lists, *options, status=0):
        outcome = cli("rescore", lists, "--model=m.arpa", "--json", *options, status=status)
        return outcome.err if status else json.loads(outcome.out) | {"said": outcome.err}

    return run


@pytest.mark.parametrize("header", TABLES)
def test_any_columns_give_the_recognisers_first_pass_and_no_false_gain(rescore, header):
    for name in "dev", "test":
        lists = demo_lists(name)
        write("tsv", Path(f"{name}.clean"), lists)
        table(name, header, lists)
        put(Path(f"{name}.ref"), map(" ".join, references(name, lists).items()))
    options = "--ref=test.ref", "--tune-ref=dev.ref"
    clean = rescore("test.clean", "--tune=dev.clean", *options)
    found = rescore("test", "--tune=dev", *options)
    assert found["first_pass"] == clean["first_pass"]
    assert found["wer"] == pytest.approx(clean["wer"], abs=1)
    assert found["said"]
    assert not clean["said"]


@pytest.mark.parametrize("header", ["rank logprob", "cost"])
def test_real_lists_under_other_headers(rescore, reference_data, header):
    folder = reference_data / "librispeech-nbest"
    listed = groupby(lines(folder / "test_other.tsv")[1:], lambda line: line.split("\t")[0])
    cells = {utt: [line.split("\t") for line in rows] for utt, rows in islice(listed, 500)}
    lists = {utt: [(text, float(score)) for _, score, text in rows] for utt, rows in cells.items()}
    table("lists", header, lists)
    write("tsv", Path("clean"), lists)
    options = "--lm-weight=0", f"--ref={folder / 'test_other.ref'}"
    assert rescore("lists", *options)["first_pass"] == rescore("clean", *options)["first_pass"]


def test_a_first_pass_that_contradicts_the_order_is_pointed_out(rescore):
    write("tsv", Path("lists"), {utt: pairs[::-1] for utt, pairs in demo_lists("test").items()})
    said = rescore("lists", "--lm-weight=1")["said"]
    assert "warning: lists: the first pass (score) contradicts the listed order" in said


def test_a_ranked_formats_first_pass_is_its_first_hypothesis(rescore):
    """The recogniser ranked by the score for each word, and wrote the total."""
    write("mlm", Path("lists"), {f"u{n}": [("the file", -3), ("the", -2)] for n in range(5)})
    put(Path("ref"), (f"u{n} the file" for n in range(5)))
    result = rescore("lists", "--lm-weight=0", "--word-bonus=2", "--ref=ref")
    assert (result["first_pass_wer"], result["interval"]) == (0, [0, 0])


def test_nemo_lists_whose_scores_fall_throughout_are_cut_by_their_texts(tmp_path):
    put(tmp_path / "lists", ["the cat sat\t-1", "the cat\t-2", "a dog ran\t-3", "a dog\t-4"])
    with pytest.warns(lm.LMWarning, match="has 2 hypotheses"):
        assert read_nbest(tmp_path / "lists").utterances == ["1", "2"]


def test_a_column_that_gives_the_references_away_is_not_tuned(trigram):
    lists = {utt: [("a", -1), ("b", -2), ("c", -3)] for utt in map(str, range(60))}
    ref = {utt: "abc"[int(utt) % 3] for utt in lists}
    named = {
        utt: [(t, {"score": s, "x": -lm.wer([ref[utt]], [t]).errors}) for t, s in pairs]
        for utt, pairs in lists.items()
    }
    with pytest.warns(lm.LMWarning, match="x: it always picks the oracle|also in the tuning"):
        result = lm.rerank(named, trigram, ref=ref, tune=named, tune_ref=ref)
    assert result.weights.first_pass == {}


@pytest.mark.parametrize(
    "listed",
    [
        "the cat sat -3 / a dog ran -1 / a dog sat -4 / a cat ran -5",
        "the cat sat -3.0 / the cat -2.7 / a dog ran -3.0 / a dog -2.7",
        "the cat sat -3 / the cat -4 / the bat sat -5 / a dog ran -1",
        "the cat sat -3 / the cat -4 / a dog ran -2 / a dog -3 / a frog ran -9",
        "the cat sat -1 / the cat -2 / a dog ran -3 / a dog -4",
    ],
    ids=["1 + 3", "transducer", "3 + 1", "2 + 3", "falling throughout"],
)
def test_nemo_lists_are_cut_to_fit_their_references(rescore, listed):
    put(Path("lists"), ("\t".join(row.rsplit(" ", 1)) for row in listed.split(" / ")))
    put(Path("ref"), ["u1 the cat sat", "u2 a dog ran"])
    assert rescore("lists", "--lm-weight=0", "--ref=ref", "-o=best")["first_pass_wer"] == 0
    assert lines("best") == lines("ref")


@pytest.mark.parametrize("form", ['"{}"\t"{}"', "{}\t{}\t"])
def test_nemo_lists_from_a_spreadsheet(tmp_path, form):
    put(tmp_path / "lists", [form.format("a b", -1), form.format("", "-2,5")])
    lists = read_nbest(tmp_path / "lists", references=lambda: {"u": "a b"})
    assert (lists.texts, lists.first_pass.tolist()) == (["a b", ""], [-1, -2.5])


def test_nemo_lists_that_cannot_be_cut_are_refused(rescore):
    put(Path("lists"), ["the cat sat\t-1", "a dog ran\t-3", "a dog\t-2", "a dog sat\t-1"])
    put(Path("ref"), ["u1 the cat sat", "u2 a dog ran"])
    said = rescore("lists", "--lm-weight=0", "--ref=ref", status=1)
    assert "cannot tell where each list starts" in said


def test_moses_sparse_features_segment_marks_and_references_without_ids(rescore):
    listing = [
        "0 ||| the |0-0| cat |1-1| ||| LM0= -5 {} ||| -1",
        "0 ||| the |0-0| file |1-1| ||| LM0= -6 ||| -2",
        "1 ||| a dog |0-1| ||| LM0= -4 ||| -1",
    ]
    put(Path("dev"), (row.format("WT_x~sat= 1") for row in listing))
    put(Path("test"), (row.format("") for row in listing))
    put(Path("ref"), ["the file", "a dog"])
    result = rescore("test", "--tune=dev", "--tune-ref=ref", "--ref=ref", "-o=best")
    assert (result["first_pass_wer"], result["wer"]) == (25, 0)
    assert list(result["weights"]["first_pass"]) == ["LM0"]
    assert lines("best") == ["0 the file", "1 a dog"]
    lm.Weights({"m": 0}, first_pass={"WT_x~sat": -9}).save("w.json")
    assert rescore("test", "--weights=w.json", "--ref=ref")["wer"] == 25
    assert rescore("dev", "--weights=w.json", "--ref=ref")["wer"] == 0


@pytest.mark.parametrize("given", ["nb", "nb --format=kaldi", "nb/archives.*"])
def test_kaldis_job_folders_are_one_set_of_lists(rescore, given):
    lists = list(demo_lists("test").items())
    for job, part in enumerate([lists[:9], lists[9:]], 1):
        write("kaldi", Path(f"nb/archives.{job}"), dict(part))
    rescore(*given.split(), "--lm-weight=0", "-o=best")
    assert lines("best") == [f"{utt} {pairs[0][0]}" for utt, pairs in lists]
    write("kaldi", Path("nb/archives.3"), dict(lists[:1]))
    assert "is also in" in rescore(*given.split(), status=1)


def test_espnet_1_results(rescore):
    content = {"utts": {"u1": {"output": [{"rec_text": "we left<eos>", "score": -1.2}]}}}
    put(Path("data.json"), [json.dumps(content)])
    rescore("data.json", "--lm-weight=0", "-o=best")
    assert lines("best") == ["u1 we left"]


def test_lists_are_written_as_their_name_says(rescore):
    texts = ["=1+1", 'a, "b"']
    put(Path("lists"), ["utt\tscore\ttext", *(f"@u\t{-n}\t{t}" for n, t in enumerate(texts, 1))])
    for name in "out.csv", "out.jsonl", "out.tsv":
        rescore("lists", "--lm-weight=0", f"--lists={name}")
        again = read_nbest(name)
        assert (again.utterances, again.texts) == (["@u"], texts)
    found = [(row["utt"], row["score"], row["text"]) for row in csv.DictReader(lines("out.csv"))]
    assert found == [("'@u", "-1", "'=1+1"), ("'@u", "-2", 'a, "b"')]
