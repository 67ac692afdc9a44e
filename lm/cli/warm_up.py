"""A tiny job that needs the kernels of `lm ppl`, which is likely to follow a first `lm build`."""

import gc
import signal
import sys
import tempfile
from pathlib import Path

import numpy as np

from lm.evaluate.perplexity import perplexity
from lm.ngram.trie.backoff_table import BackoffTable
from lm.ngram.trie.levels import Level
from lm.text.decimals import parse_counts
from lm.text.spans import Spans

_WORDS = "<unk>", "<s>", "</s>", "first", "second", "third"


def warm_up(folder: Path) -> None:
    """It begins with kernels that need no words, since the build is compiling those for words."""
    ids, values = np.zeros(1, np.int32), np.zeros(1, np.float32)
    BackoffTable([Level.unigrams(1)] * 2, [values] * 2, [values]).score(ids, np.zeros(1, np.int64))
    parse_counts(Spans.of_bytes(b"1"))

    unigrams = "".join(f"-1\t{word}\t-1\n" for word in _WORDS)
    bigrams = "".join(f"-1\t{word} </s>\n" for word in _WORDS)
    header = f"\\data\\\nngram 1={len(_WORDS)}\nngram 2={len(_WORDS)}\n"
    path = folder / "model.arpa"
    path.write_text(f"{header}\\1-grams:\n{unigrams}\\2-grams:\n{bigrams}\\end\\\n")
    perplexity(path, ["first second third"])


if __name__ == "__main__":
    gc.disable()
    signal.signal(signal.SIGTERM, lambda *_: sys.exit())
    with tempfile.TemporaryDirectory() as name:
        warm_up(Path(name))
