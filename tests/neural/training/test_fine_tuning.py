import pytest
import torch

import lm
from tests.support import DEV, OUTPUTS, TEST, TRAIN, lines, train_network

STILL = {"steps": 1, "learning_rate": 1e-9}


@pytest.mark.parametrize("settings", [{"output": "class"}, {"kind": "gru", "unit": "subword"}])
def test_fine_tuning_starts_from_the_model_and_adapts_it(tmp_path, settings):
    base = train_network(tmp_path / "base", train={"steps": 20}, **settings)
    start = {"start_from": str(tmp_path / "base/best.safetensors"), "kind": base.kind}
    text = [s for s in lines(TEST) if not base.score([s]).oov.any()] + lines(TRAIN)[:3]
    tiny = {"steps": 1, "learning_rate": 1e-9}
    still = train_network(tmp_path / "still", text, text, train=tiny, **start)
    tuned = train_network(tmp_path / "tuned", text, text, train={"steps": 30}, **start)
    before = lm.perplexity(base, text).ppl
    assert lm.perplexity(still, text).ppl == pytest.approx(before, rel=1e-4)
    assert lm.perplexity(tuned, text).ppl < 0.9 * before
    assert tuned.info() == base.info()
    assert str(tmp_path).encode() not in (tmp_path / "tuned/best.safetensors").read_bytes()


@pytest.mark.parametrize("output", OUTPUTS)
def test_new_words_are_added_and_the_old_ones_keep_their_vectors(tmp_path, output):
    base = train_network(tmp_path / "base", output=output, train={"steps": 20})
    start = {"start_from": str(tmp_path / "base/best.safetensors"), "add_words": True}
    text = [*lines(TRAIN)[:20], *["the zebra ate 斑马"] * 20]
    still = train_network(tmp_path / "still", text, text, train=STILL, **start)
    assert list(still.vocabulary) == [*base.vocabulary, "ate", "zebra", "斑马"]
    ids = torch.arange(len(base.vocabulary))
    assert torch.allclose(*(model.predictor.words.embed(ids) for model in (base, still)), atol=1e-6)
    before = lm.perplexity(base, DEV).ppl
    assert lm.perplexity(still, DEV).ppl == pytest.approx(before, rel=0.05)

    train = {"steps": 60, "learning_rate": 0.03}
    tuned = train_network(tmp_path / "tuned", text, text, train=train, **start)
    assert [tuned.next_words(history)[0][0] for history in ("the zebra", "the zebra ate")] == [
        "ate",
        "斑马",
    ]
    assert lm.check(tuned).sums_to_one


def test_the_runs_limits_say_which_words_are_added(tmp_path):
    train_network(tmp_path, train={"steps": 1})
    tuned = {"kind": "lstm", "start_from": tmp_path / "best.safetensors", "add_words": True}
    data = {"train": ["the zebra", "a zebra", "the okapi"], "dev": ["the zebra"], "min_count": 2}
    model = lm.train({"data": data, "models": {"m": tuned | {"train": STILL}}}).models["m"]
    assert model.score(["zebra okapi"]).oov.tolist() == [False, True, False]


def test_without_the_option_new_words_are_pointed_out(tmp_path):
    train_network(tmp_path, train={"steps": 1})
    start = {"start_from": str(tmp_path / "best.safetensors"), "train": STILL}
    with pytest.warns(lm.LMWarning, match=r"33\.33% .* add_words = true"):
        train_network(tmp_path / "tuned", ["the zebra"], ["the zebra"], **start)


def test_adding_words_needs_a_word_model_to_add_them_to(tmp_path):
    with pytest.raises(ValueError, match="add_words needs start_from"):
        train_network(tmp_path, add_words=True)
    train_network(tmp_path, unit="char", train={"steps": 1})
    start = {"start_from": str(tmp_path / "best.safetensors"), "add_words": True}
    with pytest.raises(lm.LMError, match="spells any word"):
        train_network(tmp_path / "tuned", **start)


def test_a_text_that_is_mostly_unknown_to_the_model_is_refused(lstm, tmp_path):
    lstm.save(file := tmp_path / "base.safetensors")
    text = [line.upper() for line in lines(TRAIN)[:20]]
    with pytest.raises(lm.LMError, match=r"add_words = true would add .* letter case"):
        train_network(tmp_path, text, text, train=STILL, start_from=str(file))
