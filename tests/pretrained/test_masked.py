"""Pseudo-log-likelihoods."""

import math

import numpy as np
import pytest
import torch
import transformers as hf

import lm
from tests.pretrained.tiny import MASKED, robertas, save_with
from tests.support import TEST, TRAIN, lines


@pytest.mark.parametrize("name", MASKED)
@pytest.mark.parametrize("stop", ["", "."])
def test_each_token_is_scored_with_only_itself_masked(pretrained, name, stop):
    tokenizer = hf.AutoTokenizer.from_pretrained(folder := pretrained(name))
    network = hf.AutoModelForMaskedLM.from_pretrained(folder).eval()
    marks = tokenizer.convert_tokens_to_ids(
        ["[CLS]", "[SEP]"] if name == "bert" else ["<s>", "</s>"]
    )
    sentences, expected = lines(TEST)[:3], []
    for sentence in sentences:
        ids = [marks[0], *tokenizer(sentence + stop, add_special_tokens=False).input_ids, marks[1]]
        masked = torch.tensor([ids] * len(ids)).fill_diagonal_(tokenizer.mask_token_id)
        ln = network(masked).logits.log_softmax(2)
        expected.append(sum(ln[i, i, ids[i]].item() for i in range(1, len(ids) - 1)) / math.log(10))
    model = lm.load(f"hf:{folder},end={'punctuation' if stop else 'eos'}")
    assert model.score(sentences).sentence_log10 == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize(
    ("kind", "shape"),
    [
        ("funnel", {"d_model": 16, "n_head": 2, "d_inner": 8, "block_sizes": [1, 1, 1]}),
        ("perceiver", {"d_model": 16, "d_latents": 16, "num_latents": 2}),
    ],
)
def test_networks_whose_inner_states_are_not_one_for_each_token(tmp_path, kind, shape):
    tokenizer = robertas(tmp_path)
    shape |= {"num_self_attends_per_block": 1, "max_position_embeddings": 32}
    model = lm.load(save_with(tokenizer, kind, shape, tmp_path, masked=True))
    ids = torch.tensor(tokenizer("<s>the file is read</s>").input_ids)
    masked = ids.repeat(len(ids), 1).fill_diagonal_(tokenizer.mask_token_id)
    ln = hf.AutoModelForMaskedLM.from_pretrained(tmp_path)(masked).logits.log_softmax(2)
    expected = sum(ln[i, i, ids[i]].item() for i in range(1, len(ids) - 1)) / math.log(10)
    long, short = model.score(["the file is read", "a"]).sentence_log10
    assert long == pytest.approx(expected, abs=1e-4)
    assert short < 0


@pytest.mark.parametrize("name", MASKED)
def test_any_length_gets_a_score_for_each_word(pretrained, name):
    model, text = lm.load(pretrained(name)), " ".join(lines(TRAIN)[:10])
    lm.testing.check_model(model)
    scores = model.score([text, ""]).word_log10
    assert np.array_equal(scores < 0, [True] * len(text.split()) + [False] * 2)


@pytest.mark.parametrize(
    "use",
    [
        lambda model: lm.perplexity(model, TEST),
        lambda model: lm.Mixture([model, model]),
        lambda model: lm.predict(model, "the"),
        lm.generate,
        lambda model: lm.rerank({"u": [("a", 0)]}, [model, model], combine="interpolate"),
    ],
)
@pytest.mark.filterwarnings("ignore:the LM weight is a guess")
def test_what_needs_probabilities_refuses_with_the_reason(pretrained, use):
    with pytest.raises(lm.LMError, match="pseudo-log-likelihoods are not probabilities"):
        use(lm.load(pretrained("bert")))


def test_it_rescores_judges_pairs_and_is_saved(pretrained, tmp_path):
    lm.load(pretrained("bert")).save(tmp_path / "m.safetensors")
    model, texts = lm.load(tmp_path / "m.safetensors"), ["the file", "file the"]
    good, bad = np.array(texts)[
        np.argsort(-lm.load(pretrained("bert")).score(texts).sentence_log10)
    ]
    lists = {"u": [(bad, 0), (good, 0)]}
    assert lm.rerank(lists, {"m": model}, weights=lm.Weights({"m": 1})).best == {"u": good}
    assert lm.pairs({"m": model}, [(good, bad)]).results["models"]["m"]["accuracy"] == 100
    assert "not a probability" in lm.compare([model, lm.build(TRAIN)], TEST).table()
    with pytest.raises(lm.LMError, match="cannot step"):
        model.step(model.start_state(), "the")
