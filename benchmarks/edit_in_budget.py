"""Read, prune and merge a large ARPA model, with `--memory` and without, as whole processes.

    python benchmarks/edit_in_budget.py LARGE OTHER [--order 4] [--memory 2G]

A model is built from each text. It fails unless the budget leaves every output the same.
"""

import argparse
import filecmp
import sys
import tempfile
from contextlib import chdir
from pathlib import Path

from measuring import LM, measure, unpack

JOBS = {
    "read": ("convert large.arpa", "safetensors"),
    "prune": ("prune large.arpa --threshold 1e-8 -o", "arpa"),
    "merge": ("mix large.arpa other.arpa --merge --weights 0.7,0.3 -o", "safetensors"),
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("large")
    parser.add_argument("other")
    parser.add_argument("--order", default="4")
    parser.add_argument("--memory", default="2G")
    options = parser.parse_args()

    with tempfile.TemporaryDirectory() as folder:
        for name in "large", "other":
            text = unpack(getattr(options, name), Path(folder, name))
            measure([*LM, "build", str(text), "--order", options.order, "-o", f"{text}.arpa"])
        print(f"{'':8}{'seconds':>9}{'peak GB':>9}{'without':>9}{'peak GB':>9}{'time':>7}")
        with chdir(folder):
            for job, (command, suffix) in JOBS.items():
                paths = f"bounded.{suffix}", f"free.{suffix}"
                bounded = measure([*LM, *command.split(), paths[0], "--memory", options.memory])
                free = measure([*LM, *command.split(), paths[1]])
                costs = "".join(f"{c.seconds:9.1f}{c.peak_gb:9.2f}" for c in (bounded, free))
                print(f"{job:8}{costs}{bounded.seconds / free.seconds:6.1f}x", flush=True)
                if not filecmp.cmp(*paths, shallow=False):
                    sys.exit(f"{job}: the outputs differ")
                for path in paths:
                    Path(path).unlink()


if __name__ == "__main__":
    main()
