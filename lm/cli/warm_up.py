"""A tiny job that needs the kernels which come after `lm build` has estimated a model: those that
write the model, read it again and score with it.
"""

import gc
import signal
import sys
import tempfile
from pathlib import Path

import numpy as np

from lm.evaluate.perplexity import perplexity
from lm.ngram.arpa.writer import write_arpa
from lm.ngram.trie.backoff_table import BackoffTable
from lm.ngram.trie.levels import Level
from lm.text.vocabulary import Vocabulary

_WORDS = 20


def warm_up(folder: Path) -> None:
    """Every word follows every other in its model."""
    vocabulary = Vocabulary(f"word{i}" for i in range(_WORDS))
    unigrams = Level.unigrams(size := vocabulary.id_count)
    bigrams = Level(np.tile(unigrams.words, size), size * np.arange(size + 1, dtype=np.int32))
    probs = [np.full(len(level), -1.5, np.float32) for level in (unigrams, bigrams)]
    table = BackoffTable([unigrams, bigrams], probs, [np.zeros(size, np.float32)])
    write_arpa(folder / "model.arpa", vocabulary, table, "<unk>", None, 1)
    perplexity(folder / "model.arpa", ["word1 word2 word3"])


if __name__ == "__main__":
    gc.disable()
    signal.signal(signal.SIGTERM, lambda *_: sys.exit())
    with tempfile.TemporaryDirectory() as name:
        warm_up(Path(name))
