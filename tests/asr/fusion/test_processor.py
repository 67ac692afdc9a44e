"""`lm.logits_processor`, in transformers' own `generate`."""

import math

import pytest
import torch
import transformers as hf

import lm
from lm.asr.fusion.tokens import token_bytes
from tests.pretrained import tiny

TEXT = "The cat sat. I ran! 我们"


def paid_for(processor, tokenizer, ids, prompt=()):
    """What it adds to the scores of these tokens and the end, whether they are likely or not."""
    rows, total = [tokenizer.eos_token_id, *prompt], 0.0
    chance = torch.Generator().manual_seed(0)
    for token in *ids, tokenizer.eos_token_id:
        scores = torch.randn(1, len(tokenizer), generator=chance)
        total += (processor(torch.tensor([rows]), scores) - scores)[0, token].item()
        rows.append(token)
    return total


@pytest.mark.parametrize("name", ["normalizing", "characters", "pretrained", "own class"])
@pytest.mark.parametrize("make", [tiny.gpt2s, tiny.pieces])
def test_its_additions_come_to_the_weighted_score(models, name, make, tmp_path):
    model, tokenizer = models(name), make(tmp_path)
    processor = lm.logits_processor(tokenizer, model, 0.5, 0.0, candidates=3)
    ids = tokenizer.encode(TEXT[:-3], add_special_tokens=False)
    expected = 0.5 * math.log(10) * model.score([TEXT[:-3]]).sentence_log10[0]
    for _ in range(2):  # It can be used again.
        assert paid_for(processor, tokenizer, ids) == pytest.approx(expected, abs=1e-3)


def test_bonuses_and_subtraction(trigram, models):
    tokenizer, other = tiny.gpt2s(None), models("upper case")
    options = {"subtract": other, "subtract_weight": 0.2, "hotwords": {"Cat sat": 4, "mats": 9}}
    processor = lm.logits_processor(tokenizer, trigram, 0.5, 2.0, **options)
    ln = math.log(10) * trigram.score(["the cat sat mat"]).sentence_log10[0]
    paid = paid_for(processor, tokenizer, tokenizer.encode("the cat sat, mat"))
    assert paid == pytest.approx(0.3 * ln + 4 * 2 + 4, abs=1e-3)


@pytest.mark.parametrize(("weight", "expected"), [(4, 4), (-4, -12)])
@pytest.mark.parametrize(
    ("hotword", "text"), [("cat", "cat, a cat cat"), ("我们", "我们我们的我们")]
)
def test_a_bonus_counts_once_and_a_penalty_each_time(hotword, text, weight, expected):
    tokenizer = tiny.gpt2s(None)
    processor = lm.logits_processor(tokenizer, hotwords={hotword: weight})
    assert paid_for(processor, tokenizer, tokenizer.encode(text)) == pytest.approx(expected, 1e-4)


def test_a_prompt_is_context(trigram):
    tokenizer = tiny.gpt2s(None)
    prompt, ids = tokenizer.encode("close the,"), tokenizer.encode(" file")
    paid = paid_for(lm.logits_processor(tokenizer, trigram, 1, 0), tokenizer, ids, prompt)
    expected = math.log(10) * trigram.score(["close the file"]).word_log10[2:].sum()
    assert paid == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize("options", [{"num_beams": 4}, {}, {"do_sample": True}])
def test_in_generate(trigram, pretrained, options):
    network = hf.AutoModelForCausalLM.from_pretrained(pretrained("gpt2"))
    tokenizer = hf.AutoTokenizer.from_pretrained(pretrained("gpt2"))
    prompts = torch.tensor([tokenizer.encode(text)[:1] for text in ("the", "a")])

    def generated(*processors):
        with torch.random.fork_rng():
            torch.manual_seed(0)
            ids = network.generate(
                prompts, max_new_tokens=12, logits_processor=processors, **options
            )
        return tokenizer.batch_decode(ids, skip_special_tokens=True)

    plain = generated()
    assert generated(lm.logits_processor(tokenizer, trigram, 0, 0)) == plain
    fused = generated(lm.logits_processor(tokenizer, trigram, 3, 15, candidates=400))
    known = [sum(w in trigram.vocabulary for w in " ".join(t).split()) for t in (plain, fused)]
    assert known[1] > known[0] + 4


@pytest.mark.parametrize("make", [tiny.gpt2s, tiny.pieces, lambda _: tiny.word_pieces()])
def test_tokens_spell_what_the_tokenizer_decodes(make, tmp_path):
    tokenizer = make(tmp_path)
    ids, tokens = tokenizer.encode(TEXT), token_bytes(tokenizer)
    expected = tokenizer.decode(ids, skip_special_tokens=True)
    spelt = b"".join(tokens[i] for i in ids).decode()
    assert (
        spelt.replace(" .", ".").replace(" !", "!").split()
        == expected.replace(" .", ".").replace(" !", "!").split()
    )


def test_bad_arguments(trigram):
    with pytest.raises(lm.LMError, match="expected a tokenizer"):
        lm.logits_processor(trigram, trigram)
    with pytest.raises(lm.LMError, match="give a model"):
        lm.logits_processor(tiny.gpt2s(None))
