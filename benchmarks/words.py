"""Looking strings up among 100,000 words, beside brute force; and generating sentences.

python benchmarks/words.py TEXT
"""

import argparse
import random
import statistics
import sys
import tempfile
import time
from pathlib import Path

from measuring import LM, measure

import lm

_ENTRIES, _QUERIES, _K = 100_000, 200, 10


def bigrams(word: str) -> set[str]:
    return {f" {word} "[i : i + 2] for i in range(len(word) + 1)}


def look_up(text: str) -> None:
    words, chance = lm.vocab(text, _ENTRIES), random.Random(1)
    started = time.perf_counter()
    index = lm.StringIndex(words, pad=True)
    print(f"indexing {len(index):,} words: {time.perf_counter() - started:.2f} s")
    sets, indexed, brute = list(map(bigrams, words)), [], []
    for word in chance.sample(words, _QUERIES):
        at = chance.randrange(len(word))
        query = word[:at] + chance.choice(chance.choice(words)) + word[at + 1 :]
        started = time.perf_counter()
        nearest = [entry for entry, _ in index.nearest(query, _K)]
        indexed.append(time.perf_counter() - started)
        started, grams = time.perf_counter(), bigrams(query)
        dice = [2 * len(grams & other) / (len(grams) + len(other)) for other in sets]
        best = sorted(range(len(words)), key=dice.__getitem__, reverse=True)[:_K]
        brute.append(time.perf_counter() - started)
        if nearest != [words[i] for i in best if dice[i]]:
            sys.exit(f"the index and brute force disagree on {query}")
    median, slow = statistics.median(indexed), statistics.median(brute)
    print(f"a lookup: median {median * 1e3:.2f} ms, slowest {max(indexed) * 1e3:.2f} ms")
    print(f"brute force: {slow * 1e3:.0f} ms, or {slow / median:.0f}x; all {_QUERIES} agree")


def generate(text: str) -> None:
    with tempfile.TemporaryDirectory() as folder:
        lm.build(text).save(model := Path(folder, "trigram.safetensors"))
        command = [*LM, "generate", str(model), "-n", "1000", "--seed", "1"]
        measure(command)  # It may have to compile.
        for options in [], ["--temperature", "0.5"], ["--top-k", "40"]:
            cost = measure([*command, *options])
            print(
                f"1,000 sentences, {len(cost.output.split()):,} words: {cost.seconds:.1f} s",
                *options,
            )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("text")
    text = parser.parse_args().text
    look_up(text)
    generate(text)


if __name__ == "__main__":
    main()
