"""Random sentences from any model."""

from collections.abc import Iterator

from lm.apps.spacing import Spacing
from lm.core.choosing.sampling import Sampler
from lm.core.loading import ModelOrPath, as_model
from lm.core.model import LanguageModel
from lm.core.scoring import open_sentence
from lm.core.units.piece_model import PieceModel
from lm.errors import check_whole
from lm.io.files import open_output
from lm.io.paths import FilePath, check_output
from lm.io.suffixes import check_suffix
from lm.pretrained.files.identity import files_behind


def generate(
    model: ModelOrPath,
    count: int = 1,
    *,
    prompt: str = "",
    seed: int | None = None,
    temperature: float = 1.0,
    top_k: int | None = None,
    max_words: int = 100,
    output: FilePath | None = None,
    device: str = "auto",
) -> list[str]:
    """Draw sentences word by word, each on its own. `<unk>` is never drawn.

    Probabilities are raised to 1 / `temperature`. With `output`, the sentences go to that file as
    they are drawn, and the list is empty. `lm generate --help` describes the other options.
    """
    sampler = Sampler(seed, temperature, top_k)
    if output is not None:
        check_suffix(output, "text")
        check_output(output, *files_behind(model))
    drawn = sentences(as_model(model, device), count, prompt, sampler, max_words)
    if output is None:
        return list(drawn)
    with open_output(output) as stream:
        stream.writelines(f"{sentence}\n".encode() for sentence in drawn)
    return []


def sentences(
    model: LanguageModel, count: int, prompt: str, sampler: Sampler, max_words: int
) -> Iterator[str]:
    check_whole("count", count, 0)
    check_whole("max_words", max_words, 0)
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
