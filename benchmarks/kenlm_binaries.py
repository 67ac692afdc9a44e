"""Write and read KenLM's binary files, with `lm` and with KenLM in turn, as whole processes.

    python benchmarks/kenlm_binaries.py TRAIN [--repeats 3]

Needs `lmplz`, `build_binary` and `query` on PATH. Both toolkits score KenLM's own files.
"""

import argparse
import filecmp
import sys
import tempfile
from contextlib import chdir
from pathlib import Path

from against_kenlm import Job, check, check_setup, perplexity, print_times, run
from measuring import Cost, unpack

SMALL = "-q 8 -a 255 trie"
JOBS = {
    "lmplz": Job("lmplz -o 5 -S 2G -T . --text train --arpa theirs.arpa", "theirs.arpa"),
    "our lmplz": Job("lm kenlm lmplz -o 5 -S 2G -T . --text train --arpa ours.arpa", "ours.arpa"),
    "probing": Job("build_binary theirs.arpa theirs.klm", "theirs.klm"),
    "our probing": Job("lm kenlm build_binary theirs.arpa again.klm", "again.klm"),
    "trie": Job(f"build_binary -S 2G {SMALL} theirs.arpa theirs.trie", "theirs.trie"),
    "our trie": Job(f"lm kenlm build_binary {SMALL} theirs.arpa again.trie", "again.trie"),
    "text to probing": Job("lm build train --order 5 -o ours.klm", "ours.klm"),
    "text to trie": Job("lm build train --order 5 --kenlm trie,q=8,a=255 -o o.trie", "o.trie"),
    "400M probing": Job("lm convert ours.arpa m.klm --memory 400M", "m.klm"),
    "400M trie": Job("lm convert ours.arpa m.trie --kenlm trie,q=8,a=255 --memory 400M", "m.trie"),
    "400M compact": Job("lm convert ours.arpa m.safetensors --compact --memory 400M"),
    "query": Job("query -v summary theirs.klm", stdin="train"),
    "ppl": Job("lm ppl theirs.klm train --json"),
    "our query": Job("lm kenlm query -v summary theirs.klm", stdin="train"),
    "trie query": Job("query -v summary theirs.trie", stdin="train"),
    "trie ppl": Job("lm ppl theirs.trie train --json"),
}
ROWS = [
    ("Text to a probing file", "text to probing", ["lmplz", "probing"]),
    ("Text to an 8-bit trie", "text to trie", ["lmplz", "trie"]),
    ("lm kenlm lmplz", "our lmplz", ["lmplz"]),
    ("lm kenlm build_binary, probing", "our probing", ["probing"]),
    ("lm kenlm build_binary, 8-bit trie", "our trie", ["trie"]),
    ("ARPA to probing, with --memory 400M", "400M probing", ["probing"]),
    ("ARPA to an 8-bit trie, with --memory 400M", "400M trie", ["trie"]),
    ("ARPA to a compact model, with --memory 400M", "400M compact", ["trie"]),
    ("lm ppl, probing", "ppl", ["query"]),
    ("lm kenlm query, probing", "our query", ["query"]),
    ("lm ppl, 8-bit trie", "trie ppl", ["trie query"]),
]


def check_answers(costs: dict[str, list[Cost]]) -> None:
    by_kenlm = [run(Job(f"query -v summary {m}.klm", stdin="train")) for m in ("ours", "again")]
    probing = [costs[name][0] for name in ("query", "ppl", "our query")]
    check("perplexity with each probing file", *map(perplexity, probing + by_kenlm))
    check("with the trie", *(perplexity(costs[name][0]) for name in ("trie query", "trie ppl")))
    if not filecmp.cmp("theirs.trie", "again.trie", shallow=False):
        sys.exit("the two toolkits' tries differ")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("train")
    parser.add_argument("--repeats", type=int, default=3)
    options = parser.parse_args()
    check_setup()
    with tempfile.TemporaryDirectory() as folder:
        unpack(options.train, Path(folder, "train"))
        with chdir(folder):
            costs: dict[str, list[Cost]] = {name: [] for name in JOBS}
            for name in [*JOBS] * options.repeats:
                costs[name].append(run(JOBS[name]))
            print_times(costs, ROWS)
            check_answers(costs)


if __name__ == "__main__":
    main()
