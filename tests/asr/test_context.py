"""Rescoring with what was said before."""

import json
import math
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

import lm
from lm.asr.lists import Place
from lm.asr.second_pass.recordings import Recordings
from lm.core.context import BatchInContext, score_each
from lm.text.batch import Batch
from tests.support import NETWORKS, TEST, lines, train_network

SENTENCES = [" ".join(line.split()[:4]) for line in lines(TEST)[:6]]
LISTS = {
    f"talk-{i}": [(SENTENCES[2 * i + 1], -2.0), (SENTENCES[2 * i], -1.0)] for i in (2, 0, 1)
} | {"other-0": [(SENTENCES[0], -1.0)]}


def as_document(model, sentences):
    """The log10 of the last sentence."""
    return model.document_scorer()(Batch.from_sentences(sentences)).sentence_log10[-1]


def assert_reads_like_a_document(model):
    contexts = [(), *[tuple(SENTENCES[:2])] * 3, (SENTENCES[1],), ()]
    found = score_each(model, BatchInContext.of(Batch.from_sentences(SENTENCES), contexts))
    pairs = zip(contexts, SENTENCES, strict=True)
    expected = [as_document(model, [*context, sentence]) for context, sentence in pairs]
    assert found.sentence_log10 == pytest.approx(expected, abs=1e-3)
    assert not np.allclose(expected[1:5], [as_document(model, [s]) for s in SENTENCES[1:5]])


@pytest.fixture(scope="module")
def reader(tmp_path_factory):
    folder = tmp_path_factory.mktemp("reader")
    return train_network(folder, context="document", train={"steps": 30})


@pytest.mark.parametrize(
    "settings", [*({"kind": kind} for kind in NETWORKS), {"unit": "char"}, {"unit": "subword"}]
)
def test_a_network_reads_its_context_as_a_document(tmp_path, settings):
    model = train_network(tmp_path, context="document", train={"steps": 10}, **settings)
    assert_reads_like_a_document(model)


def test_a_model_with_only_a_document_scorer_reads_its_context(reader):
    model = SimpleNamespace(kind="mine", context="document", document_scorer=reader.document_scorer)
    assert_reads_like_a_document(model)


def test_a_mixture_reads_its_context_as_a_document(reader, trigram):
    assert_reads_like_a_document(lm.Mixture([reader, trigram]))


@pytest.mark.parametrize("count", [0, 2, 12])  # The last is longer than the window.
@pytest.mark.parametrize("name", ["gpt2", "llama", "alibi", "bert"])
def test_a_pretrained_model_reads_its_context_as_running_text(pretrained, name, count):
    model, context = lm.load(pretrained(name)), tuple(lines(TEST)[10 : 10 + count])
    batch = BatchInContext.of(Batch.from_sentences(SENTENCES), [context] * len(SENTENCES))
    running = [". ".join([*context, sentence]) for sentence in SENTENCES]
    expected = [model.score([text]).word_log10[-5:].sum() for text in running]
    assert score_each(model, batch).sentence_log10 == pytest.approx(expected, abs=1e-3)


def test_a_shared_context_is_read_once(pretrained):
    model, read = lm.load(pretrained("gpt2")), []
    model.score(["a"])
    embedding = model.network.module.get_input_embeddings()
    embedding.register_forward_hook(lambda _, ids, __: read.append(ids[0].numel()))
    for hypotheses in ["a"], ["a", "b", "c", "d"]:
        contexts = [tuple(SENTENCES[:2])] * len(hypotheses)
        score_each(model, BatchInContext.of(Batch.from_sentences(hypotheses), contexts))
    one, four = read
    assert four < 1.5 * one


@pytest.mark.parametrize("count", [1, 2])
def test_the_context_is_the_best_of_the_earlier_utterances_and_no_reference(reader, count):
    ref = {utt: hypotheses[0][0] for utt, hypotheses in LISTS.items()}
    result = lm.rerank(LISTS, {"net": reader}, lm_weight=1, context=count, ref=ref)
    for utt, hypotheses in result.lists.items():
        before = SENTENCES[: 2 * int(utt[-1]) : 2][-count:]
        for text, scores in hypotheses:
            expected = math.log(10) * as_document(reader, [*before, text])
            assert scores["score"] - scores["first_pass"] == pytest.approx(expected, abs=1e-3)


def test_cached_scores_are_kept_apart_by_context(pretrained):
    def scores(context):
        result = lm.rerank(LISTS, f"hf:{pretrained('gpt2')}", lm_weight=1, context=context)
        return [scores["score"] for _, scores in result.lists["talk-2"]]

    found = [scores(context) for context in (0, 1, 2, 0, 1, 2)]
    assert found[:3] == found[3:]
    assert found[0] != found[1] != found[2]


def test_the_report_says_where_the_context_is_from_and_the_weights_keep_it(cli, reader):
    reader.save("net.safetensors")
    rows = ["utt;Recording;start;score;text", "b;call;1:02,5;-1;the file", "a;call;9;-1;the value"]
    Path("lists.csv").write_text("\n".join(rows))
    rescore = "rescore", "lists.csv", "--model", "net.safetensors", "--json", "--lists"
    report = cli(*rescore, "1.tsv", "--lm-weight=1", "--context=1", "--save-weights=w.json").out
    assert json.loads(report)["context"] == {
        "utterances": 1,
        "recordings": 1,
        "found_by": "the recording and the order are from the lists' columns",
    }
    cli(*rescore, "2.tsv", "--weights=w.json")
    assert lines("1.tsv") == lines("2.tsv")
    result = lm.rerank("lists.csv", {"net": reader}, weights="w.json")
    expected = math.log(10) * as_document(reader, ["the value", "the file"]) - 1
    assert result.lists["b"][0][1]["score"] == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize(
    ("ids", "recordings"),
    [
        ("84-121123-0001 84-121550-0000 84-121123-0000", [[2, 0], [1]]),
        ("19-198-0200 19-198-0201 19-198-0199 19-227-0300", [[2, 0, 1], [3]]),
        ("sw02001-A_001980-002131 sw02001-A_000098-001156 sw02005-A_000098-000200", [[1, 0], [2]]),
        ("call_10 call_9 call_1.wav", [[2, 1, 0]]),
        ("BAC009S0764W0122 BAC009S0765W0121 BAC009S0764W0121", [[2, 0], [1]]),
    ],
)
def test_ids_give_the_recording_and_the_order(ids, recordings):
    assert Recordings.of(ids.split(), {}).utterances == recordings


@pytest.mark.parametrize(
    ("ids", "places", "message"),
    [
        (["a1", "b"], {}, "the id b does not end with a number"),
        (["a1", "b1"], {}, "no two utterances are of the same recording"),
        (["a", "b"], {"a": Place("r", 1)}, "b has no recording"),
        (["a", "b"], {"a": Place("r", 1), "b": Place("r", None)}, "b has no number as its start"),
    ],
)
def test_an_unknown_order_is_refused(ids, places, message):
    with pytest.raises(lm.LMError, match=message):
        Recordings.of(ids, places)


def test_context_needs_a_model_that_reads_it(trigram, lstm):
    with pytest.raises(lm.LMError, match="needs a model that reads earlier sentences"):
        lm.rerank(LISTS, [trigram, lstm], lm_weight=[1, 1], context=1)
