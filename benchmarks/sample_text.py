"""Write a text of any length, whose n-grams and vocabulary keep growing, from a smaller one.

    python benchmarks/sample_text.py TEXT WORDS > sampled.txt

Each word is drawn from those that follow the last 0, 1, 2 or 3 words in TEXT, as from a
Jelinek-Mercer 4-gram. A rare word then gets a number, so that new words appear too.
"""

import argparse
import sys
from collections.abc import Iterator

import numpy as np

from lm.runtime.kernels import Int32s
from lm.runtime.workspace import Workspace
from lm.text.corpus import read_corpus
from lm.text.spans import Spans
from lm.text.vocabulary import BOS, EOS

ORDER_WEIGHTS = [0.03, 0.27, 0.3, 0.4]
COMMON_WORDS, MOST_NUMBER = 40_000, 20
CHAINS, STEPS = 1 << 11, 1 << 11


def chains(ids: Int32s, random: np.random.Generator) -> Iterator[Int32s]:
    """Blocks of sampled ids, a chain in each row. A chain's state is a place in the text."""
    longest = len(ORDER_WEIGHTS) - 1
    places = np.lexsort([np.roll(ids, back) for back in reversed(range(longest))])
    # By place, in sorted order: the places that share its last k words, and the place after it.
    firsts, sizes = np.zeros((2, len(ids), longest + 1), np.int32)
    differs = np.arange(len(ids)) == 0
    for k in range(longest + 1):
        starts, group = np.flatnonzero(differs), differs.cumsum() - 1
        firsts[:, k], sizes[:, k] = starts[group], np.diff(starts, append=len(ids))[group]
        differs[1:] |= np.diff(ids[places - k]) != 0
    following, words = np.roll(places.argsort(), -1)[places], ids[places]
    states = random.integers(len(ids), size=CHAINS)
    while True:
        block = np.empty((STEPS, CHAINS), np.int32)
        lengths = random.choice(longest + 1, block.shape, p=ORDER_WEIGHTS)
        for row, k, uniform in zip(block, lengths, random.random(block.shape), strict=True):
            at = states * (longest + 1) + k
            states = following.take(firsts.take(at) + (uniform * sizes.take(at)).astype(np.int32))
            words.take(states, out=row)
        yield block.T


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("text")
    parser.add_argument("words", type=float)
    options = parser.parse_args()
    corpus, random = read_corpus(options.text, None, Workspace()), np.random.default_rng(0)
    words, source = list(corpus.vocabulary.words), np.concatenate(corpus.parts)
    rare = words[COMMON_WORDS:]
    spans = Spans.of(words + [f"{word}{n}" for n in range(1, MOST_NUMBER + 1) for word in rare])
    left = options.words
    for block in chains(source[source != BOS], random):
        ids = block.ravel()
        is_rare, is_end = ids >= COMMON_WORDS, ids == EOS
        numbers = (MOST_NUMBER + 2) ** random.random(np.count_nonzero(is_rare)) - 1
        ids[is_rare] += numbers.astype(np.int32) * len(rare)
        ends = np.flatnonzero(is_end)
        lines = np.append(0, ends - np.arange(len(ends)))
        lines = lines[: lines.searchsorted(left) + 1]
        sys.stdout.buffer.write(spans.take(ids[~is_end][: lines[-1]]).joined(lines).data)
        if (left := left - lines[-1]) <= 0:
            break


if __name__ == "__main__":
    main()
