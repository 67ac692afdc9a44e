"""A newcomer's first `lm build` and `lm ppl`, which compile their kernels, beside KenLM.

    python benchmarks/first_commands.py TRAIN TEST [--order 5] [--repeats 3]

Needs `lmplz` and `query` on PATH. Each round starts with an empty cache of kernels.
"""

import argparse
import os
import tempfile
from contextlib import chdir
from pathlib import Path

from against_kenlm import Job, check, check_setup, perplexity, print_times, run
from measuring import Cost, unpack

ROWS = [
    ("The first build and perplexity", "first", ["KenLM"]),
    ("The second", "second", ["KenLM"]),
]


def in_turn(*jobs: Job) -> Cost:
    costs = list(map(run, jobs))
    seconds, processor = sum(c.seconds for c in costs), sum(c.processor_seconds for c in costs)
    return Cost(seconds, max(c.peak_gb for c in costs), costs[-1].output, processor)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("train")
    parser.add_argument("test")
    parser.add_argument("--order", type=int, default=5)
    parser.add_argument("--repeats", type=int, default=3)
    options = parser.parse_args()
    check_setup()
    ours = (
        Job(f"lm build train --order {options.order} -o ours.arpa", "ours.arpa"),
        Job("lm ppl ours.arpa test --json"),
    )
    theirs = (
        Job(f"lmplz -o {options.order} -S 2G -T . --text train --arpa theirs.arpa", "theirs.arpa"),
        Job("query -v summary theirs.arpa", stdin="test"),
    )
    costs: dict[str, list[Cost]] = {"first": [], "second": [], "KenLM": []}
    with tempfile.TemporaryDirectory() as folder:
        for name in "train", "test":
            text = unpack(getattr(options, name), Path(folder, name))
            text.write_bytes(text.read_bytes().replace(b"<unk>", b"UNK"))  # lmplz refuses it.
        with chdir(folder):
            for _ in range(options.repeats):
                empty = tempfile.mkdtemp(dir=folder)
                os.environ["NUMBA_CACHE_DIR"] = os.environ["XDG_CACHE_HOME"] = empty
                for name, jobs in zip(costs, (ours, ours, theirs), strict=True):
                    costs[name].append(in_turn(*jobs))
    print_times(costs, ROWS)
    check("test perplexity", *(perplexity(rounds[0]) for rounds in costs.values()))


if __name__ == "__main__":
    main()
