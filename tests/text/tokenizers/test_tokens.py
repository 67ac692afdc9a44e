"""Models over a recogniser's own tokens. The tokenizers' own libraries say what the ids must be."""

import json
import os
import tarfile
from itertools import product
from pathlib import Path

import numpy as np
import pytest
import sentencepiece
from tokenizers import Tokenizer

import lm
from lm.text.batch import Batch
from tests.asr.ctc.speech import LETTERS, unsure
from tests.support import DEV, TEST, TRAIN, lines, train_network
from tests.text.tokenizers.recognisers import nemo_archive, sentencepiece_model

SENTENCES = [*lines(TEST), "zebra 斑马 isn't", ""]
CHINESE = ["我们在北京工作", "我在学习", "我们在北京学习", "北京"]


def own_encoder(path):
    if path.name == "vocab.json":
        ids = json.loads(path.read_text())
        return lambda text: [ids.get(letter, 3) for letter in text.replace(" ", "|")]
    if path.suffix == ".json":
        tokenizer = Tokenizer.from_file(str(path))
        return lambda text: tokenizer.encode(text, add_special_tokens=False).ids
    if path.suffix == ".model":
        return sentencepiece.SentencePieceProcessor(str(path)).encode
    with tarfile.open(path) as archive:
        data = archive.extractfile("./0a1b_tokenizer.model").read()
    return sentencepiece.SentencePieceProcessor(model_proto=data).encode


def ids_of(model, sentences):
    names = {name: token for token, name in enumerate(model.tokenizer.names)}
    split = model.tokenizer.split(Batch.from_sentences(sentences))
    return [[names[name] for name in line] for line in split.word_lists()]


@pytest.mark.parametrize(
    "name",
    ["bpe.model", "unprefixed.model", "asr.nemo", "bytes.json", "wordpiece.json", "vocab.json"],
)
def test_the_model_keeps_the_tokenizers_ids(cli, tokenizers, name):
    cli("build", TRAIN, "--tokenizer", tokenizers[name], "--order", 4, "-o", "m.safetensors")
    model, encode = lm.load("m.safetensors"), own_encoder(tokenizers[name])
    assert ids_of(model, SENTENCES) == list(map(encode, SENTENCES))
    tokens = [" ".join(model.tokenizer.names[i] for i in encode(line)) for line in lines(TRAIN)]
    plain = lm.build(tokens, 4, vocab=model.tokenizer.names)
    assert model.info()["ngrams"] == plain.info()["ngrams"]
    assert min(prob for _, prob in model.of_tokens.next_words("", None)) > 0
    if name != "wordpiece.json":  # Its unmarked tokens do not all start a word.
        totals = model.score(lines(TRAIN)).sentence_log10
        assert totals == pytest.approx(plain.score(tokens).sentence_log10, abs=1e-5)
    assert sorted(path.name for path in Path().iterdir()) == ["m.safetensors"]


@pytest.mark.parametrize("separator", [[], ["|"]])
@pytest.mark.parametrize("history", [[], ["ab"]])
def test_all_words_sum_to_one(tmp_path, separator, history):
    (path := tmp_path / "tokens.txt").write_text("\n".join(["a", "b", *separator]))
    model = lm.build(
        ["a b a", "ab a", "b b a ba", "a"] * 9, 3, tokenizer=path, smoothing="witten-bell"
    )
    words = ["".join(letters) for n in range(1, 12) for letters in product("ab", repeat=n)]
    assert 0.97 < (10 ** model.next_log10(history, [*words, "</s>"])).sum() <= 1


def test_chinese_characters_need_no_spaces(tokenizers):
    model = lm.build(CHINESE, tokenizer=tokenizers["tokens.txt"])
    assert model.info()["tokens"] == 12
    assert ids_of(model, ["我们 在海"]) == [[3, 4, 5, 2]]
    assert model.score(["我们在海 我"]).oov.tolist() == [True, False, False]
    spaced = lm.build(map(" ".join, CHINESE), tokenizer=tokenizers["tokens.txt"])
    assert spaced.score(["我 们 在"]).sentence_log10 == pytest.approx(
        model.score(["我们在"]).sentence_log10, abs=0.05
    )


def test_an_archive_may_list_characters(tmp_path):
    config = f"decoder:\n  vocabulary: [' ', {', '.join('abcdefghijklmnopqrstuvwxyz')}]\n"
    path = nemo_archive(tmp_path / "q.nemo", {"../model_config.yaml": config.encode()}, "w:gz")
    assert ids_of(lm.build(["no way"], tokenizer=path), ["an y"]) == [[1, 14, 0, 25]]


@pytest.mark.skipif(
    not os.environ.get("LM_TEST_HUB"), reason="LM_TEST_HUB does not allow downloads"
)
@pytest.mark.parametrize("name", ["openai/whisper-tiny", "facebook/wav2vec2-base-960h"])
def test_a_tokenizer_from_the_hub(name):
    from transformers import AutoTokenizer

    text = [line.upper() for line in lines(TRAIN)[:20]]
    expected = AutoTokenizer.from_pretrained(name)(text, add_special_tokens=False).input_ids
    assert ids_of(lm.build(text, 2, tokenizer=f"hf:{name}"), text) == expected


def test_merging_and_pruning_work_on_the_tokens(cli, tokenizers):
    for name, text in {"a": TRAIN, "b": DEV}.items():
        lm.build(text, 4, tokenizer=tokenizers["bpe.model"]).save(f"{name}.safetensors")
    cli("mix", "a.safetensors", "b.safetensors", "--merge", "--dev", TEST, "-o", "c.safetensors")
    cli("prune", "c.safetensors", "--size", 900, "--dev", TEST, "-o", "d.safetensors")
    a, b, merged, pruned = (lm.load(f"{name}.safetensors") for name in "abcd")
    assert lm.perplexity(merged, TEST).ppl < min(lm.perplexity(m, TEST).ppl for m in (a, b, pruned))
    assert sum(pruned.info()["ngrams"]) == 900
    assert lm.check(pruned).sums_to_one
    assert ids_of(pruned, SENTENCES) == ids_of(a, SENTENCES)
    for other in lm.build(DEV), lm.build(DEV, tokenizer=tokenizers["asr.nemo"]):
        with pytest.raises(lm.LMError, match="same tokenizer"):
            lm.merge([a, other])


def test_it_guides_a_search_and_rescoring(tokenizers):
    model = lm.build(TRAIN, 5, tokenizer=tokenizers["bpe.model"])
    emissions = unsure("close the f", "o", "i", "le")
    assert lm.Decoder(LETTERS).decode(emissions).text == "close the fole"
    assert lm.Decoder(LETTERS, model).decode(emissions).text == "close the file"
    lists = {"u": [("close the fole", -1.0), ("close the file", -1.3)]}
    assert lm.rerank(lists, model, lm_weight=0.5).best == {"u": "close the file"}


def test_a_config_trains_mixes_and_prunes_them(cli, tokenizers):
    Path("run.toml").write_text(f"""
        data = {{ train = '{TRAIN}', dev = '{DEV}', test = '{TEST}' }}
        [models]
        words = {{ kind = "ngram" }}
        ngram = {{ kind = "ngram", order = 5, tokenizer = '{tokenizers["bpe.model"]}' }}
        gru = {{ kind = "gru", size = 8, train.steps = 3, tokenizer = '{tokenizers["asr.nemo"]}' }}
        small = {{ kind = "pruned", of = "ngram", size = 500 }}
        all = {{ kind = "mixture", of = ["words", "ngram", "gru"] }}
    """)
    table = cli("train", "run.toml").out
    assert all(kind in table for kind in ("token 5-gram", "token gru"))
    assert "training" not in cli("train", "run.toml").err
    assert (
        "needs the key tokenizer"
        in cli("train", "run.toml", "--set", "models.words.unit=token", status=1).err
    )


def test_fine_tuning_keeps_the_tokenizer(tmp_path, tokenizers, token_lstm):
    token_lstm.save(base := tmp_path / "base.safetensors")
    tuned = train_network(tmp_path / "a", DEV, start_from=str(base), train={"steps": 2})
    assert ids_of(tuned, SENTENCES) == ids_of(token_lstm, SENTENCES)
    with pytest.raises(lm.LMError, match="another tokenizer"):
        train_network(tmp_path / "b", start_from=str(base), tokenizer=str(tokenizers["asr.nemo"]))


def test_a_document_network_reads_its_context(tmp_path, tokenizers):
    options = {"context": "document", "copy_window": 5, "train": {"steps": 5}}
    model = train_network(tmp_path, tokenizer=str(tokenizers["bpe.model"]), **options)
    tokens = model.tokenizer.split(Batch.from_sentences(lines(TEST)))
    expected = model.of_tokens.score(tokens).sentence_log10
    assert model.score(lines(TEST)).sentence_log10 == pytest.approx(expected, abs=1e-4)
    lm.testing.steps_give_the_same_scores(model, lines(TEST))


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("tokens.txt", "<blk> 0\n▁the 1\ning 2\n".encode(), "sentencepiece model, such as"),
        ("bpe.model", b"not a model", "no sentencepiece model"),
        ("bpe.model", b"", "no sentencepiece model"),
        ("tokenizer.json", b'{"added_tokens": [], "model": {}}', "no valid tokenizer.json"),
        ("asr.nemo", b"junk", "cannot be read"),
        ("upper.txt", "\n".join("ABCDEFGHIJKLMNOPQRSTUVWXYZ").encode(), "letter case"),
        ("phrases.model", None, "span words"),
    ],
)
def test_an_unsuitable_tokenizer_is_refused(cli, name, content, cause):
    phrases = {"split_by_whitespace": False, "model_type": "bpe"}
    Path(name).write_bytes(sentencepiece_model(**phrases) if content is None else content)
    assert cause in cli("build", TRAIN, "--tokenizer", name, "-o", "m.safetensors", status=1).err


def test_options_that_would_lose_the_tokenizer_are_refused(cli, tokenizers):
    command = "build", TRAIN, "--tokenizer", tokenizers["bpe.model"], "-o"
    assert "lm export" in cli(*command, "m.arpa", status=1).err
    assert "--unit" in cli(*command, "m.safetensors", "--unit", "char", status=1).err
    nemo_archive("two.nemo", {"a_tokenizer.model": b"a", "b_tokenizer.model": b"b"})
    with pytest.raises(lm.LMError, match="several tokenizers"):
        lm.build(TRAIN, tokenizer="two.nemo")
    assert np.isfinite(lm.build(TRAIN, 1, tokenizer=command[3]).score(SENTENCES).word_log10).all()
