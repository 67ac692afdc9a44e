"""Time `lm build` beside KenLM's `lmplz`, from text to an ARPA file, as whole processes.

    python benchmarks/build_ngram.py TRAIN TEST [--order 5] [--repeats 3]

Needs `lmplz` and `query` on PATH. Both tools read the same unpacked text, and `query`
checks that both models give TEST the same perplexity.
"""

import argparse
import math
import re
import shutil
import statistics
import subprocess
import sys
import tempfile
from pathlib import Path

from measuring import LM, Cost, measure, unpack


def kenlm_perplexity(model: Path, text: Path) -> float:
    with text.open("rb") as stream:
        command = ["query", "-v", "summary", str(model)]
        report = subprocess.run(command, stdin=stream, capture_output=True, text=True, check=True)
    return float(re.findall(r"including OOVs:\s+(\S+)", report.stdout)[0])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("train")
    parser.add_argument("test")
    parser.add_argument("--order", default="5")
    parser.add_argument("--repeats", type=int, default=3)
    options = parser.parse_args()
    if not (shutil.which("lmplz") and shutil.which("query")):
        sys.exit("put KenLM's lmplz and query on PATH")

    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        train, test = unpack(options.train, folder / "train"), unpack(options.test, folder / "test")
        peer = ["lmplz", "-o", options.order, "-S", "2G", "-T", name, "--text", str(train)]
        ours = [*LM, "build", str(train), "--order", options.order]
        commands = {"lmplz": [*peer, "--arpa"], "lm build": [*ours, "-o"]}
        costs: dict[str, list[Cost]] = {tool: [] for tool in commands}
        for _ in range(1 + options.repeats):  # The first round warms caches and is not counted.
            for tool, command in commands.items():
                (folder / tool).unlink(missing_ok=True)
                costs[tool].append(measure([*command, str(folder / tool)]))
        ppl = {tool: kenlm_perplexity(folder / tool, test) for tool in commands}

    medians = {tool: statistics.median(c.seconds for c in runs[1:]) for tool, runs in costs.items()}
    print(f"{'':10}{'median s':>10}{'range s':>14}{'speed':>8}{'peak GB':>9}{'test ppl':>12}")
    for tool, (_, *runs) in costs.items():
        spread = f"{min(runs).seconds:.1f}-{max(runs).seconds:.1f}"
        speed, peak = medians["lmplz"] / medians[tool], max(run.peak_gb for run in runs)
        print(
            f"{tool:10}{medians[tool]:10.1f}{spread:>14}{speed:7.2f}x{peak:9.2f}{ppl[tool]:12.4f}"
        )
    if not math.isclose(*ppl.values(), rel_tol=1e-4):
        sys.exit("the two models disagree")


if __name__ == "__main__":
    main()
