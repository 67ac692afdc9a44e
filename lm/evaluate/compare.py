"""Several models on one text, over the words that all of them know."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from lm.evaluate.perplexity import Mean, Perplexity, Tally
from lm.model import LanguageModel
from lm.text.batch import Text, read_sentences


@dataclass(frozen=True)
class Comparison:
    ppl: dict[str, float | None]
    """Each model's perplexity over the shared words. These can be ranked."""
    own: dict[str, Perplexity]
    """Each model evaluated alone. A smaller vocabulary flatters these."""
    words: int
    shared_words: int
    """How many of the text's words every model knows and gives a probability."""


def compare(models: Mapping[str, LanguageModel], text: Text) -> Comparison:
    tallies = {name: Tally(model) for name, model in models.items()}
    means = {name: Mean() for name in models}
    words = shared_words = 0
    for batch in read_sentences(text):
        scores = {name: tally.add(batch) for name, tally in tallies.items()}
        shared = np.all([~s.oov & np.isfinite(s.word_log10) for s in scores.values()], axis=0)
        for name, part in scores.items():
            means[name].add(part.word_log10[shared])
        words += len(batch.words)
        shared_words += int(shared.sum() - shared[part.offsets[1:] - 1].sum())  # Less the ends.
    return Comparison(
        ppl={name: mean.ppl for name, mean in means.items()},
        own={name: tally.result() for name, tally in tallies.items()},
        words=words,
        shared_words=shared_words,
    )


def compare_on(models: Mapping[str, LanguageModel], **named: Text | None) -> dict[str, Any]:
    """Compare on each text given (`dev=`, `test=`), as `lm compare --json` prints it.

    A model whose scores are not probabilities has a row without figures.
    """
    proper = {name: model for name, model in models.items() if model.normalised}
    rows = {name: model.info() for name, model in models.items()}
    texts = {}
    for key, text in named.items():
        if text is not None and proper:
            comparison = compare(proper, text)
            texts[key] = {"words": comparison.words, "shared_words": comparison.shared_words}
            for name, row in rows.items():
                own = comparison.own.get(name)
                row |= {f"{key}_ppl": comparison.ppl.get(name), key: own and asdict(own)}
        elif text is not None:
            for row in rows.values():
                row |= {f"{key}_ppl": None, key: None}
    same_vocabulary = len({model.vocabulary.digest for model in proper.values()}) <= 1
    return {"models": rows, "texts": texts, "same_vocabulary": same_vocabulary}
