"""Where the time of a large build on one machine goes.

python benchmarks/build_stages.py TEXT [--order 4] [--memory 2G]
"""

import argparse
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from lm.ngram.counting.sharding import count_corpus, count_in_shards, fits_whole
from lm.ngram.estimation.estimator import estimate
from lm.ngram.estimation.options import plan
from lm.ngram.model import NgramModel
from lm.runtime.workspace import Workspace
from lm.text.corpus import read_corpus


@contextmanager
def stage(name: str) -> Iterator[None]:
    wall, processor = time.perf_counter(), time.process_time()
    yield
    wall, processor = time.perf_counter() - wall, time.process_time() - processor
    print(f"{name:14}{wall:7.1f} s{processor:7.1f} s of processor time")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("text")
    parser.add_argument("--order", type=int, default=4)
    parser.add_argument("--memory", default="2G")
    options = parser.parse_args()
    space = Workspace.within(options.memory)
    with stage("reading"):
        corpus = read_corpus(options.text, None, space)
    vocabulary, tokens = corpus.vocabulary, len(corpus)
    if fits_whole(corpus, space):
        with stage("counting"):
            orders = count_corpus(corpus, options.order, space)
        del corpus
    else:
        with stage("counting"):
            shards = count_in_shards(corpus, options.order, space)
        del corpus
        print(f"{shards.rows:,} n-grams in shards")
        with stage("merging"):
            orders = shards.merged()
    with stage("estimating"):
        _, table, _ = estimate(vocabulary, orders, plan(options.order, "modified-kn"), space=space)
    model = NgramModel(vocabulary, table, space=space)
    with tempfile.TemporaryDirectory() as folder:
        for name in "safetensors", "arpa":
            with stage(name):
                model.save(Path(folder, f"model.{name}"))
    print(f"{tokens:,} tokens; n-grams {model.info()['ngrams']}")


if __name__ == "__main__":
    main()
