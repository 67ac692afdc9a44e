"""Chinese characters among other text."""

import re

from lm.errors import warn
from lm.text.batch import Batch

HAN = "\u3007\u3400-\u4dbf\u4e00-\u9fff\uf900-\ufaff\U00020000-\U000323af"

_MOST_HAN_PER_WORD = 4  # Segmented Chinese has about 1.5.
_SAMPLED_BYTES = 100_000
_PUNCTUATION = "\u3001-\u303f\uff01-\uff0f\uff1a-\uff20"


def split_characters(text: str) -> str:
    """Put spaces round each Chinese character and punctuation mark. Other words stay whole."""
    return re.sub(f"[{HAN}{_PUNCTUATION}]", r" \g<0> ", text.replace("\u3000", " "))


def join_characters(text: str) -> str:
    return re.sub(f"(?<=[{HAN}{_PUNCTUATION}]) +(?=[{HAN}{_PUNCTUATION}])", "", text)


def is_unsegmented(text: Batch | str) -> bool:
    if isinstance(text, Batch):
        text = text.words.data[:_SAMPLED_BYTES].tobytes().decode(errors="ignore")
    return len(re.findall(f"[{HAN}]", text)) > _MOST_HAN_PER_WORD * len(text.split())


def warn_if_unsegmented(batch: Batch) -> None:
    if is_unsegmented(batch):
        warn(
            "this looks like unsegmented Chinese, so a word model takes whole phrases for words; "
            "set normalize to zh, or the unit to char"
        )
