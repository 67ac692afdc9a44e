"""Refusing a size that could not be trained, before memory or time runs out.

The settings themselves have no such limits, because they also describe stored models.
"""

import torch

from lm.core.settings import Settings
from lm.errors import LMError
from lm.neural.outputs.word_groups import WordGroups
from lm.neural.predictor import Predictor
from lm.neural.settings import NeuralSettings
from lm.runtime.memory import available, spell_size

_LIMITS = {
    "size": 65_536,
    "embedding_size": 65_536,
    "layers": 1000,
    "window": 65_536,
    "ngram_vectors": 100_000_000,
    "classes": 1_000_000,
    "batch_tokens": 1_048_576,
    "accumulate": 4096,
    "bptt": 65_536,
}
_TRAINING_COPIES = 5  # The weights, their gradients, their average, and AdamW's two moments.


def check_limits(*tables: Settings) -> None:
    for key, value in (pair for table in tables for pair in table):
        if key in _LIMITS and isinstance(value, int) and value > _LIMITS[key]:
            raise LMError(f"{key} = {value:,} is above the limit of {_LIMITS[key]:,}; lower it")


def check_memory(settings: NeuralSettings, layout: WordGroups, device: torch.device) -> None:
    """A network for a GPU is first built in main memory."""
    with torch.device("meta"):
        count = sum(weight.numel() for weight in Predictor(settings, layout).parameters())
    if (needed := 4 * count * (_TRAINING_COPIES if device.type == "cpu" else 1)) > available():
        raise LMError(
            f"training this network of {count:,} weights takes {spell_size(needed)} of memory, "
            f"and {spell_size(available())} is free; lower its size or layers, or data.vocab_size"
        )
