"""Run `lm` and KenLM in turn, as whole processes, and check that their answers agree.

    python benchmarks/against_kenlm.py TRAIN TEST [--short TEXT] [--large TEXT] [--repeats 5]

Needs `lmplz`, `build_binary` and `query` on PATH. TEST is held-out text. The short text has about
a million words, and the large one is ten times as long as TRAIN.

Files are written under TMPDIR. For one core, start it with `taskset -c 0`.
"""

import argparse
import compileall
import filecmp
import json
import math
import re
import shutil
import statistics
import sys
import tempfile
from contextlib import chdir
from pathlib import Path
from typing import NamedTuple

from measuring import LM, Cost, measure, processor_ticks, unpack

import lm
from lm.io.table_writer import Table


class Job(NamedTuple):
    command: str
    output: str | None = None
    stdin: str | None = None


def _lmplz(text: str, order: int, output: str) -> Job:
    return Job(f"lmplz -o {order} -S 2G -T . --text {text} --arpa {output}", output)


def _build(text: str, order: int, output: str, options: str = "") -> Job:
    return Job(f"lm build {text} --order {order} -o {output} {options}", output)


JOBS = {
    "lmplz": _lmplz("train", 5, "theirs.arpa"),
    "arpa": _build("train", 5, "ours.arpa"),
    "600M": _build("train", 5, "600M.arpa", "--memory 600M"),
    "native": _build("train", 5, "ours.safetensors"),
    "build_binary": Job("build_binary theirs.arpa theirs.bin", "theirs.bin"),
    "convert": Job("lm convert theirs.arpa theirs.safetensors", "theirs.safetensors"),
    "gzip build_binary": Job("build_binary theirs.arpa.gz gz.bin", "gz.bin"),
    "gzip convert": Job("lm convert theirs.arpa.gz gz.safetensors", "gz.safetensors"),
    "compact": Job("lm convert ours.safetensors c.safetensors --compact", "c.safetensors"),
    "query": Job("query -v summary theirs.bin", stdin="train"),
    "ppl": Job("lm ppl ours.safetensors train --json"),
    "compact ppl": Job("lm ppl c.safetensors train --json"),
    "trie query": Job("query -v summary trie8.bin", stdin="train"),
    "help": Job("lm --help"),
    "small": _build("small", 3, "small.arpa"),
    "small ppl": Job("lm ppl small.arpa small"),
    "open": Job("lm score ours.safetensors line"),
}
NEEDED_FIRST = {
    "gzip build_binary": "gzip -1 --keep theirs.arpa",
    "trie query": "build_binary -q 8 -b 8 -a 255 trie theirs.arpa trie8.bin",
}
SHORT_JOBS = {
    "short arpa": _build("short", 3, "short.arpa"),
    "short native": _build("short", 3, "short.safetensors"),
    "short binary": Job("build_binary short.arpa short.bin", "short.bin"),
    "short query": Job("query -v summary short.bin", stdin="short"),
    "short ppl": Job("lm ppl short.safetensors short --json"),
}
LARGE_JOBS = {
    "large lmplz": _lmplz("large", 4, "large-theirs.arpa"),
    "large": _build("large", 4, "large-ours.arpa", "--memory 2G"),
    "tenth": _build("train", 4, "tenth.arpa", "--memory 2G"),
}
ROWS = [
    ("Text to 5-gram ARPA", "arpa", ["lmplz"]),
    ("The same, with --memory 600M", "600M", ["lmplz"]),
    ("Text to a model ready to query", "native", ["lmplz", "build_binary"]),
    ("lmplz's ARPA to native", "convert", ["build_binary"]),
    ("The same, gzipped", "gzip convert", ["gzip build_binary"]),
    ("Perplexity of the training text", "ppl", ["query"]),
    ("The same, compact, compared with an 8-bit trie", "compact ppl", ["trie query"]),
    ("Perplexity of the short text, with its trigram", "short ppl", ["short query"]),
    ("Large text to 4-gram ARPA, with --memory 2G", "large", ["large lmplz"]),
    ("The same for the training text", "tenth", []),
    ("Opening the native 5-gram and scoring a line", "open", []),
    ("A trigram of 1,000 lines", "small", []),
    ("Its perplexity on them", "small ppl", []),
    ("lm --help", "help", []),
]


def run(job: Job) -> Cost:
    if job.output:
        Path(job.output).unlink(missing_ok=True)
    program, *arguments = job.command.split()
    stdin = Path(job.stdin) if job.stdin else None
    return measure([*(LM if program == "lm" else [program]), *arguments], stdin)


def perplexity(cost: Cost) -> float:
    """With OOVs, from the output of either toolkit."""
    return float(re.findall(r'(?:including OOVs|"ppl_with_oovs"):\s+([\d.]+)', cost.output)[0])


def on_test(program: str, model: str) -> float:
    command = f"lm ppl {model} test --json" if program == "lm" else f"query -v summary {model}"
    return perplexity(run(Job(command, stdin="test")))


def check(what: str, *figures: float, tolerance: float = 1e-4) -> None:
    print(f"{what}: {', '.join(f'{figure:.4f}' for figure in figures)}")
    if not math.isclose(min(figures), max(figures), rel_tol=tolerance):
        sys.exit("these disagree")


def check_setup() -> None:
    if not all(map(shutil.which, ["lmplz", "build_binary", "query"])):
        sys.exit("put KenLM's lmplz, build_binary and query on PATH")
    compileall.compile_dir(Path(lm.__file__).parent, quiet=1)  # As pip does for a wheel.


def print_times(costs: dict[str, list[Cost]], compared: list[tuple[str, str, list[str]]]) -> None:
    def median(names: list[str]) -> float:
        return sum(statistics.median(cost.seconds for cost in costs[name]) for name in names)

    def peak(names: list[str]) -> str:
        peaks = (statistics.median(cost.peak_gb for cost in costs[name]) for name in names)
        return f"{max(peaks):.3f}"

    rows = [["job", "lm s", "range", "lm GB", "KenLM s", "KenLM GB", "speed", "by round"]]
    for title, job, peer_jobs in (row for row in compared if row[1] in costs):
        spread = f"{min(costs[job]).seconds:.2f}-{max(costs[job]).seconds:.2f}"
        peer = ["", "", "", ""]
        if peer_jobs:
            rounds = zip(*(costs[name] for name in [job, *peer_jobs]), strict=True)
            ratios = [sum(cost.seconds for cost in rest) / first.seconds for first, *rest in rounds]
            peer = [
                f"{median(peer_jobs):.2f}",
                peak(peer_jobs),
                f"{median(peer_jobs) / median([job]):.1f}x",
                f"{min(ratios):.1f}-{max(ratios):.1f}",
            ]
        rows.append([title, f"{median([job]):.2f}", spread, peak([job]), *peer])
    print(Table(rows).render("md"))
    if "large" in costs:
        print(f"\nthe large text takes {median(['large']) / median(['tenth']):.1f}x as long")


def print_sizes() -> None:
    ngrams = sum(json.loads(run(Job("lm info ours.safetensors --json")).output)["ngrams"])
    run(Job("build_binary trie theirs.arpa trie.bin"))
    files = {"lm": "ours.safetensors", "lm --compact": "c.safetensors", "probing": "theirs.bin"}
    files |= {"trie": "trie.bin", "8-bit trie": "trie8.bin"}
    sizes = (f"{name} {Path(file).stat().st_size / ngrams:.1f}" for name, file in files.items())
    print(f"bytes for each of {ngrams:,} n-grams: {', '.join(sizes)}")


def check_answers(costs: dict[str, list[Cost]]) -> None:
    expected = on_test("query", "theirs.bin")
    others = (
        on_test("query", "ours.arpa"),
        *(on_test("lm", f"{m}.safetensors") for m in ("ours", "theirs")),
    )
    check("test perplexity, by each toolkit with each one's model", expected, *others)
    check("exact and compact", expected, on_test("lm", "c.safetensors"), tolerance=0.001)
    check("training perplexity", *(perplexity(costs[name][0]) for name in ("query", "ppl")))
    if not filecmp.cmp("ours.arpa", "600M.arpa", shallow=False):
        sys.exit("the memory budget changed the model")
    if not filecmp.cmp("theirs.safetensors", "gz.safetensors", shallow=False):
        sys.exit("gzip changed the model")
    if "large" in costs:
        check("large models", *(on_test("lm", f"large-{m}.arpa") for m in ("ours", "theirs")))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("train")
    parser.add_argument("test")
    parser.add_argument("--short")
    parser.add_argument("--large")
    parser.add_argument("--repeats", type=int, default=5)
    parser.add_argument("--large-repeats", type=int, default=5)
    options = parser.parse_args()
    check_setup()
    quick = JOBS | SHORT_JOBS if options.short else JOBS
    jobs = quick | LARGE_JOBS if options.large else quick
    with tempfile.TemporaryDirectory() as folder:
        for name in "train", "test", "short", "large":
            if source := getattr(options, name):
                unpack(source, Path(folder, name))
        with chdir(folder):
            Path("small").write_bytes(b"".join(Path("test").read_bytes().splitlines(True)[:1000]))
            Path("line").write_bytes(Path("small").read_bytes().splitlines(True)[0])
            costs: dict[str, list[Cost]] = {name: [] for name in jobs}
            before = processor_ticks()
            # Any compiling falls in one round, not the median. The long jobs come last.
            long_jobs = [name for name in jobs if name not in quick] * options.large_repeats
            for name in [*quick] * options.repeats + long_jobs:
                if name in NEEDED_FIRST and not costs[name]:
                    run(Job(NEEDED_FIRST[name]))
                costs[name].append(run(jobs[name]))
            print_times(costs, ROWS)
            busy, stolen = (b - a for a, b in zip(before, processor_ticks(), strict=True))
            print(
                f"the host withheld {stolen / (busy + stolen):.0%} of the processor time asked for"
            )
            print_sizes()
            check_answers(costs)


if __name__ == "__main__":
    main()
