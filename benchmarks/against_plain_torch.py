"""Training speed of an LSTM, beside a plain PyTorch loop for a network of the same shape.

    python benchmarks/against_plain_torch.py [--device auto] [--size 512] [--batch-tokens 4096]

Both have tied embeddings, dropout, AdamW and clipping, and read the same made-up text in batches of
the same size. The plain loop has a full softmax in float32. Ours has its default precision and
output layer, and is also shown with a full softmax. It needs no data and no network.
"""

import argparse
import statistics
import tempfile
import time
from collections.abc import Callable, Iterator
from functools import partial
from itertools import count
from typing import IO, Any

import numpy as np
import torch
from torch import Tensor, nn
from torch.nn import functional

from lm.neural.device import choose_device
from lm.neural.settings import LstmSettings
from lm.neural.training.batching import document_steps
from lm.neural.training.gradient_step import Learner
from lm.neural.training.initialization import Job, Start, prepare
from lm.neural.training.schedule import Plan

WORDS, SENTENCES, LENGTH, BPTT, DROPOUT, RATE = 10_000, 30_000, 20, 32, 0.2, 0.002

Steps = Iterator[int]
"""It trains for a step, and yields the number of tokens."""


class PlainLstm(nn.Module):
    def __init__(self, words: int, size: int) -> None:
        super().__init__()
        self.embedding, self.output = nn.Embedding(words, size), nn.Linear(size, words)
        self.embedding.weight = self.output.weight
        self.lstm = nn.LSTM(size, size, 2, batch_first=True, dropout=DROPOUT)
        self.dropout = nn.Dropout(DROPOUT)

    def forward(self, ids: Tensor, state: Any) -> tuple[Tensor, Any]:
        hidden, state = self.lstm(self.dropout(self.embedding(ids)), state)
        return self.output(self.dropout(hidden)), tuple(part.detach() for part in state)


def plain_steps(start: Start, batch_tokens: int) -> Steps:
    device, rows = start.predictor.device, batch_tokens // BPTT
    network = PlainLstm(len(start.text.counts), start.predictor.settings.size).to(device)
    optimiser = torch.optim.AdamW(network.parameters(), RATE)
    ids = torch.tensor(start.text.ids[: len(start.text) // rows * rows]).long()
    ids, state = ids.view(rows, -1).to(device), None
    for step in count():
        first = step * BPTT % (ids.shape[1] - BPTT - 1)
        logits, state = network(ids[:, first : first + BPTT], state)
        targets = ids[:, first + 1 : first + BPTT + 1]
        loss = functional.cross_entropy(logits.flatten(0, 1), targets.flatten())
        optimiser.zero_grad()
        loss.backward()
        nn.utils.clip_grad_norm_(network.parameters(), 1.0)
        optimiser.step()
        loss.item()
        yield targets.numel()


def our_steps(start: Start, may_sample: bool) -> Steps:
    learner = Learner(start.predictor, start.text, 1, start.words)
    for step, rows in enumerate(document_steps(start.text, learner.batch_tokens, BPTT, 1, 1), 1):
        learner.step(rows, Plan(step, RATE, 1.0, may_sample))
        yield rows[0].tokens


def tokens_per_second(steps: Steps, seconds: float) -> float:
    next(steps)  # It is not timed.
    tokens, began = 0, time.perf_counter()
    while (took := time.perf_counter() - began) < seconds:
        tokens += next(steps)
    return tokens / took


def starter(options: argparse.Namespace) -> Callable[[IO[bytes]], Start]:
    shares = 1 / np.arange(1, WORDS + 1)
    ids = np.random.default_rng(0).choice(WORDS, (SENTENCES, LENGTH), p=shares / shares.sum())
    text = [" ".join(f"w{i}" for i in row) for row in ids]
    table = {"size": options.size, "layers": 2, "skip": False, "copy_window": 0}
    table |= {"dropout": DROPOUT, "context": "document"}
    settings = LstmSettings.model_validate(
        table | {"train": {"batch_tokens": options.batch_tokens}}
    )
    return partial(prepare, Job(settings, text, None, 1, options.device))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--device", default="auto")
    parser.add_argument("--size", type=int, default=512)
    parser.add_argument("--batch-tokens", type=int, default=4096)
    parser.add_argument("--seconds", type=float, default=5)
    parser.add_argument("--rounds", type=int, default=5)
    options = parser.parse_args()

    with tempfile.TemporaryFile() as file:
        start = starter(options)(file)
        sides = {
            "plain PyTorch": plain_steps(start, options.batch_tokens),
            "wordodds": our_steps(start, may_sample=True),
            "wordodds, full softmax": our_steps(start, may_sample=False),
        }
        rounds = [
            [tokens_per_second(steps, options.seconds) for steps in sides.values()]
            for _ in range(options.rounds)
        ]
    print(f"On {choose_device(options.device)}\n{'':24}{'tokens/s':>10}{'speed':>8}")
    for column, name in enumerate(sides):
        speed = statistics.median(each[column] for each in rounds)
        ratio = statistics.median(each[column] / each[0] for each in rounds)
        print(f"{name:24}{speed:10,.0f}{ratio:7.2f}x")


if __name__ == "__main__":
    main()
