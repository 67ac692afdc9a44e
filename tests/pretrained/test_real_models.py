"""Models from the hub. They are downloaded only where LM_TEST_HUB is set."""

import os

import numpy as np
import pytest
from huggingface_hub import snapshot_download

import lm
from tests.pretrained.tiny import slow_word_scores

pytestmark = pytest.mark.skipif(not os.environ.get("LM_TEST_HUB"), reason="LM_TEST_HUB is not set")

GPT2, BERT = "distilbert/distilgpt2", "distilbert/distilbert-base-uncased"
CHAT = "HuggingFaceTB/SmolLM2-135M-Instruct"
GOOD, BAD = "The keys to the cabinet are lost.", "The keys to the cabinet is lost."


def test_distilgpt2():
    model = lm.load(f"hf:{GPT2},precision=float32")
    folder = snapshot_download(GPT2, allow_patterns=["*.json", "*.txt", "model.safetensors"])
    assert model.info()["revision"] in folder
    log10 = model.score([GOOD, BAD]).word_log10
    expected = np.concatenate([slow_word_scores(folder, text) for text in (GOOD, BAD)])
    assert log10 == pytest.approx(expected, abs=1e-4)
    assert lm.predict(model, "The United", 1)[0][0] == "States"


def test_distilbert_prefers_the_good_sentence():
    good, bad = (
        lm.load(f"hf:{BERT}").score(["The cats are asleep.", "The cats is asleep."]).sentence_log10
    )
    assert bad < good < 0


def test_a_chat_model_finds_plain_sentences_likelier_in_a_users_turn():
    chat, bare = (lm.load(f"hf:{CHAT},start={start}") for start in ("auto", "bos"))
    assert chat.info()["start"] == "<|im_start|>user\\n"
    assert chat.score([GOOD]).word_log10[0] > bare.score([GOOD]).word_log10[0] + 1


def test_upper_case_is_recased_and_acronyms_are_kept():
    model, texts = lm.load(f"hf:{GPT2}"), [GOOD, "NASA lost the keys."]
    expected = model.adapted("case=keep").score(texts).word_log10
    assert model.score([GOOD.upper(), texts[1]]).word_log10 == pytest.approx(expected, abs=1e-4)
    assert "US" in model.vocabulary.words
