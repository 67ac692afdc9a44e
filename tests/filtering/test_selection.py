import json
import math
import random
from pathlib import Path

import pytest

import lm
from tests.filtering.corpora import documents, perplexity, read_json, scores_of, write_json
from tests.support import TEST, TRAIN, lines, train_network


@pytest.mark.parametrize("share", [0.01, 0.3, 0.5, 0.77, 1.0])
def test_a_share_is_the_best_documents_in_order_and_ties_go_to_the_earlier(trigram, share):
    texts = random.Random(1).choices(documents(12), k=200)
    records = [r for i in range(3) for r in write_json(f"in/{i}.jsonl", texts[70 * i :][:70])]
    scores = [perplexity(trigram, text) for text in texts]
    best = sorted(sorted(range(200), key=scores.__getitem__)[: round(200 * share)])
    result = lm.filter("in", trigram, "out.jsonl", keep=share)
    assert Path("out.jsonl").read_text() == "".join(records[i] for i in best)
    assert (result.read, result.kept) == (200, len(best))
    assert result.threshold == pytest.approx(max(scores[i] for i in best))
    assert sum(bin["documents"] for bin in result.histogram) == 200


def test_a_range_holds_both_its_ends(trigram):
    scores = scores_of(trigram, documents())
    low, high = sorted(scores)[10], sorted(scores)[40]
    result = lm.filter("in.jsonl", trigram, "some.jsonl", min_ppl=low, max_ppl=high)
    kept = [i for i, score in enumerate(scores) if low <= score <= high]
    assert [record["id"] for record in read_json("some.jsonl")] == kept
    assert result.threshold == high
    sides = [example["side"] for example in result.examples]
    assert sides == ["dropped"] * 3 + ["kept"] * 6 + ["dropped"] * 3
    assert [example["score"] for example in result.examples] == sorted(scores)[7:13] + sorted(
        scores
    )[38:44]
    for example in result.examples:
        assert scores[example["line"] - 1] == example["score"]
        assert " ".join(documents()[example["line"] - 1].split()).startswith(example["text"])


def test_buckets_hold_every_document_once(trigram):
    scores = scores_of(trigram, [*documents(), " "])
    for cutoffs, sizes in (
        (None, [18, 18, 25]),
        ("0.1，0.5", [6, 24, 31]),
        (sorted(scores[:60])[5:15:9], [5, 9, 47]),
    ):
        result = lm.filter("in.jsonl", trigram, "b.jsonl", buckets=True, cutoffs=cutoffs)
        head, middle, tail = (
            [scores[record["id"]] or math.inf for record in read_json(f"b.{name}.jsonl")]
            for name in result.buckets
        )
        assert [*map(len, (head, middle, tail))] == [*result.buckets.values()] == sizes
        assert max(head) <= min(middle) <= max(middle) <= min(tail)


def test_an_empty_document_is_never_chosen(trigram):
    assert scores_of(trigram, ["", "return it", " \n\t", "<s> </s>"]).count(None) == 3
    for options in {"keep": "100%"}, {"max_ppl": math.inf}, {"min_ppl": 0}:
        result = lm.filter("in.jsonl", trigram, "out.jsonl", **options)
        assert (result.read, result.kept, result.empty) == (4, 1, 3)


def test_any_model_scores_each_document_on_its_own(trigram, tmp_path):
    reader = train_network(tmp_path / "net", context="document", train={"steps": 5})
    texts = documents(6)
    for model in reader, lm.build(TRAIN, unit="char"), lm.Mixture([reader, trigram]):
        expected = [perplexity(model, text) for text in texts]
        assert scores_of(model, texts) == pytest.approx(expected, rel=1e-4)


def test_normalizing_changes_what_is_scored_and_not_what_is_written(trigram):
    raw = ["Return the VALUE. Return it!", "?!"]
    expected = [pytest.approx(perplexity(trigram, "return the value\nreturn it")), None]
    assert scores_of(trigram, raw, normalize="en") == expected
    assert scores_of(lm.build(TRAIN, normalize="en"), raw)[1] is None
    assert [record["text"] for record in read_json("out.jsonl")] == raw


def test_tokens_and_unknown_words_are_counted(trigram):
    write_json("in.jsonl", ["return the value", "return zzz\n\nqqq"])
    result = lm.filter("in.jsonl", trigram, "out.jsonl", keep=0.5)
    assert (result.tokens, result.unknown, result.kept_tokens, result.kept_unknown) == (9, 2, 4, 0)


def test_dev_text_finds_the_share_that_is_in_its_domain(run):
    draw, words = random.Random(0), " ".join(lines(TRAIN)).split()
    junk = [" ".join(draw.choices(sorted(set(words)), k=9)) for _ in range(3 * len(lines(TRAIN)))]
    Path("in.txt").write_text("\n".join(draw.sample(junk + lines(TRAIN), 4 * len(junk) // 3)))
    result = json.loads(run("in.txt", "--dev", TEST, "-o", "out.txt", "--json").out)
    assert sorted(lines("out.txt")) == sorted(lines(TRAIN))
    ppl = {trial["share"]: trial["dev_ppl"] for trial in result["shares"]}
    assert ppl[0.25] == pytest.approx(lm.perplexity(lm.build("out.txt"), TEST).ppl)
    assert ppl[0.25] < 0.8 * ppl[1]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ("", "say what to keep"),
        ("--keep 30", "expected a share"),
        ("--keep 1", "expected a share"),
        ("--keep 0%", "expected a share"),
        ("--keep 30% --max-ppl 9", "give only one"),
        ("--min-ppl 9 --max-ppl 8", "in that order"),
        ("--max-ppl nan", "positive numbers"),
        ("--cutoffs 30%,500", "two rising"),
        ("--cutoffs 0.3,500", "two rising"),
        ("--max-ppl 0.3", "never below 1"),
        ("--keep 9% --split line", "did you mean 'lines'"),
        ("--keep 9% --split paragraphs", "only plain text"),
        ("--keep 9% --field body", "those that do: text"),
        ("--keep 9% --ccnet-steps lower", "needs --ccnet"),
        ("--keep 9% --ccnet in.jsonl", "not a sentencepiece model"),
        ("--score-field id", "already have a field 'id'"),
    ],
)
def test_mistakes_are_one_line_and_leave_nothing(run, options, message):
    write_json("in.jsonl", documents(3))
    (line,) = run("in.jsonl", "-o", "out.jsonl", *options.split(), status=1).err.splitlines()
    assert message in line
    assert {path.name for path in Path().iterdir()} == {"in.jsonl", "model.safetensors"}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, 'keep="30%", max_ppl, buckets=True'),
        ({"keep": 30}, "^keep=30: expected a share"),
        ({"keep": 0.3, "max_ppl": 9}, "^keep and min_ppl or max_ppl each"),
        ({"keep": 0.3, "ccnet_steps": "lower"}, "^ccnet_steps needs ccnet"),
    ],
)
def test_python_is_told_of_keywords(trigram, options, message):
    with pytest.raises(lm.LMError, match=message):
        lm.filter(TEST, trigram, "out.txt", **options)
