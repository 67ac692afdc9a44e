"""Finding the share of the corpus whose n-gram model best predicts a dev text."""

import logging
import math
from collections.abc import Iterator

import numpy as np

from lm.errors import LMError, collecting_warnings, option
from lm.evaluate.perplexity import perplexity
from lm.filtering.scoring.scorer import CorpusScorer
from lm.filtering.selection import Cut, Ranking
from lm.ngram.build import build
from lm.runtime.memory import Memory
from lm.text.batch import Batch
from lm.text.coverage import choose_words, count_words
from lm.text.reading import Batches, Text, describe, no_sentences, read_batches

_ORDER = 3
_HALVINGS = 9
_MOST_WORDS, _MOST_WORD_BYTES = 200_000, 20_000_000

log = logging.getLogger(__name__)


def _documents_before(cut: Cut, ranking: Ranking, scorer: CorpusScorer) -> Iterator[Batch]:
    for file in ranking.files:
        for first, chunk, scores in file.chunks():
            if len(kept := np.flatnonzero(cut.admits(scores, first))):
                texts = chunk.parse().texts
                yield scorer.split([texts[i] for i in kept]).without_blanks()


def read_dev(dev: Text, scorer: CorpusScorer) -> Batches:
    batches = [scorer.split(batch.texts()).without_blanks() for batch in read_batches(dev)]
    if not any(batches):
        raise no_sentences(dev)
    return Batches(describe(dev), batches)


def try_shares(
    ranking: Ranking, scorer: CorpusScorer, dev: Batches, memory: Memory
) -> dict[float, float]:
    """Dev perplexity by share: all, a half, a quarter and so on, and then either side of the best.

    The models have one vocabulary, the corpus's commonest words, so that they can be compared.
    """

    def best(share: float) -> Batches:
        return Batches("the corpus", _documents_before(ranking.share(share), ranking, scorer))

    def measure(share: float) -> None:
        if share <= 1 and share * ranking.size >= 1:
            with collecting_warnings():  # These models are thrown away.
                ppl = perplexity(build(best(share), _ORDER, vocab=words, memory=memory), dev).ppl
            perplexities[share] = ppl or math.inf
            log.info(f"  keeping {100 * share:.3g}% gives dev perplexity {perplexities[share]:.2f}")

    words = choose_words(count_words(best(1), _MOST_WORD_BYTES)[0], _MOST_WORDS, 1, None)
    counts, known = count_words(dev)[0], set(words)
    if 2 * sum(count for word, count in counts.items() if word in known) < sum(counts.values()):
        raise LMError(
            f"{dev.name}: most of its words are not in the corpus; write the two in the same case "
            f"and units, or give {option('normalize')}"
        )
    perplexities: dict[float, float] = {}
    for halvings in range(_HALVINGS + 1):
        measure(0.5**halvings)
    nearest = min(perplexities, key=perplexities.__getitem__)
    for factor in 0.5**0.5, 2**0.5:
        measure(float(f"{nearest * factor:.3g}"))
    return dict(sorted(perplexities.items()))
