"""Tiny models with random weights, of many architectures and tokenizers. They need no network."""

import io
import math

import sentencepiece
import torch
import transformers as hf
from tokenizers import Tokenizer, decoders, models, normalizers, pre_tokenizers, trainers

from tests.support import TRAIN, lines

TEXT = [*lines(TRAIN)[:60], "The cat sat. I ran! Did it?", "我们在北京学习。"]
WINDOW = 64


def byte_level(**special):
    """As GPT-2's."""
    tokenizer = Tokenizer(models.BPE())
    tokenizer.pre_tokenizer = pre_tokenizers.ByteLevel(add_prefix_space=False)
    tokenizer.decoder = decoders.ByteLevel()
    alphabet, marks = pre_tokenizers.ByteLevel.alphabet(), sorted({*special.values()})
    trainer = trainers.BpeTrainer(vocab_size=400, initial_alphabet=alphabet, special_tokens=marks)
    tokenizer.train_from_iterator(TEXT, trainer)
    return hf.PreTrainedTokenizerFast(tokenizer_object=tokenizer, **special)


def pieces(folder, byte_fallback=True):
    """As Llama's, from a real sentencepiece model."""
    model = io.BytesIO()
    sentencepiece.SentencePieceTrainer.train(
        sentence_iterator=iter(TEXT),
        model_writer=model,
        model_type="bpe",
        vocab_size=150 + 256 * byte_fallback,
        character_coverage=1.0,
        byte_fallback=byte_fallback,
        minloglevel=2,
    )
    (folder / "tokenizer.model").write_bytes(model.getvalue())
    return hf.LlamaTokenizer.from_pretrained(folder)


def word_pieces():
    """As BERT's."""
    marks = {f"{name}_token": f"[{name.upper()}]" for name in ("unk", "cls", "sep", "mask", "pad")}
    tokenizer = Tokenizer(models.WordPiece(unk_token="[UNK]"))
    tokenizer.normalizer = normalizers.BertNormalizer()
    tokenizer.pre_tokenizer = pre_tokenizers.BertPreTokenizer()
    tokenizer.decoder = decoders.WordPiece()
    trainer = trainers.WordPieceTrainer(vocab_size=200, special_tokens=list(marks.values()))
    tokenizer.train_from_iterator(TEXT, trainer)
    return hf.PreTrainedTokenizerFast(tokenizer_object=tokenizer, **marks)


def gpt2s(_):
    return byte_level(bos_token="<|end|>", eos_token="<|end|>")


def robertas(_):
    return byte_level(bos_token="<s>", pad_token="<pad>", eos_token="</s>", mask_token="<mask>")


SHAPE = {"hidden_size": 16, "num_hidden_layers": 2, "num_attention_heads": 2}
WIDE = SHAPE | {"intermediate_size": 32, "max_position_embeddings": WINDOW}
LLAMA = WIDE | {"num_key_value_heads": 1}
GPT2 = SHAPE | {"n_positions": WINDOW}
CAUSAL = {
    "gpt2": (gpt2s, "gpt2", GPT2),
    "llama": (pieces, "llama", LLAMA),
    "no bytes": (lambda folder: pieces(folder, byte_fallback=False), "llama", LLAMA),
    "no start": (lambda _: byte_level(eos_token="<|end|>"), "gpt_neox", WIDE),
    "no marks": (lambda _: byte_level(), "gpt2", GPT2),
    "word pieces": (lambda _: word_pieces(), "gpt2", GPT2),
    "alibi": (gpt2s, "bloom", SHAPE),
    "sliding": (pieces, "mistral", LLAMA | {"sliding_window": 12}),
    "capped": (pieces, "gemma2", LLAMA | {"head_dim": 8, "final_logit_softcapping": 2.0}),
    "projected": (gpt2s, "opt", GPT2 | {"ffn_dim": 32, "word_embed_proj_dim": 8}),
    "recurrent": (gpt2s, "mamba", {"hidden_size": 16, "num_hidden_layers": 2, "state_size": 4}),
    "deep head": (lambda _: word_pieces(), "bert", WIDE | {"is_decoder": True}),
}
MASKED = {
    "bert": (lambda _: word_pieces(), "bert", WIDE),
    "roberta": (robertas, "roberta", WIDE | {"pad_token_id": 2}),
}


def save(name, folder):
    make_tokenizer, kind, shape = (CAUSAL | MASKED)[name]
    folder.mkdir()
    return save_with(make_tokenizer(folder), kind, shape, folder, masked=name in MASKED)


def save_with(tokenizer, kind, shape, folder, masked=False):
    config = hf.AutoConfig.for_model(kind, vocab_size=len(tokenizer), **shape)
    with torch.random.fork_rng():
        torch.manual_seed(1)
        auto = hf.AutoModelForMaskedLM if masked else hf.AutoModelForCausalLM
        network = auto.from_config(config)
        for weight in network.parameters():  # Large enough for context and position to matter.
            if weight.ndim == 2:
                torch.nn.init.normal_(weight, std=0.3)
    network.save_pretrained(folder)
    tokenizer.save_pretrained(folder)
    return folder


def slow_word_scores(folder, sentence, prompt="", closing=False):
    """The papers' formula, with one plain pass for each probability."""
    tokenizer = hf.AutoTokenizer.from_pretrained(folder)
    network = hf.AutoModelForCausalLM.from_pretrained(folder).eval()
    spelt = tokenizer.convert_ids_to_tokens(list(range(len(tokenizer))))

    def starting(*marks):
        return [i for i, token in enumerate(spelt) if token.startswith(marks)]

    def ids(text):
        return [start, *tokenizer(text, add_special_tokens=False).input_ids]

    def next_probs(tokens):
        with torch.no_grad():
            return network(torch.tensor([tokens])).logits[0, -1].double().softmax(0)

    start = tokenizer.eos_token_id if tokenizer.bos_token is None else tokenizer.bos_token_id
    ends = [tokenizer.eos_token_id]
    if closing:
        ends += starting(".", "?", "!", "。", "ãĢĤ", "<0x2E>", "<0x3F>", "<0x21>")
    spaces = [*range(9, 14), 32]
    boundaries = ends + starting(
        "▁", *(chr(256 + n) for n in spaces), *(f"<0x{n:02X}>" for n in spaces)
    )
    scores, text, before = [], prompt, 1
    for word in sentence.split():
        old, new = ids(text), ids(text := f"{text} {word}".lstrip(" "))
        of_tokens = math.prod(next_probs(new[:n])[new[n]] for n in range(len(old), len(new)))
        after = next_probs(new)[boundaries].sum()
        scores.append(math.log10(of_tokens * after / before))
        before = after
    return [*scores, math.log10(next_probs(ids(text))[ends].sum() / before)]
