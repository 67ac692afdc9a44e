"""Random sentences from any model."""

from collections.abc import Iterator

from lm.core.model import LanguageModel
from lm.core.sampling import Sampler
from lm.core.scoring import open_sentence
from lm.errors import LMError


def generate(
    model: LanguageModel,
    count: int = 1,
    *,
    prompt: str = "",
    seed: int | None = None,
    temperature: float = 1.0,
    top_k: int | None = None,
    max_words: int = 100,
) -> list[str]:
    """Draw sentences word by word, each on its own. `<unk>` is never drawn.

    Args:
        prompt: What each sentence begins with.
        seed: The same seed gives the same sentences. By default, they differ each time.
        temperature: Probabilities are raised to 1 / this. 0 always takes the likeliest word.
        top_k: Draw from only this many of the likeliest words.
        max_words: Stop a sentence after adding this many.
    """
    return list(sentences(model, count, prompt, Sampler(seed, temperature, top_k), max_words))


def sentences(
    model: LanguageModel, count: int, prompt: str, sampler: Sampler, max_words: int
) -> Iterator[str]:
    if count < 0 or max_words < 0:
        raise LMError(f"count and max_words must be 0 or more; got {min(count, max_words)}")
    start = open_sentence(model, prompt)
    for _ in range(count):
        words = start.copy()
        while len(words) - len(start) < max_words:
            if (word := model.draw_word(words, sampler)) == "</s>":
                break
            words.append(word)
        yield " ".join(words)
