"""The size of an exported n-gram graph, and its time for each step in onnxruntime on one thread.

    python benchmarks/exported_graph.py TRAIN TEST [--tokens 500] [--order 6]

The tokenizer is a sentencepiece model of TEST. The yardstick is the graph of an LSTM with three
layers of 2,048 units, and random weights.
"""

import argparse
import io
import statistics
import tempfile
import time
from itertools import chain
from pathlib import Path

import numpy as np
import onnxruntime
from measuring import unpack
from sentencepiece import SentencePieceProcessor, SentencePieceTrainer

import lm
from lm.core.units.token_model import TokenModel
from lm.neural.model import NeuralModel
from lm.neural.outputs.word_groups import WordGroups
from lm.neural.predictor import Predictor
from lm.neural.settings import LstmSettings

STEPS, ROUNDS = 300, 5


def microseconds(path: Path, ids: list[int]) -> float:
    options = onnxruntime.SessionOptions()
    options.intra_op_num_threads = 1
    session, rounds = onnxruntime.InferenceSession(path, options), []
    h0 = c0 = np.zeros((1, 1, session.get_inputs()[1].shape[2]), np.float32)
    for tokens in np.reshape(ids[: STEPS * ROUNDS], (ROUNDS, STEPS, 1, 1)):
        started = time.perf_counter()
        for x in tokens:
            _, h0, c0 = session.run(None, {"x": x, "h0": h0, "c0": c0})
        rounds.append((time.perf_counter() - started) / STEPS * 1e6)
    return statistics.median(rounds)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("train")
    parser.add_argument("test")
    parser.add_argument("--tokens", type=int, default=500)
    parser.add_argument("--order", type=int, default=6)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        folder, proto = Path(name), io.BytesIO()
        test = unpack(options.test, folder / "test").read_text().splitlines()
        SentencePieceTrainer.train(
            sentence_iterator=iter(test),
            model_writer=proto,
            vocab_size=options.tokens,
            minloglevel=2,
        )
        (tokenizer := folder / "bpe.model").write_bytes(proto.getvalue())
        ids = list(chain.from_iterable(SentencePieceProcessor(str(tokenizer)).encode(test)))
        whole = lm.build(options.train, options.order, tokenizer=tokenizer)
        assert isinstance(whole, TokenModel)
        pieces, settings = whole.tokenizer.pieces, LstmSettings(size=2048, layers=3)
        network = NeuralModel(pieces, Predictor(settings, WordGroups.undivided(pieces.id_count)))
        models = {"n-gram": whole, "pruned": lm.prune(whole, size=10**6)}
        for title, model in (models | {"LSTM": TokenModel(whole.tokenizer, network)}).items():
            model.save(native := folder / "native.safetensors")
            lm.export(model, graph := folder / "lm.onnx", to="sherpa-onnx-online")
            size, count = graph.stat().st_size, sum(model.info().get("ngrams", []))
            ratio = size / native.stat().st_size
            print(
                f"{title}: {count:,} n-grams; {size / 1e6:.0f} MB, {ratio:.2f}x "
                f"the native file; {microseconds(graph, ids):,.0f} µs a step"
            )


if __name__ == "__main__":
    main()
