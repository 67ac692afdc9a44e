"""Whether models spell words alike, so that mixing or ranking them means something."""

from collections.abc import Iterator, Mapping
from itertools import product

import numpy as np

from lm.core.model import LanguageModel
from lm.core.scoring import shared_normalizer
from lm.core.user_models import vocabulary_of
from lm.errors import LMError, option
from lm.text.batch import Batch
from lm.text.chinese import is_unsegmented
from lm.text.normalizing.given_text import read_normalized
from lm.text.reading import Batches, Text, describe, read_batches
from lm.text.spans import Spans
from lm.text.word_index import MISSING

_SAMPLED_WORDS = 200


def require_compatible(models: Mapping[str, LanguageModel]) -> None:
    """Refuse models that are to be given the same words, but were trained on other forms."""
    samples = {name: sample_of_words(model) for name, model in models.items()}
    shares = {name: _upper_case_share(words) for name, words in samples.items()}
    upper = [name for name, share in shares.items() if share is not None and share > 0.9]
    lower = [name for name, share in shares.items() if share is not None and share < 0.5]
    for first, second in product(upper, lower):
        lowered = [word.lower() for word in samples[first]]
        if _known(models[second], lowered) > _known(models[second], samples[first]):
            raise LMError(
                f"the words of {first} are in upper case, and those of {second} in lower case, so "
                "the two share hardly any; train them on text in the same case"
            )
    normalizer = shared_normalizer(models.values())
    if normalizer and normalizer.segments_chinese:
        for name, model in models.items():
            if not model.normalizer and is_unsegmented(" ".join(samples[name])):
                raise LMError(
                    f"{name} was trained on unsegmented text, and another model puts spaces into "
                    f"it; train both with {option('normalize', f'zh,segment={normalizer.segment}')}"
                )


def read_for_ranking(models: Mapping[str, LanguageModel], text: Text) -> Iterator[Batch]:
    """The text as all the models get it, which must be as each would get it alone."""
    shared = shared_normalizer(models.values())
    newer = {name: m.normalizer for name, m in models.items() if m.normalizer not in (None, shared)}

    def checked(batch: Batch) -> Batch:
        for name, normalizer in newer.items():
            if shared and normalizer and any(normalizer(line) != shared(line) for line in batch):
                raise LMError(
                    f"{name} has newer normalizing rules than another model, and they read this "
                    f"text differently; train both again, or add rules={shared.rules} to its "
                    "normalize setting"
                )
        return batch

    if newer:
        text = Batches(describe(text), map(checked, read_batches(text)))
    return read_normalized(text, shared)


def sample_of_words(model: LanguageModel) -> list[str]:
    """Some of the words of its training text, if it lists them."""
    vocabulary = vocabulary_of(model)
    return [] if vocabulary.any_word else vocabulary.sample(_SAMPLED_WORDS)


def _known(model: LanguageModel, words: list[str]) -> int:
    return int(np.count_nonzero(vocabulary_of(model).find(Spans.of(words)) != MISSING))


def _upper_case_share(words: list[str]) -> float | None:
    """None if most of the words have no case."""
    cased = [word for word in words if word.lower() != word.upper()]
    return sum(map(str.isupper, cased)) / len(cased) if 2 * len(cased) > len(words) else None
