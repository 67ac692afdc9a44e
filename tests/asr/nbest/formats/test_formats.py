"""One set of lists, as each program would write it."""

import csv
import gzip
import json
import math
import shutil
from itertools import islice
from pathlib import Path

import pytest

import lm
from lm.asr.nbest.formats import FORMATS, read_nbest
from tests.support import NBEST, lines, read_transcripts

WEIGHTS = lm.Weights({"ngram": 5.0}, 10.0, 30.0)


def demo_lists(name):
    """Three hypotheses each, best first, and one that is empty."""
    lists = {}
    for line in lines(NBEST / f"{name}.tsv")[1:]:
        utt, score, text = line.split("\t")
        lists.setdefault(utt, []).append((text, float(score)))
    best = {u: sorted(pairs, key=lambda pair: -pair[1])[:3] for u, pairs in lists.items()}
    return {u: [*b, ("", b[-1][1] - 200)] for u, b in islice(best.items(), 60) if len(b) == 3}


def rows(lists):
    return [(u, k, text, s) for u, pairs in lists.items() for k, (text, s) in enumerate(pairs, 1)]


def put(path, items):
    path.parent.mkdir(parents=True, exist_ok=True)
    text = "".join(f"{item}\n" for item in items).encode()
    path.write_bytes(gzip.compress(text) if path.suffix == ".gz" else text)


def write(name, path, lists):
    every = rows(lists)
    match name:
        case "tsv":
            put(path, ["utt\tscore\ttext", *(f"{u}\t{s}\t{t}" for u, _, t, s in every)])
        case "csv":
            with path.open("w", newline="") as file:
                table = [("text", "utt", "score"), *((t, u, s) for u, _, t, s in every)]
                csv.writer(file, quoting=csv.QUOTE_NONNUMERIC).writerows(table)
        case "jsonl":
            put(path, (json.dumps({"utt": u, "text": t, "score": s}) for u, _, t, s in every))
        case "espnet":
            for rank in range(1, 5):
                for job in 0, 1:
                    part = [row for row in every if row[1] == rank][job::2]
                    folder = path / f"logdir/output.{job + 1}/{rank}best_recog"
                    put(folder / "text", (f"{u} {t}" for u, _, t, _ in part))
                    form = "{} tensor({}, device='cuda:0')" if job else "{} {}"
                    put(folder / "score", (form.format(u, s) for u, _, _, s in part))
        case "kaldi":
            put(path / "words_text", (f"{u}-{k} {t}" for u, k, t, _ in every))
            put(path / "ac_cost", (f"{u}-{k} {-s - 7}" for u, k, _, s in reversed(every)))
            put(path / "lm_cost.gz", (f"{u}-{k} 7" for u, k, _, _ in every))
        case "srilm":
            for utt, pairs in lists.items():
                scored = [(s / math.log(10) + 2, len(t.split()), t) for t, s in pairs]
                put(
                    path / f"{utt}.score.gz",
                    (f"{s} -2 {n} <s> -pau- {t} </s>" for s, n, t in scored),
                )
        case "moses":
            put(path, (f"{u} |||{t}  ||| am: {s} tm= 0 1 |||{s}" for u, _, t, s in every))
        case "mlm":
            content = {utt: {} for utt in lists}
            for u, k, t, s in reversed(every):
                content[u][f"hyp_{k}"] = {"score": s, "text": t}
            put(path, [json.dumps(content, indent=1)])
        case "espnet1":
            outputs = {
                utt: {
                    "output": [
                        {"rec_text": f"▁{t}<eos>".replace(" ", "▁"), "score": s} for t, s in ranked
                    ]
                }
                for utt, ranked in lists.items()
            }
            put(path, [json.dumps({"utts": outputs}, indent=4)])
        case "nemo":
            put(path, (f"{t}\t{s}" for _, _, t, s in every))
    return path


def references(name, lists):
    texts = read_transcripts(NBEST / f"{name}.ref")
    return {utt: texts[utt] for utt in lists}


@pytest.mark.parametrize("name", FORMATS)
def test_every_format_gives_the_same_winners(tmp_path, trigram, name):
    dev, test = demo_lists("dev"), demo_lists("test")
    ref, tune_ref = references("test", test), references("dev", dev)
    paths = write(name, tmp_path / "dev", dev), write(name, tmp_path / "test", test)
    tuned = lm.rerank(test, trigram, tune=dev, tune_ref=tune_ref, ref=ref)
    assert tuned.rescored.errors < tuned.first_pass.errors
    for named in None, name:
        result = lm.rerank(
            paths[1], trigram, tune=paths[0], tune_ref=tune_ref, ref=ref, format=named
        )
        assert (result.best, result.first_pass) == (tuned.best, tuned.first_pass)
        assert result.weights.lm == pytest.approx(tuned.weights.lm, rel=1e-2)


@pytest.mark.filterwarnings("ignore:.*have no n-best list")
def test_the_espnet_folder_is_the_same_as_its_tsv(reference_data):
    folder = reference_data / "librispeech-nbest"
    espnet, tsv = read_nbest(folder / "espnet-dev_other"), read_nbest(folder / "dev_other.tsv")
    model = lm.build(reference_data / "books/dev.txt.xz")
    from_espnet, from_tsv = (
        lm.rerank(path, model, weights=lm.Weights({"ngram": 0.3}, 1, 1))
        for path in (folder / "espnet-dev_other", folder / "dev_other.tsv")
    )
    assert len(espnet.utterances) == 716 < len(tsv.utterances)
    assert from_espnet.lists.items() <= from_tsv.lists.items()


def test_a_decoders_lm_scale_is_found_from_the_order_and_its_lm_can_be_replaced(tmp_path, trigram):
    """The decoder's LM is noise, at 12 times its score."""
    for name in "dev", "test":
        ranked = []
        for utt, pairs in demo_lists(name).items():
            costs = [(-s, len(t) % 7, t) for t, s in pairs]
            costs.sort(key=lambda row: row[0] + 12 * row[1])
            ranked += [(f"{utt}-{k}", *row) for k, row in enumerate(costs, 1)]
        for column, file in enumerate(["acwt", "lmwt.lmonly", "words_text"], 1):
            put(tmp_path / name / file, (f"{row[0]} {row[column]}" for row in ranked))
        put(tmp_path / name / "lmwt.nolm", (f"{row[0]} 0" for row in ranked))
    lists = read_nbest(tmp_path / "test")
    assert lists.scales["lm"] == pytest.approx(12, abs=1)
    assert lists.winners(lists.first_pass).tolist() == lists.offsets[:-1].tolist()

    tuning = {"tune": tmp_path / "dev", "tune_ref": references("dev", demo_lists("dev"))}
    weights = lm.rerank(tmp_path / "test", trigram, **tuning).weights
    assert abs(weights.first_pass["lm"]) < 6
    with pytest.raises(lm.LMError, match="a score named 'graph'"):
        lm.rerank(demo_lists("test"), trigram, weights=weights)


def test_nemo_lists_are_counted_without_references(tmp_path):
    put(path := tmp_path / "nemo", ["a\t-1", "1 2 3\t-2", "c\t-3", "d\t-4", "e\t-1", "\t-2"])
    with pytest.warns(lm.LMWarning, match="has 2 hypotheses"):
        assert read_nbest(path).utterances == ["1", "2", "3"]
    with pytest.raises(lm.LMError, match="shared equally among 4"):
        read_nbest(path, references=lambda: dict.fromkeys("abcd", "a"))


def test_references_inside_mlm_lists_are_used(tmp_path, trigram):
    content = {"u": {"hyp_1": {"score": -1, "text": "the file"}, "ref": "the  file is"}}
    put(path := tmp_path / "lists", [json.dumps(content)])
    assert lm.rerank(path, trigram, weights=WEIGHTS).rescored == lm.ErrorRate(0, 1, 0, 3)


def test_rows_may_be_interleaved_unsorted_and_have_empty_hypotheses(tmp_path):
    text = 'utt|score|text\nu|-2|"a  b\nv|-1\n\nu|-1.5|<s> c </s>\nu|-1.5|d'
    put(path := tmp_path / "lists", [text.replace("|", "\t")])
    lists = read_nbest(path)
    assert lists.texts == ['"a b', "c", "d", ""]
    assert lists.transcripts(lists.winners(lists.first_pass)) == {"u": "c", "v": ""}


def test_columns_are_found_by_name(tmp_path):
    put(path := tmp_path / "lists", ["text,lm,utt,am", "a,-2,u,-0.5"])
    assert (read_nbest(path).first_pass.tolist(), read_nbest(path).adjustable) == ([-2.5], ["lm"])
    put(path, ["utt,speaker,lm,score,text", "u,x,1,-3,a"])
    with pytest.warns(lm.LMWarning, match="not using speaker"):
        assert read_nbest(path).scales == {"lm": 0, "score": 1}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "not n-best lists in a known format"),
        ("u\t-1\ta", "not n-best lists in a known format"),
        ("utt\tscore\ttext", "no hypotheses"),
        ("utt,score,score,text", "line 1: .* each name once"),
        ("utt,score,text\nu,-1,a\nu,high,a", "line 3: 'score' must be a finite number, not 'high'"),
        ("utt,score,text\nu,nan,a", "line 2: 'score' must be"),
        ("utt,score,text\nu,-1,a,b", "line 2: expected 3 columns, found 4"),
        ('utt,score,text\nu,-1,"a', "line 2: not valid CSV"),
        ("utt,score,text\n,-1,a", "line 2: the utterance id"),
        ('{"utt": "u", "text": "a", "am": 1}\n{"utt": "u", "text": "b"}', "line 2: 'am' must be"),
        ('{"utt": "u", "text": "a"}\n[1]', "line 2: expected a JSON object"),
        ('{"u": {"hyp_1": {"text": "a"}}}', "'u' must hold hyp_1"),
        ('{"u": {"hyp_1": ', "Expecting value"),
        ("0 ||| a ||| lm: 1 ||| 1\n0 ||| a", "line 2: expected: id"),
        ("-1 -2 1 a\n-1 a", "line 2: expected an acoustic score"),
        ("a\t-3\nb\t-2\nc\t-1", "cannot tell where each list starts"),
    ],
)
def test_bad_lists_are_explained(tmp_path, text, message):
    put(tmp_path / "lists", [text])
    with pytest.raises(lm.LMError, match=message):
        read_nbest(tmp_path / "lists")


@pytest.mark.parametrize(
    ("name", "file"), [("kaldi", "ac_cost"), ("espnet", "logdir/output.1/2best_recog/score")]
)
def test_a_folder_whose_files_disagree_is_refused(tmp_path, name, file):
    write(name, tmp_path, demo_lists("dev"))
    put(tmp_path / file, lines(tmp_path / file)[1:])
    with pytest.raises(lm.LMError, match="must list the same hypotheses"):
        read_nbest(tmp_path)


def test_two_espnet_decodings_are_not_merged(tmp_path):
    shutil.copytree(write("espnet", tmp_path / "a", demo_lists("dev")), tmp_path / "b")
    with pytest.raises(lm.LMError, match="name one decoding's folder"):
        read_nbest(tmp_path)


def test_the_command_writes_trn_and_lists_that_it_can_read(cli, trigram):
    trigram.save("kn.arpa")
    write("kaldi", Path("kaldi"), lists := demo_lists("test"))
    outputs = "-o", "best.trn", "--lists", "new.tsv"
    cli("rescore", "kaldi", "--model", "kn.arpa", "--lm-weight", 5, *outputs)
    expected = lm.rerank(lists, trigram, weights=lm.Weights({"ngram": 5})).best
    assert lines("best.trn") == [f"{text} ({utt})".strip() for utt, text in expected.items()]
    assert read_transcripts("best.trn") == expected
    again = read_nbest("new.tsv")
    assert list(again.scores) == ["score", "first_pass", "acoustic", "lm", "kn"]
    assert again.transcripts(again.offsets[:-1]) == expected
    assert again.first_pass == pytest.approx(again.scores["first_pass"] + 5 * again.scores["kn"])
