"""The processor time that a pretrained model takes for a set of n-best lists, on one thread.

    python benchmarks/rescore_pretrained.py hf:NAME NBEST

The floor is the time of its matrix products alone, at the best speed that torch has here.
"""

import argparse
import time

import torch

import lm
from lm.asr.nbest.formats import read_nbest
from lm.pretrained.causal import CausalModel


def operations_a_second() -> float:
    rows, weights, times = torch.randn(1000, 768), torch.randn(768, 3072), []
    for _ in range(20):
        started = time.process_time()
        rows @ weights
        times.append(time.process_time() - started)
    return 2 * len(rows) * weights.numel() / min(times)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("model")
    parser.add_argument("nbest")
    options = parser.parse_args()
    torch.set_num_threads(1)
    model, texts = lm.load(options.model, device="cpu"), read_nbest(options.nbest).texts
    assert isinstance(model, CausalModel)
    counts: list[int] = []
    embedding = model.network.module.get_input_embeddings()
    embedding.register_forward_hook(lambda _, ids, __: counts.append(ids[0].numel()))
    started = time.process_time()
    model.score(list(dict.fromkeys(texts)))
    minutes, speed = (time.process_time() - started) / 60, operations_a_second()
    floor = 2 * model.network.parameters * sum(counts) / speed / 60
    print(f"{len(texts):,} hypotheses; {sum(counts):,} tokens read; {minutes:.1f} core-minutes")
    print(f"the floor is {floor:.1f} at {speed / 1e9:.0f} GFLOPS")


if __name__ == "__main__":
    main()
