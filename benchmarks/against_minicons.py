"""Time a pretrained causal model on n-best lists, beside minicons on the same model in float32.

    python benchmarks/against_minicons.py openai-community/gpt2 NBEST [--lists 100] [--repeats 3]

Each side runs in a process of its own, on every hypothesis of evenly spaced lists, in lower case.
Loading the model is not timed. minicons gets batches in file order, where a list's hypotheses are
of much the same length, or sorted by length. Ours keeps no scores on disk here.
"""

import argparse
import json
import math
import statistics
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
from measuring import measure

import lm
from lm.asr.nbest.formats import read_nbest

Scorer = Callable[[list[str]], list[float]]
"""Ln P of each sentence, with its end."""

BATCH = 10


def wordodds(name: str) -> Scorer:
    model = lm.load(f"hf:{name},precision=float32", device="cpu")
    return lambda texts: (model.score(texts).sentence_log10 * math.log(10)).tolist()


def minicons(name: str, by_length: bool) -> Scorer:
    from minicons.scorer import IncrementalLMScorer

    scorer = IncrementalLMScorer(name, "cpu")

    def score(texts: list[str]) -> list[float]:
        order = np.argsort(list(map(len, texts))) if by_length else np.arange(len(texts))
        ln = np.zeros(len(texts))
        for first in range(0, len(texts), BATCH):
            rows = order[first : first + BATCH]
            ln[rows] = scorer.sequence_score(
                [texts[row] for row in rows],
                reduction=lambda tokens: tokens.sum().item(),
                bos_token=True,
                eos_token=True,
            )
        return ln.tolist()

    return score


WAYS: dict[str, Callable[[str], Scorer]] = {
    "minicons": lambda name: minicons(name, by_length=False),
    "minicons, sorted": lambda name: minicons(name, by_length=True),
    "lm": wordodds,
}


def run_one(options: argparse.Namespace) -> None:
    lists = read_nbest(options.nbest)
    chosen = np.linspace(0, len(lists.utterances) - 1, options.lists).astype(int)
    texts = [t.lower() for i in chosen for t in lists.texts[slice(*lists.offsets[i : i + 2])]]
    score = WAYS[options.way](options.model)
    score(["a first call"])
    started = time.perf_counter()
    ln = score(texts)
    Path(options.result).write_text(json.dumps([time.perf_counter() - started, ln]))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("model")
    parser.add_argument("nbest")
    parser.add_argument("--lists", type=int, default=100)
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--way", choices=WAYS, help=argparse.SUPPRESS)
    parser.add_argument("--result", help=argparse.SUPPRESS)
    if (options := parser.parse_args()).way:
        return run_one(options)

    seconds: dict[str, list[float]] = {way: [] for way in WAYS}
    peaks, scores = dict.fromkeys(WAYS, 0.0), {}
    with tempfile.TemporaryDirectory() as folder:
        result = Path(folder, "result.json")
        for way in list(WAYS) * options.repeats:
            cost = measure([sys.executable, *sys.argv, "--way", way, "--result", str(result)])
            took, scores[way] = json.loads(result.read_text())
            seconds[way].append(took)
            peaks[way] = max(peaks[way], cost.peak_gb)

    medians = {way: statistics.median(times) for way, times in seconds.items()}
    gaps = {way: np.abs(np.subtract(ln, scores["minicons"])).max() for way, ln in scores.items()}
    print(f"{'':18}{'median s':>10}{'speed':>8}{'peak GB':>9}{'largest difference in ln':>26}")
    for way, median in medians.items():
        speed = medians["minicons"] / median
        print(f"{way:18}{median:10.1f}{speed:7.2f}x{peaks[way]:9.2f}{gaps[way]:26.1e}")
    if max(gaps.values()) > 1e-2:
        sys.exit("the scores disagree")
    return None


if __name__ == "__main__":
    main()
