"""How well `lm filter --against` finds a domain's documents among 20 times as many others, beside
the plain formula of Moore and Lewis.

    python benchmarks/filter_by_domain.py $DATA [--part dev] [--verbose]

Meetings, earnings calls, news and books are each hidden among books, news and earnings calls. The
models are trigrams of several sizes, and the documents are whole lines or runs of words. The figure
is the precision when as many documents are kept as belong to the domain. `--part dev` is for
choosing the method, and `--part test` for reporting on it.
"""

import argparse
import json
import random
import tempfile
import warnings
from collections import defaultdict
from collections.abc import Iterator
from contextlib import chdir
from itertools import product
from pathlib import Path
from typing import NamedTuple

import numpy as np

import lm
from lm.io.files import open_input

_DOMAIN_WORDS = 5_000, 25_000, 160_000
_GENERAL_WORDS = 25_000, 60_000, 160_000, 800_000
_LENGTHS = "5", "15", "60", "lines"
_OTHERS_FOR_EACH, _MOST_WANTED = 20, 200
_MOST_BYTES = 6_000_000


class Source(NamedTuple):
    train: list[str]
    held_out: list[str]


class Result(NamedTuple):
    wanted: int
    filtered: int
    plain: int


def read(path: Path) -> list[str]:
    with open_input(path) as file:
        lines = file.read(_MOST_BYTES).decode().lower().splitlines()
    return [" ".join(words) for line in lines if (words := line.split())]


def sources(data: Path, part: str) -> dict[str, Source]:
    is_test = part == "test"
    meetings, calls = read(data / "lab/ami-test.txt"), read(data / "speech/earnings/text.txt.xz")
    half, fifth = len(meetings) // 2, len(calls) // 5
    return {
        "meetings": Source(
            read(data / "lab/ami-dev.txt"), meetings[half:] if is_test else meetings[:half]
        ),
        "calls": Source(calls[: 3 * fifth], calls[(3 + is_test) * fifth :][:fifth]),
        "news": Source(
            read(data / "ptb/train.txt"), read(data / f"ptb/{'test' if is_test else 'valid'}.txt")
        ),
        "books": Source(read(data / "books/train.txt.xz"), read(data / f"books/{part}.txt.xz")),
    }


def models(text: list[str], sizes: tuple[int, ...]) -> Iterator[tuple[int, lm.LanguageModel]]:
    """One for each size that the text has, or nearly has."""
    totals = np.cumsum([len(line.split()) for line in text])
    for size in sizes:
        if size <= 1.05 * totals[-1]:
            yield size, lm.build(text[: totals.searchsorted(size) + 1])


def documents(lines: list[str], length: str) -> list[str]:
    if length == "lines":
        return lines
    words, size = " ".join(lines).split(), int(length)
    return [" ".join(words[at : at + size]) for at in range(0, len(words) - size + 1, size)]


def mix(domain: list[str], general: list[str]) -> tuple[list[str], np.ndarray]:
    """The documents, and which of them are the domain's."""
    generator = random.Random(1)
    count = min(len(domain), len(general) // _OTHERS_FOR_EACH, _MOST_WANTED)
    texts = generator.sample(domain, count) + generator.sample(general, _OTHERS_FOR_EACH * count)
    order = generator.sample(range(len(texts)), len(texts))
    return [texts[i] for i in order], np.array(order) < count


def compare(
    domain: lm.LanguageModel, general: lm.LanguageModel, texts: list[str], is_wanted: np.ndarray
) -> Result:
    records = ({"text": text, "id": i} for i, text in enumerate(texts))
    Path("mix.jsonl").write_text("".join(f"{json.dumps(record)}\n" for record in records))
    lm.filter("mix.jsonl", domain, "kept.jsonl", against=general, keep=is_wanted.mean())
    kept = [json.loads(line)["id"] for line in Path("kept.jsonl").read_text().splitlines()]
    inside, outside = domain.score(texts), general.score(texts)
    per_token = (outside.sentence_log10 - inside.sentence_log10) / np.diff(inside.offsets)
    plain = per_token.argsort(kind="stable")[: len(kept)]
    return Result(len(kept), int(is_wanted[kept].sum()), int(is_wanted[plain].sum()))


def row(name: str, results: list[Result]) -> str:
    wanted, filtered, plain = np.array(results).T
    gains = filtered - plain
    return (
        f"{name:24}{len(results):6}{np.mean(plain / wanted):8.1%}{np.mean(filtered / wanted):8.1%}"
        f"{sum(gains > 0):8}{sum(gains == 0):7}{sum(gains < 0):7}{max(0, -gains.min()):12}"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("data", type=Path)
    parser.add_argument("--part", choices=["dev", "test"], default="test")
    parser.add_argument("--verbose", action="store_true", help="print every case")
    options = parser.parse_args()
    warnings.simplefilter("ignore", lm.LMWarning)  # Of discounts, for the smallest models.

    texts = sources(options.data, options.part)
    domains = {name: list(models(text.train, _DOMAIN_WORDS)) for name, text in texts.items()}
    by_pair, by_length = defaultdict(list), defaultdict(list)
    with tempfile.TemporaryDirectory() as folder, chdir(folder):
        for others in "books", "news", "calls":
            generals = list(models(texts[others].train, _GENERAL_WORDS))
            for name, length in product((name for name in texts if name != others), _LENGTHS):
                mixed = mix(*(documents(texts[side].held_out, length) for side in (name, others)))
                for (size, domain), (general_size, general) in product(domains[name], generals):
                    result = compare(domain, general, *mixed)
                    by_pair[f"{name} among {others}"].append(result)
                    by_length[f"length {length}"].append(result)
                    if options.verbose:
                        print(name, size, others, general_size, length, result)

    print(f"{'':24} cases   plain    ours  better  equal  worse  worst loss")
    everything = [result for results in by_pair.values() for result in results]
    for name, results in (by_pair | by_length | {"all": everything}).items():
        print(row(name, results))


if __name__ == "__main__":
    main()
