"""Time a neural model on n-best lists, beside scoring every hypothesis in plain padded batches.

    python benchmarks/rescore_neural.py MODEL NBEST [--batch 64] [--repeats 3]

MODEL is a neural word model. The plain ways run the same network in float32, on batches in file
order or sorted by length, and skip the padding in the output layer.
"""

import argparse
import math
import statistics
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import torch
from measuring import LM, measure

import lm
from lm.asr.lists import NBest
from lm.asr.nbest.formats import read_nbest
from lm.neural.batches import Rows
from lm.neural.model import NeuralModel
from lm.runtime.kernels import Float64s
from lm.text.batch import Batch


@torch.inference_mode()
def padded(model: NeuralModel, lists: NBest, size: int, by_length: bool) -> Float64s:
    batch = Batch.from_sentences(lists.texts)
    stream, _ = model.encode(batch)
    lengths = np.diff(batch.offsets) + 1
    starts, log10 = lengths.cumsum() - lengths, np.zeros(lengths.sum())
    order = np.argsort(lengths, kind="stable") if by_length else np.arange(len(lengths))
    for first in range(0, len(order), size):
        rows = Rows(starts[order[first : first + size]], lengths[order[first : first + size]])
        positions, real = rows.positions()
        log10[positions[real]] = model.predictor(*rows.tensors(stream), ())[0] / -math.log(10)
    return np.add.reduceat(log10, starts)


def shared(model: NeuralModel, lists: NBest) -> Float64s:
    distinct = {text: row for row, text in enumerate(dict.fromkeys(lists.texts))}
    totals = model.score(distinct, independent=True).sentence_log10
    return totals[[distinct[text] for text in lists.texts]]


def peak_memory(model: str, words: list[str], hypotheses: int) -> float:
    """Of `lm rescore` on one list, whose hypotheses of 40 words differ in three places."""
    random = np.random.default_rng(0)
    texts = np.tile(np.array(words[:40], object), (hypotheses, 1))
    places = random.integers(40, size=(hypotheses, 3))
    np.put_along_axis(texts, places, random.choice(words, places.shape), axis=1)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "list.tsv")
        path.write_text("utt\tscore\ttext\n" + "".join(f"u\t0\t{' '.join(t)}\n" for t in texts))
        return measure([*LM, "rescore", str(path), "--model", model, "--lm-weight", "1"]).peak_gb


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("model")
    parser.add_argument("nbest")
    parser.add_argument("--batch", type=int, default=64)
    parser.add_argument("--repeats", type=int, default=3)
    options = parser.parse_args()
    model, lists = lm.load(options.model, device="cpu"), read_nbest(options.nbest)
    if not isinstance(model, NeuralModel):
        sys.exit("give a neural word model")

    for count in 10, 2000, 20_000:
        peak = peak_memory(options.model, model.vocabulary.words[3:5000], count)
        print(f"one list of {count:,} hypotheses: {peak:.2f} GB at most", flush=True)

    ways: dict[str, Callable[[], Float64s]] = {
        "padded": lambda: padded(model, lists, options.batch, by_length=False),
        "padded, sorted": lambda: padded(model, lists, options.batch, by_length=True),
        "lm": lambda: shared(model, lists),
    }
    seconds: dict[str, list[float]] = {name: [] for name in ways}
    scores = {}
    for _ in range(options.repeats):
        for name, way in ways.items():
            started = time.perf_counter()
            scores[name] = way()
            seconds[name].append(time.perf_counter() - started)

    medians = {name: statistics.median(times) for name, times in seconds.items()}
    gaps = {name: np.abs(totals - scores["padded"]).max() for name, totals in scores.items()}
    print(f"{'':16}{'median s':>10}{'speed':>8}{'largest difference':>20}")
    for name, median in medians.items():
        print(f"{name:16}{median:10.1f}{medians['padded'] / median:7.2f}x{gaps[name]:20.1e}")
    if max(gaps.values()) > 1e-4:
        sys.exit("the scores disagree")


if __name__ == "__main__":
    main()
