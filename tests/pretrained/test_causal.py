"""Word scores from causal models."""

import math

import numpy as np
import pytest
import torch
import transformers as hf
from tokenizers import Tokenizer, models, pre_tokenizers

import lm
from lm.pretrained.causal_network import CausalNetwork
from tests.pretrained.tiny import CAUSAL, GPT2, LLAMA, WINDOW, gpt2s, save_with, slow_word_scores
from tests.support import TEST, TRAIN, lines

SENTENCES = ["the file is read", "the file is", "the filename, is zebra.", "", "我们在北京 学习"]
SLOWLY_CHECKED = sorted(CAUSAL.keys() - {"no bytes", "no marks", "word pieces", "deep head"})


@pytest.mark.parametrize("name", SLOWLY_CHECKED)
def test_word_scores_equal_a_plain_slow_computation(pretrained, name):
    expected = np.concatenate([slow_word_scores(pretrained(name), text) for text in SENTENCES])
    assert lm.load(pretrained(name)).score(SENTENCES).word_log10 == pytest.approx(
        expected, abs=1e-4
    )


@pytest.mark.parametrize("name", CAUSAL)
def test_every_architecture_and_tokenizer_keeps_the_contract(pretrained, name):
    outcomes = lm.testing.check_model(lm.load(pretrained(name)), ["the file is read", "return it"])
    assert set(outcomes.values()) == {"passed"}


@pytest.mark.parametrize("name", ["gpt2", "llama", "no start", "word pieces", "deep head"])
def test_a_sentences_scores_add_up_to_the_models_own(pretrained, name):
    tokenizer = hf.AutoTokenizer.from_pretrained(folder := pretrained(name))
    marks = [
        tokenizer.bos_token_id,
        tokenizer.cls_token_id,
        tokenizer.eos_token_id,
        tokenizer.sep_token_id,
    ]
    marks = [token for token in marks if token is not None]
    text = "return the name or the value."
    ids = torch.tensor([marks[0], *tokenizer(text, add_special_tokens=False).input_ids, marks[-1]])
    logits = hf.AutoModelForCausalLM.from_pretrained(folder).eval()(ids[None]).logits[0]
    ln = -torch.nn.functional.cross_entropy(logits[:-1], ids[1:], reduction="sum").item()
    assert lm.load(folder).score([text]).sentence_log10[0] == pytest.approx(
        ln / math.log(10), abs=1e-4
    )


@pytest.mark.parametrize("name", ["gpt2", "llama"])
@pytest.mark.parametrize(
    ("options", "shown", "settings"),
    [
        ("case=lower", "the file i'm in", {}),
        ("case=sentence", "The file I'm in", {}),
        ("case=lower,end=punctuation", "the file i'm in", {"closing": True}),
        ("case=keep,prompt=It is, a=b.", "THE FILE I'M IN", {"prompt": "It is, a=b."}),
    ],
)
def test_adapters(pretrained, name, options, shown, settings):
    model = lm.load(f"hf:{pretrained(name)},{options}")
    expected = slow_word_scores(pretrained(name), shown, **settings)
    assert model.score(["THE FILE I'M IN"]).word_log10 == pytest.approx(expected, abs=1e-4)


@pytest.mark.parametrize(
    ("text", "case"),
    [
        ("THE FILE I'M IN <unk> IS READ", "sentence"),
        ("the FILE is READ", "keep"),
        ("THE NAME OF THE FILE is read", "keep"),
        ("我们在GPU学习", "keep"),
        ("", "keep"),
    ],
)
def test_by_default_only_an_upper_case_sentence_is_recased(pretrained, text, case):
    model = lm.load(pretrained("gpt2"))
    expected = model.adapted(f"case={case}").score([text]).sentence_log10[0]
    among_others = model.score(["A FILE", text, "a file"])
    assert among_others.sentence_log10[1] == pytest.approx(expected, abs=1e-4)
    lm.testing.later_words_change_no_earlier_score(model, [f"{text} a"])


def test_an_upper_case_context_is_continued_in_sentence_case(pretrained):
    model = lm.load(pretrained("gpt2"))
    assert lm.predict(model, "THE FILE", 3) == lm.predict(model, "The file", 3)


@pytest.mark.parametrize(
    ("words", "listed", "case"),
    [
        ("the The US cat Us THE dog", "the The US cat Us dog", "auto"),
        ("THE US CAT", "THE US CAT", "keep"),
    ],
)
def test_the_tokenizer_shows_which_words_are_meant_in_upper_case(tmp_path, words, listed, case):
    pieces = ["<e>", "?", *words.split()]
    backend = Tokenizer(models.WordLevel({piece: i for i, piece in enumerate(pieces)}, "?"))
    backend.pre_tokenizer = pre_tokenizers.Whitespace()
    tokenizer = hf.PreTrainedTokenizerFast(tokenizer_object=backend, eos_token="<e>")
    model = lm.load(save_with(tokenizer, "gpt2", GPT2, tmp_path))
    assert (set(model.vocabulary.words[3:]), model.adapter.case) == (set(listed.split()), case)


def test_a_callers_autocast_changes_neither_scores_nor_shortcuts(pretrained):
    model = lm.load(pretrained("gpt2"))
    with torch.autocast("cpu", torch.bfloat16):
        scores = model.score_words([["the", "file"]])
    assert scores == lm.load(pretrained("gpt2")).score_words([["the", "file"]])
    assert model.network._row_width


@pytest.mark.parametrize(
    ("kind", "shape"),
    [
        ("bamba", {"attn_layer_indices": [1], "mamba_n_heads": 2, "mamba_chunk_size": 8}),
        ("roberta", {"is_decoder": True}),
        ("xlm", {"causal": True}),
    ],
)
def test_reading_a_token_at_a_time_equals_reading_the_whole(tmp_path, kind, shape):
    model = lm.load(save_with(gpt2s(tmp_path), kind, LLAMA | shape, tmp_path))
    ids = (5, 60, 70, 80, 90)
    *_, stepped = (model.network.next_log_probs(ids[:size]) for size in range(1, 6))
    whole = hf.AutoModelForCausalLM.from_pretrained(tmp_path).eval()(torch.tensor([ids])).logits
    assert stepped.tolist() == pytest.approx(whole[0, -1].log_softmax(0).tolist(), abs=1e-4)


@pytest.mark.parametrize("window", [8, 9, WINDOW])
def test_a_text_longer_than_the_window_is_scored_whole(pretrained, window):
    model = lm.load(f"hf:{pretrained('gpt2')},window={window}")
    words = " ".join(lines(TRAIN)[:12]).split()
    whole = model.score([" ".join(words)]).word_log10
    assert len(whole) == len(words) + 1
    assert np.isfinite(whole).all()
    for length in range(1, 40):
        start = model.score([" ".join(words[:length])]).word_log10[:-1]
        assert start == pytest.approx(whole[:length], abs=1e-4)


def test_past_the_window_each_token_has_half_a_window_of_context(pretrained):
    tokenizer = hf.AutoTokenizer.from_pretrained(folder := pretrained("gpt2"))
    network = hf.AutoModelForCausalLM.from_pretrained(folder).eval()
    text, end, total = " ".join(lines(TRAIN)[:2]), tokenizer.eos_token_id, 0
    ids = [end, *tokenizer(text).input_ids, end]
    for at in range(1, len(ids)):  # A window of 10 scores 9 tokens, and each later one 4.
        context = ids[:at] if at < 10 else [end, *ids[at - 5 - (at - 10) % 4 : at]]
        total += network(torch.tensor([context])).logits[0, -1].log_softmax(0)[ids[at]].item()
    log10 = lm.load(f"hf:{folder},window=10").score([text]).sentence_log10[0]
    assert log10 == pytest.approx(total / math.log(10), abs=1e-4)


@pytest.mark.parametrize(("name", "shares"), [("gpt2", True), ("llama", True), ("alibi", False)])
def test_a_shared_prefix_is_read_once_where_the_network_allows(pretrained, name, shares):
    model, read = lm.load(pretrained(name)), []
    model.score(["a"])
    embedding = model.network.module.get_input_embeddings()
    embedding.register_forward_hook(lambda _, ids, __: read.append(ids[0].numel()))
    model.score([start := "return the name of the file"])
    model.score([f"{start} {end}" for end in ("the", "a", "to", "is")])
    assert (read[1] == read[0] + 4) == shares


def test_memory_does_not_grow_with_the_list(pretrained, monkeypatch):
    sizes, states = [], CausalNetwork._states

    def watched(*arguments, **options):
        sizes.append(len(hidden := states(*arguments, **options)))
        return hidden

    monkeypatch.setattr(CausalNetwork, "_states", watched)
    lm.load(pretrained("gpt2")).score(lines(TRAIN))
    assert max(sizes) <= 1024 < sum(sizes) / 2


def test_bfloat16_is_near_float32_even_when_logits_are_far_from_zero(pretrained):
    exact, rounded = (
        lm.load(f"hf:{pretrained('llama')},precision={p}") for p in ("auto", "bfloat16")
    )
    rounded.network.module.lm_head.weight += 20  # The same distributions, as in GPT-2.
    assert (exact.info()["precision"], rounded.info()["precision"]) == ("float32", "bfloat16")
    rounded_log10, exact_log10 = (
        model.score(lines(TEST)[:5]).word_log10 for model in (rounded, exact)
    )
    assert 0 < np.abs(rounded_log10 - exact_log10).mean() < 0.03


def test_a_special_tokens_name_is_text_and_an_unknown_character_is_an_oov(pretrained):
    spelt = lm.load(pretrained("gpt2"))
    assert len(spelt.split(lm.text.batch.Batch.of_words([["<|end|>"]]))[0][0][0]) > 1
    for name in "no bytes", "word pieces":
        scores = lm.load(pretrained(name)).score(["the 斑 file"])
        assert scores.oov.tolist() == [False, True, False, False]
        assert scores.word_log10[1] < -6


@pytest.mark.parametrize("context", ["", "the file"])
def test_predicting_a_few_words_finds_the_best_of_all(pretrained, context):
    model = lm.load(pretrained("gpt2"))
    best, every = (dict(lm.predict(model, context, k)[:3]) for k in (3, None))
    assert best == pytest.approx(every, rel=1e-4)


def test_words_are_drawn_by_their_probabilities(pretrained):
    model = lm.load(pretrained("llama"))
    word, prob = lm.predict(model, "the", 1)[0]
    drawn = lm.generate(model, 300, prompt="the", seed=1, max_words=1)
    expected = 300 * prob
    assert abs(drawn.count(f"the {word}".removesuffix(" </s>")) - expected) < 1 + 4 * expected**0.5


def test_word_scores_equal_minicons_where_the_boundaries_are_the_same(pretrained, tmp_path):
    """minicons counts only a space as a boundary, so here nothing else can be one."""
    scorer = pytest.importorskip("minicons.scorer")
    tokenizer = hf.AutoTokenizer.from_pretrained(pretrained("gpt2"))
    config = hf.PhiConfig(
        vocab_size=len(tokenizer),
        hidden_size=16,
        num_hidden_layers=1,
        num_attention_heads=2,
        intermediate_size=8,
        initializer_range=0.3,
    )
    network = hf.PhiForCausalLM(config).requires_grad_(False)
    others = [i for i in range(len(tokenizer)) if tokenizer.decode([i])[0] in "\t\n\v\f\r"]
    network.lm_head.bias[[tokenizer.eos_token_id, *others]] = -50
    network.save_pretrained(tmp_path)
    tokenizer.save_pretrained(tmp_path)
    minicons = scorer.IncrementalLMScorer(str(tmp_path), "cpu")
    for sentence in lines(TEST)[:3]:
        (tokens,) = minicons.token_score(sentence, bos_token=True, bow_correction=True)
        starts = [1, *(i for i, (token, _) in enumerate(tokens) if token[0] == "Ġ")]
        words = np.add.reduceat([ln for _, ln in tokens], starts) / math.log(10)
        assert lm.load(tmp_path).score([sentence]).word_log10[:-1] == pytest.approx(words, abs=1e-4)
