"""The cost of each word when Python asks for scores, compared with KenLM's own module.

    python benchmarks/per_call.py MODEL TEXT

MODEL is an ARPA file or a KenLM binary. The cost of a sentence is compared with KenLM's `score`,
and that of a word with its `BaseScore`. The text is split into words before any timing.
"""

import argparse
import statistics
import sys
import time
from collections.abc import Callable
from functools import partial
from itertools import chain, zip_longest
from typing import Any

import kenlm

import lm
from lm.compat import kenlm as compatible
from lm.io.line_reader import read_lines
from lm.io.table_writer import Table

_BEAM = 500


def by_word(module: Any, model: Any, sentences: list[list[str]]) -> float:
    total, state, following = 0.0, module.State(), module.State()
    for words in sentences:
        model.BeginSentenceWrite(state)
        for word in words:
            total += model.BaseScore(state, word, following)
            state, following = following, state
    return total


def by_sentence(model: Any, sentences: list[str]) -> float:
    return sum(map(model.score, sentences))


def by_list(model: lm.LanguageModel, sentences: list[str]) -> float:
    return sum(model.score([sentence]).sentence_log10[0] for sentence in sentences)


def by_step(model: lm.LanguageModel, sentences: list[list[str]]) -> float:
    total, state = 0.0, model.start_state()
    for word in chain.from_iterable(sentences):
        log10, state = model.step(state, word)
        total += log10
    return total


def by_beam(model: lm.LanguageModel, batches: list[list[str]]) -> float:
    total, states = 0.0, [model.start_state()] * _BEAM
    for words in batches:
        log10, states = model.step_batch(states[: len(words)], words)
        total += log10.sum()
    return total


def in_batches(sentences: list[list[str]]) -> list[list[str]]:
    """Each has the next word of every hypothesis. It is split anew, as the sentences were, so that
    its strings lie together in memory.
    """
    lanes = sorted(([*chain(*sentences[i::_BEAM])] for i in range(_BEAM)), key=len, reverse=True)
    return [" ".join(filter(None, words)).split() for words in zip_longest(*lanes)]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("model")
    parser.add_argument("text")
    options = parser.parse_args()
    sentences = [line for _, line in read_lines(options.text) if line.strip()]
    peer, stand_in = kenlm.Model(options.model), compatible.Model(options.model)
    model = lm.load(options.model)
    split = [[*sentence.split(), "</s>"] for sentence in sentences]
    ways: dict[str, Callable[[], float]] = {
        "KenLM BaseScore": partial(by_word, kenlm, peer, split),
        "KenLM score": partial(by_sentence, peer, sentences),
        "lm.compat.kenlm BaseScore": partial(by_word, compatible, stand_in, split),
        "lm.compat.kenlm score": partial(by_sentence, stand_in, sentences),
        "model.score, a sentence at a time": partial(by_list, model, sentences),
        "model.step": partial(by_step, model, split),
        f"model.step_batch, up to {_BEAM} at once": partial(by_beam, model, in_batches(split)),
        "model.score, the whole text": lambda: model.score(sentences).word_log10.sum(),
    }
    seconds: dict[str, list[float]] = {name: [] for name in ways}
    expected, words = by_sentence(peer, sentences), sum(map(len, split))
    for way in ways.values():  # So that no round pays for compiling.
        way()
    for _ in range(5):
        for name, way in ways.items():
            started = time.perf_counter()
            total = way()
            seconds[name].append(time.perf_counter() - started)
            if abs(total / expected - 1) > 1e-5:
                sys.exit(f"{name} gives {total}, and KenLM gives {expected}")
    costs = {name: statistics.median(times) / words * 1e6 for name, times in seconds.items()}
    rows = [["call", "µs a word", "cost", "by round"]]
    for name, cost in costs.items():
        yardstick = "KenLM score" if "score" in name else "KenLM BaseScore"
        ratios = [a / b for a, b in zip(seconds[name], seconds[yardstick], strict=True)]
        spread = f"{min(ratios):.2f}-{max(ratios):.2f}"
        rows.append([name, f"{cost:.2f}", f"{cost / costs[yardstick]:.2f}x", spread])
    print(Table(rows).render("md"))


if __name__ == "__main__":
    main()
