"""Time pruning, merging and clustering, as whole processes, from and to ARPA files.

    python benchmarks/toolbox.py TRAIN DEV

KenLM cannot do these jobs, so the yardstick is `lmplz` building the trigram; it must be on PATH.
"""

import argparse
import shutil
import sys
import tempfile
from contextlib import chdir
from pathlib import Path

from measuring import LM, measure, unpack

PREPARATION = [
    "build train -o kn.arpa",
    "build train --smoothing good-turing -o gt.arpa",
    "vocab train --size 30000 -o vocab",
]
JOBS = {
    "prune the trigram at 1e-7": "prune kn.arpa --threshold 1e-7 -o pruned.arpa",
    "merge two trigrams, with EM": "mix kn.arpa gt.arpa --dev dev -o merged.arpa",
    "30k words into 200 classes": "cluster train --vocab vocab --classes 200 -o classes",
}
YARDSTICK = "lmplz -o 3 -S 2G -T . --text train --arpa peer.arpa"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("train")
    parser.add_argument("dev")
    options = parser.parse_args()
    if not shutil.which("lmplz"):
        sys.exit("put KenLM's lmplz on PATH")

    with tempfile.TemporaryDirectory() as name:
        unpack(options.train, Path(name, "train"))
        unpack(options.dev, Path(name, "dev"))
        with chdir(name):
            for command in PREPARATION:
                measure([*LM, *command.split()])
            peer = measure(YARDSTICK.split())
            costs = {job: measure([*LM, *command.split()]) for job, command in JOBS.items()}

    print(f"{'':30}{'seconds':>9}{'ratio':>8}{'peak GB':>9}")
    for job, (seconds, peak_gb, *_) in ({"lmplz builds the trigram": peer} | costs).items():
        print(f"{job:30}{seconds:9.1f}{seconds / peer.seconds:7.1f}x{peak_gb:9.2f}")


if __name__ == "__main__":
    main()
