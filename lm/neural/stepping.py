"""Running a network a word at a time, for a decoder."""

import hashlib
import math
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import torch
from torch import Tensor

from lm.neural.predictions import Predictions, State
from lm.neural.predictor import Predictor
from lm.runtime.kernels import Float64s, Int32s
from lm.text.vocabulary import BOS, EOS


@dataclass(frozen=True)
class StepState:
    """Equal to another if both have read the same words."""

    digest: bytes
    next_word: Predictions = field(compare=False, repr=False)
    memory: State = field(compare=False, repr=False)


@torch.inference_mode()
def start(predictor: Predictor) -> StepState:
    return StepState(b"", *predictor.read(torch.tensor([[BOS]]), ()))


def is_alike(state: object, first: object) -> bool:
    """Whether both can be states of one network."""
    return (
        isinstance(state, StepState)
        and isinstance(first, StepState)
        and state.next_word.vectors.shape == first.next_word.vectors.shape
        and len(state.memory) == len(first.memory)
    )


@torch.inference_mode()
def step_all(
    predictor: Predictor, states: Sequence[StepState], words: Int32s
) -> tuple[Float64s, list[StepState]]:
    targets = torch.from_numpy(words).long()
    losses = predictor.losses(Predictions.joined([state.next_word for state in states]), targets)
    inputs, following = targets.masked_fill(targets == EOS, BOS), list(states)
    alike = defaultdict(list)  # Attention's memory grows until it fills its window.
    for i, state in enumerate(states):
        alike[tuple(part.shape for part in state.memory)].append(i)
    for group in alike.values():
        joined = tuple(map(torch.cat, zip(*(states[i].memory for i in group), strict=True)))
        read, memory = predictor.read(inputs[group, None], joined)
        for row, i in enumerate(group):
            digest = hashlib.blake2b(states[i].digest + words[i].tobytes(), digest_size=16).digest()
            following[i] = StepState(digest, Predictions(*_row(read, row)), _row(memory, row))
    return np.asarray(losses.cpu(), float) / -math.log(10), following


def _row(tables: Sequence[Tensor], row: int) -> tuple[Tensor, ...]:
    return tuple(table[row : row + 1].clone() for table in tables)  # A view would keep them all.
