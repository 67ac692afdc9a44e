"""Several models on one text, over the words that all of them know."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from lm.evaluate.perplexity import Mean, Perplexity, Tally
from lm.mixture import shared_readers
from lm.model import LanguageModel
from lm.text.batch import Text, read_sentences

_HAN_FIRST_BYTES = np.arange(0xE4, 0xEA, dtype=np.uint8)  # U+4000 to U+9FFF, in UTF-8.
_MOST_HAN_PER_WORD = 4  # Segmented Chinese has about 1.5.


@dataclass(frozen=True)
class Comparison:
    ppl: dict[str, float | None]
    """Each model's perplexity over the shared words. These can be ranked."""
    char_ppl: dict[str, float | None]
    """The same per character, with one for each word's end. A model that spells skips no word."""
    own: dict[str, Perplexity]
    """Each model evaluated alone. A smaller vocabulary flatters these."""
    words: int
    shared_words: int
    """How many of the text's words every model knows and gives a probability."""
    unsegmented: bool
    """The text is Chinese without spaces, so only `char_ppl` means much."""


def compare(models: Mapping[str, LanguageModel], text: Text) -> Comparison:
    readers = zip(models, shared_readers(models.values()), strict=True)
    tallies = {name: Tally(models[name], read) for name, read in readers}
    means, char_means = ({name: Mean() for name in models} for _ in range(2))
    words = shared_words = han = 0
    for batch in read_sentences(text):
        scores = {name: tally.add(batch) for name, tally in tallies.items()}
        possible = np.all([np.isfinite(part.word_log10) for part in scores.values()], axis=0)
        shared = possible & ~np.any([part.oov for part in scores.values()], axis=0)
        unspelt = [scores[name].oov for name, m in models.items() if not m.vocabulary.alphabet]
        spelt = possible & ~np.any(unspelt, axis=0)
        characters = np.insert(batch.words.characters() + 1, batch.offsets[1:], 0)
        for name, part in scores.items():
            means[name].add(part.word_log10[shared])
            char_means[name].add(part.word_log10[spelt], int(characters[spelt].sum()))
        words += len(batch.words)
        shared_words += int(np.count_nonzero(shared & (characters > 0)))
        han += int(np.count_nonzero(np.isin(batch.words.data, _HAN_FIRST_BYTES)))
    return Comparison(
        ppl={name: mean.ppl for name, mean in means.items()},
        char_ppl={name: mean.ppl for name, mean in char_means.items()},
        own={name: tally.result() for name, tally in tallies.items()},
        words=words,
        shared_words=shared_words,
        unsegmented=han > _MOST_HAN_PER_WORD * words,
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
            texts[key] = {
                "words": comparison.words,
                "shared_words": comparison.shared_words,
                "unsegmented": comparison.unsegmented,
            }
            for name, row in rows.items():
                own = comparison.own.get(name)
                row |= {f"{key}_ppl": comparison.ppl.get(name), key: own and asdict(own)}
                row[f"{key}_char_ppl"] = comparison.char_ppl.get(name)
        elif text is not None:
            for row in rows.values():
                row |= {f"{key}_ppl": None, key: None, f"{key}_char_ppl": None}
    same_vocabulary = len({model.vocabulary.digest for model in proper.values()}) <= 1
    return {"models": rows, "texts": texts, "same_vocabulary": same_vocabulary}
