"""Build a 4-gram of a very large text beside `lmplz`, then prune it, convert it and score with it.

    python benchmarks/billion_words.py TEXT TEST [--memory 7G] [--without-lmplz]

Needs `lmplz` and `query` on PATH. TEXT is a plain file, such as one from `sample_text.py`. Each job
runs once. A billion words need about 60 GB under TMPDIR, so both toolkits' ARPA text is discarded.
"""

import argparse
import json
import re
import sys
import tempfile
from contextlib import chdir
from pathlib import Path

from against_kenlm import Job, check, check_setup, perplexity, run
from measuring import Cost, unpack


def report(title: str, job: Job) -> Cost:
    cost = run(job)
    size = f"; file {Path(job.output).stat().st_size / 1e9:.2f} GB" if job.output else ""
    times = f"{cost.seconds:.0f} s, {cost.processor_seconds:.0f} s of processor time"
    print(f"{title}: {times}; memory {cost.peak_gb:.2f} GB{size}", flush=True)
    return cost


def compare_builds(build: str, memory: str, with_lmplz: bool) -> None:
    ours = report("text to ARPA", Job(f"{build} -o /dev/null --json"))
    sizes = json.loads(ours.output[ours.output.index("{") :])["ngrams"]
    print(f"n-grams: {sizes}", flush=True)
    if with_lmplz:
        options = f"-o 4 -S {memory} -T . --discount_fallback --text text --arpa /dev/null"
        theirs = report("lmplz", Job(f"lmplz {options}"))
        print(f"speed: {theirs.seconds / ours.seconds:.1f}x", flush=True)
        if sizes != list(map(int, re.findall(r"^\d (\d+) D1=", theirs.output, re.MULTILINE))):
            sys.exit(f"lmplz has other n-grams:\n{theirs.output}")


def use_model(build: str, memory: str) -> None:
    whole, pruned, compact = (f"{name}.safetensors" for name in ("whole", "pruned", "compact"))
    trie = "--kenlm trie,q=8,a=255"
    jobs = {
        "text to native": (build + " -o", whole),
        "pruning at 1e-9": (f"lm prune {whole} --threshold 1e-9 --memory {memory} -o", pruned),
        "to compact": (f"lm convert {whole} --compact --memory {memory}", compact),
        "to an 8-bit trie": (
            f"lm convert {whole} {trie} --memory {memory}",
            "q.trie",
        ),
    }
    perplexities = {}
    for title, (command, model) in jobs.items():
        report(title, Job(f"{command} {model}", model))
        perplexities[model] = perplexity(report("  scoring", Job(f"lm ppl {model} test --json")))
        print(f"  perplexity {perplexities[model]:.4f}", flush=True)
    by_kenlm = perplexity(report("  query", Job("query -v summary q.trie", stdin="test")))
    check("the trie, by each toolkit", perplexities["q.trie"], by_kenlm)
    check("exact and compact", perplexities[whole], perplexities[compact], tolerance=0.001)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("text", type=Path)
    parser.add_argument("test")
    parser.add_argument("--memory", default="7G")
    parser.add_argument("--without-lmplz", action="store_true")
    options = parser.parse_args()
    check_setup()
    build = f"lm build text --order 4 --memory {options.memory}"
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "text").symlink_to(options.text.resolve())
        unpack(options.test, Path(folder, "test"))
        with chdir(folder):
            compare_builds(build, options.memory, not options.without_lmplz)
            use_model(build, options.memory)


if __name__ == "__main__":
    main()
