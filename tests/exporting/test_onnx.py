"""ONNX files in onnxruntime and in sherpa-onnx itself."""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import onnxruntime
import pytest
import sentencepiece
import torch
from hypothesis import given, settings
from hypothesis import strategies as st

import lm
from lm.exporting import ngram_graph
from lm.text.batch import Batch
from tests.exporting.transducer import write_transducer
from tests.support import NETWORKS, OUTPUTS, TEST, TRAIN, corpora, lines, train_network

LN10 = np.log(10)
SHAPES = {
    **{f"{k}, {output}": {"kind": k, "output": output} for k in NETWORKS for output in OUTPUTS},
    "direct feedforward": {"kind": "feedforward", "direct": True, "layers": 2, "window": 1},
    "sigmoid rnn": {"kind": "rnn", "activation": "sigmoid", "layers": 2, "embedding_size": 8},
    "plain lstm": {"skip": False, "layers": 2},
    "pointer": {"kind": "transformer", "window": 3, "context": "document", "copy_window": 7},
    "no memory": {"kind": "transformer", "window": 1, "shift": False, "gated": False},
    "char": {"kind": "gru", "unit": "char", "text": lines(TRAIN)[:12]},
    "subword": {"unit": "subword", "text": lines(TRAIN)[:12]},
}
WITHOUT_TORCH = """
import json, sys, numpy as np, onnxruntime
session = onnxruntime.InferenceSession("lm.onnx")
facts = {key: int(n) for key, n in session.get_modelmeta().custom_metadata_map.items()}
ids = {line.split()[0]: int(line.split()[1]) for line in open("lm.tokens.txt")}
state, last = np.zeros((1, facts["state_size"]), np.float32), facts["start_id"]
for word in sys.argv[1:]:
    ln, state = session.run(None, {"ids": np.array([last]), "state": state})
    print(ln[0, last := ids[word]])
assert "torch" not in sys.modules and "lm" not in sys.modules
"""


def stepped(path, rows):
    """The scores of rows of ids that are equally long, read side by side."""
    session = onnxruntime.InferenceSession(path)
    state = np.zeros((len(rows), session.get_inputs()[1].shape[1]), np.float32)
    for ids, targets in zip(rows.T, rows.T[1:], strict=False):
        ln, state = session.run(None, {"ids": ids, "state": state})
        yield ln[np.arange(len(rows)), targets]


@pytest.mark.parametrize("name", SHAPES)
def test_every_network_scores_alike_in_onnxruntime_and_as_a_module(tmp_path, name):
    model = train_network(tmp_path, train={"steps": 4, "learning_rate": 0.03}, **SHAPES[name])
    lm.export(model, path := tmp_path / "lm.onnx", to="onnx")
    inner, words = (
        getattr(model, "of_pieces", model),
        [line.split()[0] for line in lines(tmp_path / "lm.tokens.txt")],
    )
    rows = np.random.default_rng(0).integers(3, 12, (3, 80))
    rows[:, 0], rows[:, -1] = 1, 2
    sentences = Batch.of_words([[words[i] for i in row[1:-1]] for row in rows])
    expected = LN10 * inner.score(sentences, independent=True).word_log10.reshape(3, -1)
    assert pytest.approx(expected, abs=1e-4) == np.array([*stepped(path, rows)]).T

    module, ids = model.torch_module(), torch.from_numpy(rows)
    first, state = module(ids[:, :9])
    ln = torch.cat([first, module(ids[:, 9:-1], state)[0]], dim=1)
    assert ln.gather(2, ids[:, 1:, None])[..., 0].detach().numpy() == pytest.approx(
        expected, abs=1e-4
    )
    assert (tmp_path / "lm.subwords.model").exists() == (name == "subword")


def test_a_program_without_torch_needs_only_the_files(cli, lstm):
    lstm.save("lstm.safetensors")
    result = json.loads(
        cli("export", "lstm.safetensors", "--to", "onnx", "-o", "lm.onnx", "--json").out
    )
    assert result["files"] == ["lm.onnx", "lm.tokens.txt"]
    sentence = lines(TRAIN)[0]
    printed = subprocess.check_output(
        [sys.executable, "-c", WITHOUT_TORCH, *sentence.split(), "</s>"]
    )
    assert [*map(float, printed.split())] == pytest.approx(
        LN10 * lstm.score([sentence]).word_log10, abs=1e-4
    )


@settings(max_examples=12)
@given(corpora, st.integers(1, 5), st.sampled_from([1, 2]), st.sampled_from([3, 1 << 16]))
def test_an_ngram_graph_gives_the_models_scores(tmp_path_factory, text, order, cutoff, base):
    model = lm.build(text, order, cutoffs=[1, cutoff][:order])
    path = tmp_path_factory.mktemp("graph") / "lm.onnx"
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(ngram_graph, "_BASE", np.int32(base))  # So that rows need both their numbers.
        lm.export(model, path, to="onnx")
    tokens = model.vocabulary.encode(Batch.from_sentences(text))[0].ids
    ids = np.append(1, tokens[tokens != 1])  # After `</s>`, a new sentence starts.
    found = np.concatenate([*stepped(path, ids[None].astype(np.int64))])
    assert found == pytest.approx(LN10 * model.score(text).word_log10, abs=1e-4)


@pytest.fixture(scope="module", params=["ngram", "network"])
def of_tokens(request, tokenizers):
    if request.param == "network":
        return request.getfixturevalue("token_lstm")
    return lm.build(TRAIN, 6, tokenizer=tokenizers["bpe.model"])


def test_the_offline_graph_scores_a_padded_batch(tmp_path, tokenizers, of_tokens):
    lm.export(of_tokens, path := tmp_path / "lm.onnx", to="sherpa-onnx")
    session, text = onnxruntime.InferenceSession(path), [*lines(TEST), ""]
    ids = sentencepiece.SentencePieceProcessor(str(tokenizers["bpe.model"])).encode(text)
    lengths = np.array(list(map(len, ids)))
    x = np.array([row + [0] * (lengths.max() - len(row)) for row in ids])
    expected = -LN10 * of_tokens.score(text).sentence_log10
    assert session.run(None, {"x": x, "x_lens": lengths})[0] == pytest.approx(expected, abs=1e-3)
    nothing = session.run(None, {"x": x[:1, :0], "x_lens": lengths[-1:]})[0]
    assert nothing == pytest.approx(expected[-1:], abs=1e-4)


def test_an_ngram_graph_is_about_as_large_as_the_native_file(tmp_path, tokenizers):
    words = np.random.default_rng(0).choice(TRAIN.read_text().split(), (2000, 9))
    model = lm.build(map(" ".join, words), 6, tokenizer=tokenizers["bpe.model"])
    model.save(native := tmp_path / "m.safetensors")
    lm.export(model, graph := tmp_path / "lm.onnx", to="sherpa-onnx-online")
    assert graph.stat().st_size < 1.1 * native.stat().st_size


HEARING = """
import json, sys, numpy as np, sherpa_onnx
is_online, files, runs = json.loads(sys.argv[1])
kind = sherpa_onnx.OnlineRecognizer if is_online else sherpa_onnx.OfflineRecognizer
for options in runs:
    recogniser = kind.from_transducer(**files, **options, decoding_method="modified_beam_search")
    stream = recogniser.create_stream()
    stream.accept_waveform(16000, np.zeros(8000, np.float32))
    while is_online and recogniser.is_ready(stream):
        recogniser.decode_stream(stream)
    if not is_online:
        recogniser.decode_stream(stream)
    print((recogniser.get_result(stream) if is_online else stream.result.text).strip())
"""


@pytest.mark.parametrize("to", ["sherpa-onnx", "sherpa-onnx-online"])
def test_the_model_decides_in_sherpa_onnx(cli, tokenizers, of_tokens, to):
    """Subtracting a bigram of the same text, by much, brings the wrong words back."""
    of_tokens.save("m.safetensors")
    cli("export", "m.safetensors", "--to", to, "-o", "lm.onnx")
    lm.export(lm.build(TRAIN, 2, tokenizer=tokenizers["bpe.model"]), "2gram.fst", to="fst")
    tokenizer = sentencepiece.SentencePieceProcessor(str(tokenizers["bpe.model"]))
    right, wrong, is_online = "return the file", "file the return", to.endswith("online")
    names = tokenizer.id_to_piece(list(range(len(tokenizer))))
    files = write_transducer(Path(), names, *tokenizer.encode([wrong, right]), is_online)
    fused = {"lm": "lm.onnx", "lm_scale": 0.5}
    runs = [{}, fused, fused | {"lodr_fst": "2gram.fst", "lodr_scale": -9.0}]
    command = [sys.executable, "-c", HEARING, json.dumps([is_online, files, runs])]
    assert subprocess.check_output(command, text=True).splitlines() == [wrong, right, wrong]
