"""Chinese characters among other text."""

import re
from collections.abc import Container

from lm.errors import LMError
from lm.text.batch import Batch

HAN = "\u3007\u3400-\u4dbf\u4e00-\u9fff\uf900-\ufaff\U00020000-\U000323af"

_MOST_HAN_PER_WORD = 4  # Segmented Chinese has about 1.5.
_SIZES = {HAN: 1, "\u3041-\u30ff": 2 / 3, "\u0e01-\u0fda\u1000-\u109f\u1780-\u17f9": 1 / 3}
"""How much of a word a letter is, beside Han: kana; Thai, Lao, Tibetan, Burmese and Khmer."""
_SAMPLED_BYTES = 100_000
PUNCTUATION = "\u3001-\u303f\uff01-\uff0f\uff1a-\uff20"
IDEOGRAPHIC = f"[{HAN}{PUNCTUATION}\u3041-\u30ff]"
UNSPACED_ALPHABETS = "[\u0e01-\u0fda\u1000-\u109f\u1780-\u17f9]"
"""Thai, Lao, Tibetan, Burmese and Khmer."""
UNSPACED = IDEOGRAPHIC[:-1] + UNSPACED_ALPHABETS[1:]
UNSEGMENTED = (
    "this is unsegmented Chinese or a script like it, so a word model would take whole "
    "phrases for words; set the unit to char, or for Chinese, normalize to zh"
)


def split_characters(text: str) -> str:
    """Put spaces round each Chinese character and punctuation mark. Other words stay whole."""
    return re.sub(f"[{HAN}{PUNCTUATION}]", r" \g<0> ", text.replace("\u3000", " "))


def join_characters(text: str) -> str:
    return re.sub(f"(?<=[{HAN}{PUNCTUATION}]) +(?=[{HAN}{PUNCTUATION}])", "", text)


def maximum_matching(text: str, words: Container[str], longest: int) -> list[str]:
    """From the left, always the longest listed word of at most `longest` letters, or one letter."""
    matches, start = [], 0
    while start < len(text):
        ends = range(min(len(text), start + longest), start + 1, -1)
        end = next((end for end in ends if text[start:end] in words), start + 1)
        matches.append(text[start:end])
        start = end
    return matches


def is_unsegmented(text: Batch | str) -> bool:
    """Whether it is Chinese, or a script like it, with no spaces between the words."""
    if (text := _sample(text) if isinstance(text, Batch) else text).isascii():
        return False
    length = sum(len(re.findall(f"[{letters}]", text)) * size for letters, size in _SIZES.items())
    return length > _MOST_HAN_PER_WORD * len(text.split())


def is_chinese(batch: Batch) -> bool:
    """Whether it is mostly Chinese as that is written, without spaces."""
    text = _sample(batch)
    return len(re.findall(f"[{HAN}]", text)) > _MOST_HAN_PER_WORD * len(text.split())


def _sample(batch: Batch) -> str:
    return batch.words.data[:_SAMPLED_BYTES].tobytes().decode(errors="ignore")


def refuse_unsegmented(batch: Batch) -> None:
    """For the training text of a word model."""
    if is_unsegmented(batch):
        raise LMError(UNSEGMENTED)
