"""Random sentences from any model."""

from collections.abc import Iterator

from lm.apps.spacing import Spacing
from lm.core.model import LanguageModel
from lm.core.piece_model import PieceModel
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
    spacing = Spacing(model)
    start = open_sentence(model, spacing.for_model(prompt))
    for _ in range(count):
        words = start.copy()
        if isinstance(model, PieceModel) and spacing.spells_phrases and words and max_words:
            words[-1] = model.finish_word(words[:-1], words[-1], sampler)
        while len(words) - len(start) < max_words:
            if (word := model.draw_word(words, sampler)) == "</s>":
                break
            words.append(word)
        yield spacing.for_reader(" ".join(words))
